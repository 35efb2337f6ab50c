"""Which sources have been read, and the storing of a validated one."""

from dataclasses import astuple, dataclass
from typing import TYPE_CHECKING

from robustpol._sql import Connection, one, statement
from robustpol._storage.layouts import packed
from robustpol._study.layout import Role

if TYPE_CHECKING:
    from robustpol._validation.validation import Validated


@dataclass(frozen=True)
class RowCounts:
    read: int = 0
    accepted: int = 0
    waiting: int = 0
    duplicate: int = 0
    quarantined: int = 0

    def __add__(self, other: "RowCounts") -> "RowCounts":
        return RowCounts(*map(sum, zip(astuple(self), astuple(other), strict=True)))


@dataclass(frozen=True)
class Receipts:
    """The deliveries of one role so far, oldest first, as (layout_id, source, content_hash)."""

    entries: list[tuple[int, str, str]]

    @classmethod
    def load(cls, connection: Connection, role: Role) -> "Receipts":
        query = (
            "SELECT layout_id, source, content_hash FROM store.deliveries JOIN store.layouts USING (layout_id) "
            "WHERE role = ? ORDER BY delivery_id"
        )
        return cls(connection.execute(query, [role]).fetchall())

    def has(self, layout_id: int | None, source: str, content_hash: str) -> bool:
        """Content is read once under any name, unless a file is put back to what it held before."""
        read = [(name, content) for layout, name, content in self.entries if layout == layout_id]
        versions = [content for name, content in read if name == source]
        if content_hash in versions:
            return content_hash == versions[-1]
        return any(content == content_hash for _, content in read)

    def arrival(self, content_hash: str) -> int:
        """A sort key that puts content read before in its old order, so that corrections still come last."""
        positions = [i for i, (_, _, content) in enumerate(self.entries) if content == content_hash]
        return positions[-1] if positions else len(self.entries)


def store_delivery(
    connection: Connection,
    validated: "Validated",
    layout_id: int,
    run_id: str,
    source: str,
    content_hash: str,
) -> RowCounts:
    """Append the new rows, the refused ones and the receipt. Call inside a transaction."""
    staged = validated.staged
    layout = staged.layout
    delivery_id = one(connection, "SELECT coalesce(max(delivery_id), 0) + 1 FROM store.deliveries")
    parts = packed(layout) | {"staged": staged.table, "refused": validated.refused, "repeated": validated.repeated}
    if layout.role == "history":
        content = ", ".join(slot.name for slot in layout.stored_slots)
        # Without an id a record is known by its content, and identical rows of one source count off.
        by_content = (
            f"md5(to_json(row({content}))::VARCHAR) || '-' || "
            f"row_number() OVER (PARTITION BY {content} ORDER BY row_number)"
        )
        parts |= {
            "record_id": "id" if layout.id else by_content,
            "patient": "patient" if layout.patient else "NULL",
        }
        accept, count = "accept_records", "count(outcome), count(*) - count(outcome) FROM store.records"
    else:
        accept, count = "accept_cases", "count(*) FILTER (is_valid), 0 FROM store.cases"
    ids = {"layout_id": layout_id, "delivery_id": delivery_id}
    connection.execute(statement(f"statements/{accept}").format(**parts), ids)
    connection.execute(
        f"INSERT INTO store.quarantine SELECT ?, row_number, {'id' if layout.id else 'NULL'}, column_name, reason "
        f"FROM {validated.refused} JOIN {staged.table} USING (row_number) ORDER BY row_number",
        [delivery_id],
    )

    accepted, waiting = connection.execute(f"SELECT {count} WHERE delivery_id = ?", [delivery_id]).fetchall()[0]
    quarantined = validated.reasons.total()
    counts = RowCounts(staged.rows, accepted, waiting, staged.rows - accepted - waiting - quarantined, quarantined)
    connection.execute(
        "INSERT INTO store.deliveries VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
        [delivery_id, layout_id, run_id, source, content_hash, *astuple(counts)],
    )
    for column, labels in staged.labels.items():
        connection.execute(
            "INSERT INTO store.spellings SELECT ?, unnest(?::VARCHAR[]) EXCEPT FROM store.spellings",
            [column, labels],
        )
    return counts


def stored_spellings(connection: Connection) -> list[tuple[str, str]]:
    return connection.execute("SELECT column_name, spelling FROM store.spellings ORDER BY rowid").fetchall()


def last_history_change(connection: Connection, layout_id: int) -> int:
    """The last delivery that added or replaced a record, or 0."""
    delivery_id: int = one(
        connection, "SELECT coalesce(max(delivery_id), 0) FROM store.records WHERE layout_id = ?", [layout_id]
    )
    return delivery_id
