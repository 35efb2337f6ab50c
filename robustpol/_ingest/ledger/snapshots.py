"""Withdraws what a source no longer holds, where the study says that it is the whole truth."""

from collections.abc import Iterable

from robustpol._core import Connection, RefusalError, counted, one
from robustpol._ingest.ledger.delivery_log import DeliveryLog
from robustpol._ingest.ledger.entry_tables import ENTRY_TABLES
from robustpol._study import Role, Source

# Among a handful of rows, a few are a large share.
ROWS_ALWAYS_ALLOWED = 5


def mark_gone(connection: Connection, log: DeliveryLog, contents: Iterable[str]) -> bool:
    """Marks all deliveries as gone but those with these contents. Returns whether that is news."""
    present = {log.in_place_of(log.by_content[content]) for content in contents}
    changed = [r.id for r in log if not r.is_retracted and r.is_gone == (r in present)]
    if changed:
        query = "UPDATE store.deliveries SET is_gone = is_gone IS NOT TRUE WHERE delivery_id IN (SELECT unnest(?))"
        connection.execute(query, [changed])
    return bool(changed)


def ids_in_force(connection: Connection, role: Role) -> int:
    query = "SELECT count(*) FROM store.current_records"
    if role == "cases":
        query = (
            "SELECT count(*) FROM (SELECT case_id FROM store.cases WHERE kind IS DISTINCT FROM 'superseded' "
            "GROUP BY case_id HAVING arg_max(kind IS NULL, delivery_id))"
        )
    ids: int = one(connection, query)
    return ids


def refuse_accident(role: Role, source: Source, before: int, after: int) -> None:
    allowed = max(source.max_snapshot_drop * before, ROWS_ALWAYS_ALLOWED if after else 0)
    if before - after > allowed:
        held = counted(after, ENTRY_TABLES[role].noun) if after else f"no {ENTRY_TABLES[role].noun}"
        raise RefusalError(
            f"The {role} snapshot '{source.description}' is refused as a likely accident: it holds {held}, where the "
            f"last held {before:,}. Nothing is withdrawn. Have the source mended, or, if that is meant, raise "
            f"max_snapshot_drop under [{role}]; 1 allows even an empty one."
        )
