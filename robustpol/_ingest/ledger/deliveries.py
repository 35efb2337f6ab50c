"""Stores a validated delivery: its new rows, its refused ones, which earlier rows it holds, and its row in the log."""

import time
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from operator import add
from typing import TYPE_CHECKING

from robustpol._core import Connection, insert, one, statement
from robustpol._ingest.ledger import matching
from robustpol._ingest.ledger.amendments import next_delivery_id
from robustpol._ingest.ledger.arrivals import Arrival
from robustpol._ingest.ledger.delivery_log import Delivery, DeliveryLog
from robustpol._ingest.ledger.entry_tables import ENTRY_TABLES, EntryTable
from robustpol._ingest.ledger.erasure import erase_unmasked
from robustpol._ingest.staging.spellings import Spellings
from robustpol._storage import ERASED, is_erased, packed

if TYPE_CHECKING:
    from robustpol._ingest.staging.stage import Staged
    from robustpol._ingest.validation.validating import Validated

# A file that comes again with as many rows, of which at most so many or such a share differ, has been mended.
MENDED_ROWS = 3
MENDED_SHARE = 0.1


@dataclass(frozen=True)
class RowCounts:
    read: int = 0
    accepted: int = 0
    waiting: int = 0
    duplicate: int = 0
    quarantined: int = 0
    excluded: int = 0

    def __add__(self, other: "RowCounts") -> "RowCounts":
        return RowCounts(*map(add, vars(self).values(), vars(other).values()))


@dataclass(frozen=True)
class Stored:
    """What storing a delivery did. ``is_settled`` is false if ``reconcile`` must follow.

    ``outdated`` counts the unchanged rows that are not current, and ``overruling`` the changed ones that replace what
    came from elsewhere after the source's previous version.
    """

    counts: RowCounts
    erased: int
    outdated: int
    overruling: int
    is_settled: bool


def store_delivery(
    connection: Connection, validated: "Validated", layout_id: int, run_id: str, arrival: Arrival, renews: bool = False
) -> Stored:
    """Stores a delivery, inside the caller's transaction. Where advice lapses, it ``renews`` the cases it repeats."""
    staged = validated.staged
    layout, table, delivery_id = staged.layout, ENTRY_TABLES[staged.layout.role], next_delivery_id(connection)
    log = DeliveryLog(connection, layout.role)
    erased = [*staged.erased_rows, *make_incoming(connection, validated)]
    matching.compare(connection, layout, layout_id, staged.table if layout.id else "incoming")
    named = log.previous(arrival.source, arrival.content_hash)
    copied = log.in_place_of(log.by_content[arrival.copy_of]) if arrival.copy_of else None
    previous = named or copied or matching.original_of(connection, table, log, arrival.source, staged.rows)
    lineage, is_reread = list(log.lineage(previous)), bool(previous and previous.content_hash == arrival.content_hash)
    matching.match(connection, layout, layout_id, lineage, is_reread)
    if previous and is_reread and layout.role == "cases":
        matching.keep_later_readings(connection, log, previous)

    unchanged, outdated, read_anew = connection.execute(
        "SELECT count(*), count(*) FILTER (NOT is_current AND NOT is_bad), count(*) FILTER (needs_entry) FROM matched "
        "JOIN (SELECT DISTINCT row_number, is_bad FROM compared) USING (row_number) WHERE is_unchanged"
    ).fetchall()[0]
    overruling = _overruling(connection, lineage[0].id) if lineage and arrival.is_file and not is_reread else 0
    inherits = bool(unchanged or is_reread)
    _store_holdings(connection, table, delivery_id, lineage if inherits else [])
    _store_entries(connection, table, layout_id, delivery_id)
    counts = _store_refusals_and_count(connection, validated, delivery_id, erased)
    is_mend = bool(
        arrival.is_file
        and named
        and named.rows_read == counts.read
        and 0 < unchanged >= counts.read - max(MENDED_ROWS, MENDED_SHARE * counts.read)
    )
    row = delivery_row(delivery_id, layout_id, run_id, arrival, counts, previous if is_reread else None)
    row |= {"previous_id": previous and previous.id, "inherits": inherits, "is_mend": is_mend}
    insert(connection, "store.deliveries", row)
    if renews and not is_reread:
        connection.execute(
            "DELETE FROM store.renewals WHERE row_key IN (SELECT row_key FROM matched);"
            f"INSERT INTO store.renewals BY NAME SELECT row_key, {delivery_id} AS delivery_id FROM matched"
        )
    store_spellings(connection, staged)
    relation = "VIEW" if layout.role == "cases" else "TABLE"
    connection.execute(f"DROP {relation} incoming; DROP TABLE compared; DROP TABLE matched; DROP TABLE restated")
    if previous and is_reread:
        erase_unmasked(connection, staged, previous)
    is_settled = not (is_reread or read_anew or any(r.is_gone or r.hides_duplicates for r in lineage[:1]))
    return Stored(counts, len(erased), 0 if is_reread else outdated, overruling, is_settled)


