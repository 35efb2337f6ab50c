"""Stores a validated delivery: its new rows, its refused ones, which earlier rows it holds, and its receipt."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass
from typing import TYPE_CHECKING

from robustpol._ledger import matching
from robustpol._ledger.amendments import next_delivery_id
from robustpol._ledger.erased import ERASED, is_erased
from robustpol._ledger.receipts import Receipt, Receipts
from robustpol._ledger.shelves import SHELVES, Shelf
from robustpol._staging.spellings import Spellings
from robustpol._storage.layouts import packed
from robustpol._system.sql import Connection, one, statement

if TYPE_CHECKING:
    from robustpol._staging.stage import Staged
    from robustpol._validation.validation import Validated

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
        return RowCounts(*map(sum, zip(astuple(self), astuple(other), strict=True)))


@dataclass(frozen=True)
class Parcel:
    """What a delivery is known by."""

    source: str
    content_hash: str
    is_file: bool


@dataclass(frozen=True)
class Stored:
    """``outdated`` counts the unchanged rows that are not current, and ``overruling`` the changed ones that replace
    what came from elsewhere after the source's previous version. ``is_settled`` is false if ``reconcile`` must follow.
    """

    counts: RowCounts
    erased: int
    outdated: int
    overruling: int
    is_settled: bool


def store_delivery(
    connection: Connection, validated: "Validated", layout_id: int, run_id: str, parcel: Parcel
) -> Stored:
    """Call inside a transaction."""
    staged = validated.staged
    layout, shelf, delivery_id = staged.layout, SHELVES[staged.layout.role], next_delivery_id(connection)
    receipts = Receipts(connection, layout.role)
    erased = [*staged.erased_rows, *make_incoming(connection, validated)]
    matching.compare(connection, layout, layout_id, staged.table if layout.id else "incoming")
    named = receipts.previous(parcel.source, parcel.content_hash)
    previous = named or matching.original_of(connection, shelf, receipts, parcel.source, staged.rows)
    line, is_reread = list(receipts.line(previous)), bool(previous and previous.content_hash == parcel.content_hash)
    matching.match(connection, layout, layout_id, line, is_reread)

    unchanged, outdated, read_anew = connection.execute(
        "SELECT count(*), count(*) FILTER (NOT is_current AND NOT is_bad), count(*) FILTER (needs_entry) FROM matched "
        "JOIN (SELECT DISTINCT row_number, is_bad FROM compared) USING (row_number) WHERE is_unchanged"
    ).fetchall()[0]
    overruling = _overruling(connection, line[0].id) if line and parcel.is_file and not is_reread else 0
    inherits = bool(unchanged or is_reread)
    _store_holdings(connection, shelf, delivery_id, line if inherits else [])
    _store_entries(connection, shelf, layout_id, delivery_id)
    counts = _store_refusals_and_count(connection, validated, delivery_id, erased)
    is_mend = bool(
        parcel.is_file
        and named
        and named.rows_read == counts.read
        and 0 < unchanged >= counts.read - max(MENDED_ROWS, MENDED_SHARE * counts.read)
    )
    connection.execute(
        f"INSERT INTO store.deliveries VALUES (?{', ?' * 13}, false, false)",
        [
            *(delivery_id, layout_id, run_id, parcel.source, parcel.content_hash, *astuple(counts)),
            *(previous and previous.id, inherits, is_mend),
        ],
    )
    store_spellings(connection, staged)
    kind = "VIEW" if layout.role == "cases" else "TABLE"
    connection.execute(f"DROP {kind} incoming; DROP TABLE compared; DROP TABLE matched")
    is_settled = not (is_reread or read_anew or any(r.is_gone or r.hides_duplicates for r in line[:1]))
    return Stored(counts, len(erased), 0 if is_reread else outdated, overruling, is_settled)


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
    connection.execute(statement(f"statements/incoming_{SHELVES[layout.role].noun}s").format(**parts))
    if layout.id or not (condition := is_erased(connection, {"record": "id"})):
        return []
    return [
        row for (row,) in connection.execute(f"DELETE FROM incoming WHERE {condition} RETURNING row_number").fetchall()
    ]


def store_spellings(connection: Connection, staged: "Staged") -> None:
    for column, labels in staged.labels.items():
        connection.execute(
            "INSERT INTO store.spellings SELECT ?, unnest(?::VARCHAR[]) EXCEPT FROM store.spellings",
            [column, labels],
        )


def stored_spellings(connection: Connection, case_sensitive: Sequence[str]) -> Spellings:
    spellings = Spellings(case_sensitive)
    for column, text in connection.execute(
        "SELECT column_name, spelling FROM store.spellings ORDER BY rowid"
    ).fetchall():
        spellings.remember(column, [text])
    return spellings


def _overruling(connection: Connection, previous_id: int) -> int:
    rows: int = one(
        connection,
        "SELECT count(DISTINCT row_number) FROM compared ANTI JOIN matched USING (row_number) "
        "WHERE NOT is_bad AND kind IS NULL AND row_key >> 32 > ?",
        [previous_id],
    )
    return rows


def _store_holdings(connection: Connection, shelf: Shelf, delivery_id: int, line: list[Receipt]) -> None:
    insert, held = "INSERT INTO store.holdings SELECT ?, row_key,", shelf.held([receipt.id for receipt in line])
    unchanged = "SELECT row_key FROM matched WHERE is_unchanged"
    if line and line[0].hides_duplicates:
        connection.execute(f"{insert} true FROM ({unchanged} EXCEPT ({held})) ORDER BY row_key", [line[0].id])
    if line:
        connection.execute(f"{insert} false FROM (({held}) EXCEPT {unchanged}) ORDER BY row_key", [delivery_id])
    connection.execute(f"{insert} true FROM matched WHERE NOT is_unchanged ORDER BY row_key", [delivery_id])


def _store_entries(connection: Connection, shelf: Shelf, layout_id: int, delivery_id: int) -> None:
    """New rows and new readings are two statements, so that a first delivery streams through no join."""
    refused = "is_bad" if shelf.role == "history" else "false"
    insert = (
        f"INSERT INTO {shelf.table} BY NAME SELECT id AS {shelf.noun}_id, {layout_id} AS layout_id, "
        f"{delivery_id} AS delivery_id, row_number, {', '.join(shelf.content)}"
    )
    matched, to_enter = connection.execute("SELECT count(*), count(*) FILTER (needs_entry) FROM matched").fetchall()[0]
    only_new = "ANTI JOIN matched USING (row_number)" if matched else ""
    connection.execute(f"{insert}, if({refused}, 'refused', NULL) AS kind FROM incoming {only_new}")
    if to_enter:
        connection.execute(
            f"{insert}, row_key AS origin, CASE WHEN {refused} THEN 'refused' WHEN NOT is_current THEN 'superseded' "
            "END AS kind FROM incoming JOIN matched USING (row_number) WHERE needs_entry"
        )


def _store_refusals_and_count(
    connection: Connection, validated: "Validated", delivery_id: int, erased: list[int]
) -> RowCounts:
    staged = validated.staged
    connection.execute(
        f"INSERT INTO store.quarantine SELECT $1, row_number, {'id' if staged.layout.id else 'NULL'}, column_name, "
        f"reason FROM {validated.refused} JOIN {staged.table} USING (row_number) "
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
