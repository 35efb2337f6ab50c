"""Computes the columns of [derived], which are then staged as a source's own are."""

from collections.abc import Sequence

from robustpol._formats.relations import cells_sql
from robustpol._staging.cells import insert_cells, new_cells
from robustpol._staging.formulas import computing, typed_sql
from robustpol._study.derived import result_for
from robustpol._study.layout import Layout
from robustpol._study.slots import Slot
from robustpol._system.sql import Connection, one


def with_derived(connection: Connection, table: str, slots: Sequence[Slot], layout: Layout) -> str:
    """Replaces a table that has their inputs, typed, with one that has their cells too."""
    cells = new_cells(connection, slots, is_all_text=False)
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
            one(connection, f"SELECT max({sql}::VARCHAR) FROM {table} WHERE NOT is_malformed")
    computed = f"SELECT row_number, is_malformed, {', '.join(columns)} FROM {table}"
    insert_cells(connection, cells, computed, slots, layout.reading, is_all_text=False)
    connection.execute(
        f"CREATE TEMP TABLE {cells}_all AS FROM {table} "
        f"POSITIONAL JOIN (SELECT * EXCLUDE (row_number, is_malformed) FROM {cells}); "
        f"DROP TABLE {table}; DROP TABLE {cells}"
    )
    return f"{cells}_all"