def delivery_row(
    delivery_id: int,
    layout_id: int,
    run_id: str,
    arrival: Arrival,
    counts: RowCounts,
    first_read: Delivery | None = None,
) -> dict[str, object]:
    """The row of store.deliveries for one that has no earlier version."""
    row = {"delivery_id": delivery_id, "layout_id": layout_id, "run_id": run_id, "source": arrival.source}
    row |= {"content_hash": arrival.content_hash, **{f"rows_{fate}": n for fate, n in asdict(counts).items()}}
    return row | dict.fromkeys(("inherits", "is_mend", "is_gone", "is_retracted"), False) | _times(arrival, first_read)


def make_incoming(connection: Connection, validated: "Validated") -> list[int]:
    """Make the temporary ``incoming``. Returns the rows left out as erased, which only their content could show."""
    staged = validated.staged
    layout = staged.layout
    content = ", ".join(slot.name for slot in layout.stored_slots)
    # Without an id a record is known by its content, and identical rows of one source count off.
    by_content = (
        f"if(is_bad OR is_excluded, NULL, md5(to_json(row({content}))::VARCHAR) || '-' || "
        f"row_number() OVER (PARTITION BY is_bad, {content} ORDER BY row_number))"
    )
    parts = packed(layout) | {"staged": staged.table, "refused": validated.refused, "repeated": validated.repeated}
    parts |= {"record_id": "id" if layout.id else by_content, "patient": "patient" if layout.patient else "NULL"}
    connection.execute(statement(f"statements/incoming_{ENTRY_TABLES[layout.role].noun}s").format(**parts))
    if layout.id or not (condition := is_erased(connection, {"record": "id"})):
        return []
    return [
        row for (row,) in connection.execute(f"DELETE FROM incoming WHERE {condition} RETURNING row_number").fetchall()
    ]


def store_spellings(connection: Connection, staged: "Staged") -> None:
    for column, labels in staged.labels.items():
        connection.execute(
            "INSERT INTO store.spellings (column_name, spelling) SELECT ?, unnest(?::VARCHAR[]) "
            "EXCEPT SELECT column_name, spelling FROM store.spellings",
            [column, labels],
        )


def stored_spellings(connection: Connection, case_sensitive: Sequence[str]) -> Spellings:
    spellings = Spellings(case_sensitive)
    for column, text in connection.execute(
        "SELECT column_name, spelling FROM store.spellings ORDER BY rowid"
    ).fetchall():
        spellings.remember(column, [text])
    return spellings


def _times(arrival: Arrival, first_read: Delivery | None) -> dict[str, object]:
    """A delivery's times. To read a source again, after an edit to the study, is not to deliver it again."""
    if first_read:
        delivered_at = first_read.delivered_at and first_read.delivered_at.replace(tzinfo=UTC)
        return {"delivered_at": delivered_at, "modified_at": first_read.modified_at or arrival.modified_at}
    return {"delivered_at": datetime.now(UTC), "modified_at": arrival.modified_at or time.time_ns()}


