"""Compares a delivery's rows with the stored ones, to tell news from what was said before."""

from collections import Counter
from pathlib import Path

from robustpol._core import Connection, header_key, one, statement
from robustpol._ingest.ledger.delivery_log import Delivery, DeliveryLog
from robustpol._ingest.ledger.entry_tables import ENTRY_TABLES, EntryTable, stored_columns
from robustpol._ingest.sources.discovery import NameOrder, name_order
from robustpol._storage import load_layout, load_layouts
from robustpol._study import Layout

# A file under a new name is a copy of an earlier delivery if they share this many rows, and this share of each.
COPY_ROWS = 10
COPY_SHARE = 0.9


def compare(connection: Connection, layout: Layout, layout_id: int, ids: str) -> None:
    """Makes the temporary ``compared`` from ``incoming``. ``ids`` is a table with at least the incoming ids."""
    table = ENTRY_TABLES[layout.role]
    connection.execute(
        f"CREATE OR REPLACE TEMP TABLE known_ids AS SELECT id FROM {table.entries} WHERE id IN (SELECT id FROM {ids})"
    )
    is_equal = " AND ".join(f"incoming.{name} IS NOT DISTINCT FROM stored.{name}" for name in table.content)
    is_same = is_alike = ""
    for other_id, other in load_layouts(connection, layout.role).items():
        # Cases outlive an edit as they are, while every record in the history has been read under the present layout.
        means_the_same = (other.signature, other.conditions) == (layout.signature, layout.conditions)
        is_comparable = means_the_same if layout.role == "cases" else other_id == layout_id
        is_same += f"WHEN {other_id} THEN {is_equal if is_comparable else 'false'} "
        is_alike += f"WHEN {other_id} THEN {is_equal if is_comparable else _equal_in_shared_columns(layout, other)} "
    parts = {"is_same": f"CASE layout_id {is_same} END", "is_alike": f"CASE layout_id {is_alike} END"}
    connection.execute(statement("statements/compare_entries").format(entries=table.entries, **parts))
    connection.execute("DROP TABLE known_ids")


def original_of(connection: Connection, table: EntryTable, log: DeliveryLog, name: str, rows: int) -> Delivery | None:
    """The delivery of which a file under a new name is a mended or extended copy.

    The name must follow straight on from the original's. Otherwise the file may be the next extract of a series,
    which puts right what one in between got wrong.
    """
    if one(connection, "SELECT count(*) FROM compared WHERE is_alike") < max(COPY_ROWS, COPY_SHARE * rows):
        return None
    shared = Counter(
        dict(
            connection.execute(
                f"SELECT delivery_id, sum(if(is_held, 1, -1)) FROM {table.events} "
                "WHERE row_key IN (SELECT row_key FROM compared WHERE is_alike) GROUP BY delivery_id"
            ).fetchall()
        )
    )
    for delivery in log:
        shared[delivery.id] += shared[delivery.previous_id] if delivery.inherits else 0
    later: list[NameOrder] = []
    for delivery in reversed([delivery for delivery in log if not delivery.is_retracted]):
        own = name_order(Path(delivery.source))
        if shared[delivery.id] >= max(COPY_ROWS, COPY_SHARE * max(rows, delivery.rows_read)):
            low, high = sorted([own, name_order(Path(name))])
            return None if any(low < other < high for other in later) else delivery
        later.append(own)
    return None


def match(
    connection: Connection, layout: Layout, layout_id: int, lineage: list[Delivery], is_same_content: bool
) -> None:
    """Makes ``matched`` and ``restated`` from ``compared``. ``lineage`` is that of the source's last version.

    A case is a statement about today, so a new delivery states all its rows. The ones that thereby come back into
    force are ``restated``, with the delivery in which their source first said so.
    """
    restates = layout.role == "cases" and not is_same_content
    held, is_edited = ENTRY_TABLES[layout.role].held(lineage), False
    if lineage:
        previous = lineage[0]
        is_edited = previous.layout_id != layout_id
        # Under another id column, the same id is not the same row.
        then = load_layout(connection, previous.layout_id).id
        is_same_content = is_same_content and header_key(then or "") == header_key(layout.id or "")
        if previous.hides_duplicates:
            # Whatever it held was the current version once it had been read.
            held = (
                f"SELECT arg_max(row_key, delivery_id) FROM compared WHERE delivery_id = {previous.id} "
                f"OR (delivery_id < {previous.id} AND kind IS NULL) GROUP BY row_number"
            )
    values = {"is_same_content": is_same_content, "is_edited": is_edited, "restates": restates}
    connection.execute(statement("statements/match_rows").format(held=held), values)
    connection.execute(statement("statements/restated_rows"))


def keep_later_readings(connection: Connection, log: DeliveryLog, reread: Delivery) -> None:
    """Stops an old list of cases that is read again from changing a row that a later delivery held too.

    The two were equal in the columns that were read then, and may differ in the one that a new rule reads.
    """
    if not one(connection, "SELECT count(*) FROM matched WHERE needs_entry"):
        return
    first = min(delivery.id for delivery in log if delivery.content_hash == reread.content_hash)
    later = {r.id: r for r in log if r.id > first and not r.is_retracted and not log.is_rereading(r)}
    table = ENTRY_TABLES["cases"]
    held = [f"SELECT row_key FROM {table.events} WHERE is_held AND delivery_id IN (SELECT unnest($1::INTEGER[]))"]
    held += [table.held(log.lineage(own)) for own in later.values() if own.inherits and own.previous_id not in later]
    query = " UNION ALL ".join(f"({part})" for part in held)
    connection.execute(f"UPDATE matched SET needs_entry = false WHERE row_key IN ({query})", [list(later)])


def _equal_in_shared_columns(layout: Layout, other: Layout) -> str:
    ours, theirs = stored_columns(layout), stored_columns(other)
    tests = ["stored.is_valid" if layout.role == "cases" else "kind IS DISTINCT FROM 'refused'", "NOT is_bad"]
    tests += [
        f"incoming.{entry} IS NOT DISTINCT FROM stored.{theirs[column][0]}"
        for column, (entry, value_type) in ours.items()
        if column in theirs and theirs[column][1] == value_type
    ]
    return " AND ".join(tests)
