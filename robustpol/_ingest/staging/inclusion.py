"""Blanks the rows that include_when leaves out, so that their labels and faults count for nothing and are not kept."""

from robustpol._core import Connection
from robustpol._ingest.staging.amounts import Amounts
from robustpol._ingest.staging.flags import classify_labels, flag_columns, flag_labels
from robustpol._ingest.staging.formulas import compute
from robustpol._study import Layout, Slot


def blank_excluded(connection: Connection, cells: str, amounts: Amounts, condition: Slot, layout: Layout) -> None:
    """Blanks the excluded rows, but for their ids and the cells that the condition reads."""
    columns, judged = ["place", "is_malformed"], f"judged_{cells}"
    names, kept = connection.table(cells).columns, {"row_number", "is_malformed", "id", "patient"}
    for slot in _behind(condition, layout):
        own = [name for name in names if name == slot.name or name.startswith(f"{slot.name}_")]
        kept.update(own)
        if slot in amounts.columns:
            columns += [f"{sql} AS {name}" for name, sql in amounts.columns[slot].items()]
        else:
            is_raw_flag = slot.type == "flag" and slot.role != "derived input"
            columns += (
                flag_columns(slot, classify_labels(flag_labels(connection, cells, slot), slot)) if is_raw_flag else own
            )
    connection.execute(f"CREATE TEMP TABLE {judged} AS SELECT {', '.join(columns)} FROM {amounts.rows}")
    compute(connection, judged, condition, layout.reading)
    keep_faulty_rows(connection, judged, condition, layout)
    connection.execute(
        f"UPDATE {cells} SET {', '.join(f'{name} = NULL' for name in names if name not in kept)} "
        f"WHERE rowid IN (SELECT place FROM {judged} WHERE is_included IS DISTINCT FROM 1)"
    )
    connection.execute(f"DROP TABLE {judged}")


def keep_faulty_rows(connection: Connection, table: str, condition: Slot, layout: Layout) -> None:
    """Includes the rows for which the condition cannot be read, so that they are quarantined and seen."""
    inputs = _behind(condition, layout)
    faults = ["is_malformed", *(f"{slot.name}_fault IS NOT NULL" for slot in inputs if slot.has_faults)]
    connection.execute(f"UPDATE {table} SET is_included = 1 WHERE {' OR '.join(faults)}")


def _behind(condition: Slot, layout: Layout) -> list[Slot]:
    """The condition's inputs, and those of the derived columns among them."""
    recipes = filter(None, map(layout.recipe, condition.inputs))
    return [*condition.inputs, *(slot for recipe in recipes for slot in recipe.inputs)]