def _overruling(connection: Connection, previous_id: int) -> int:
    rows: int = one(
        connection,
        "SELECT count(DISTINCT row_number) FROM compared ANTI JOIN matched USING (row_number) "
        "WHERE NOT is_bad AND kind IS NULL AND row_key >> 32 > ?",
        [previous_id],
    )
    return rows


def _store_holdings(connection: Connection, table: EntryTable, delivery_id: int, lineage: list[Delivery]) -> None:
    append = "INSERT INTO store.holdings (delivery_id, row_key, is_held) SELECT ?, row_key,"
    held = table.held(lineage)
    unchanged = "SELECT row_key FROM matched WHERE is_unchanged"
    if lineage and lineage[0].hides_duplicates:
        connection.execute(f"{append} true FROM ({unchanged} EXCEPT ({held})) ORDER BY row_key", [lineage[0].id])
    if lineage:
        connection.execute(f"{append} false FROM (({held}) EXCEPT {unchanged}) ORDER BY row_key", [delivery_id])
    connection.execute(f"{append} true FROM matched WHERE NOT is_unchanged ORDER BY row_key", [delivery_id])


def _store_entries(connection: Connection, table: EntryTable, layout_id: int, delivery_id: int) -> None:
    """Appends the entries. New rows and new readings go apart, so that a first delivery streams through no join."""
    refused = "is_bad" if table.role == "history" else "false"
    append = (
        f"INSERT INTO {table.name} BY NAME SELECT id AS {table.noun}_id, {layout_id} AS layout_id, "
        f"{delivery_id} AS delivery_id, row_number, {', '.join(table.content)}"
    )
    matched, to_enter = connection.execute("SELECT count(*), count(*) FILTER (needs_entry) FROM matched").fetchall()[0]
    only_new = "ANTI JOIN matched USING (row_number)" if matched else ""
    stated_in, restated = "", ""
    if one(connection, "SELECT count(*) FROM restated"):
        stated_in, restated = ", stated_in", "LEFT JOIN restated USING (row_number)"
    connection.execute(
        f"{append}{stated_in}, if({refused}, 'refused', NULL) AS kind FROM incoming {only_new} {restated}"
    )
    if to_enter:
        connection.execute(
            f"{append}, row_key AS origin, CASE WHEN {refused} THEN 'refused' WHEN NOT is_current THEN 'superseded' "
            "END AS kind FROM incoming JOIN matched USING (row_number) WHERE needs_entry"
        )


def _store_refusals_and_count(
    connection: Connection, validated: "Validated", delivery_id: int, erased: list[int]
) -> RowCounts:
    staged = validated.staged
    connection.execute(
        "INSERT INTO store.quarantine (delivery_id, row_number, id, column_name, reason) "
        f"SELECT $1, row_number, {'id' if staged.layout.id else 'NULL'}, column_name, reason "
        f"FROM {validated.refused} JOIN {staged.table} USING (row_number) "
        "UNION ALL SELECT $1, unnest($2::BIGINT[]), NULL, NULL, $3 ORDER BY 2",
        [delivery_id, erased, ERASED],
    )
    count = "count(*) FILTER (is_valid), 0 FROM store.cases WHERE"
    if staged.layout.role == "history":
        count = (
            "count(*) FILTER (has_outcome), count(*) FILTER (NOT has_outcome) FROM store.record_entries "
            "WHERE kind IS DISTINCT FROM 'refused' AND"
        )
    accepted, waiting = connection.execute(
        f"SELECT {count} is_included IS NOT FALSE AND delivery_id = ?", [delivery_id]
    ).fetchall()[0]
    read, quarantined = staged.rows + len(staged.erased_rows), validated.reasons.total() + len(erased)
    duplicate = read - accepted - waiting - quarantined - staged.excluded
    return RowCounts(read, accepted, waiting, duplicate, quarantined, staged.excluded)
