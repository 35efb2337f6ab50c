"""Computes the columns of [derived], which are then staged as a source's own are."""

from collections.abc import Sequence

from robustpol._formats.relations import cells_sql
from robustpol._staging.cells import tidied_sql
from robustpol._staging.formulas import computing, typed_sql
from robustpol._study.derived import result_for
from robustpol._study.layout import Layout
from robustpol._study.slots import Slot
from robustpol._system.sql import Connection, one


def with_derived(connection: Connection, table: str, slots: Sequence[Slot], layout: Layout) -> str:
    """Replaces a table that has their inputs, typed, with one that has their cells too."""
    columns = []
    for slot in slots:
        recipe = layout.recipe(slot)
        assert recipe
        sql = typed_sql(connection, table, recipe, layout.reading, result_for(slot.kind))
        kind = connection.execute(f"DESCRIBE SELECT {sql} FROM {table}").fetchall()[0][1]
        if kind in ("FLOAT", "DOUBLE"):
            # DuckDB divides by zero without an error.
            sql = f"if(isfinite({sql}), {sql}, NULL)"
        columns.append(cells_sql(f"if(is_malformed, NULL, {sql})", kind, slot))
        with computing(recipe):
            one(connection, f"SELECT max(hash({sql})) FROM {table} WHERE NOT is_malformed")
    computed = f"SELECT *, {', '.join(columns)} FROM {table}"
    connection.execute(f"CREATE TEMP TABLE {table}_all AS {tidied_sql(computed, slots, layout.reading)}")
    connection.execute(f"DROP TABLE {table}")
    return f"{table}_all"
