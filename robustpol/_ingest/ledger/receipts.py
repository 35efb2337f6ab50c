"""The deliveries so far: which content has been read, and which delivery is a new version of which."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime

from robustpol._core import Connection
from robustpol._study import Role


@dataclass(frozen=True)
class Receipt:
    """A row of store.deliveries. ``hides_duplicates`` marks one from before the ledger, which had some.

    ``delivered_at`` is in UTC.
    """

    id: int
    layout_id: int
    run_id: str
    source: str
    content_hash: str
    rows_read: int
    previous_id: int | None
    inherits: bool | None
    hides_duplicates: bool
    is_mend: bool
    is_gone: bool
    is_retracted: bool
    rows_excluded: int
    modified_at: int | None
    delivered_at: datetime | None

    @property
    def is_standing(self) -> bool:
        return not (self.is_gone or self.is_retracted)


class Receipts:
    """Those of one role. ``by_name`` and ``by_content`` give the latest."""

    def __init__(self, connection: Connection, role: Role) -> None:
        self.by_id: dict[int, Receipt] = {}
        self.by_content: dict[str, Receipt] = {}
        named: dict[str, tuple[float, Receipt]] = {}
        for row in connection.execute(
            "SELECT delivery_id, layout_id, run_id, source, content_hash, rows_read, previous_id, inherits, "
            "inherits IS NULL AND rows_duplicate > 0, is_mend IS TRUE, is_gone IS TRUE, is_retracted IS TRUE, "
            "coalesce(rows_excluded, 0), modified_at, make_timestamp(epoch_us(delivered_at)) "
            "FROM store.deliveries JOIN store.layouts USING (layout_id) WHERE role = ? ORDER BY delivery_id",
            [role],
        ).fetchall():
            receipt = Receipt(*row)
            if receipt.inherits is None and receipt.source in named:
                receipt = replace(receipt, previous_id=named[receipt.source][1].id)
            self.by_id[receipt.id] = self.by_content[receipt.content_hash] = receipt
            named[receipt.source] = receipt.id, receipt
        for name, delivery_id, after_id in connection.execute("FROM store.aliases ORDER BY rowid").fetchall():
            if delivery_id in self.by_id and (name not in named or named[name][0] <= after_id):
                named[name] = after_id, self.by_id[delivery_id]
        self.by_name = {name: receipt for name, (_, receipt) in named.items()}
        self._first_retracted = next((receipt.id for receipt in self if receipt.is_retracted), None)

    def __iter__(self) -> Iterator[Receipt]:
        return iter(self.by_id.values())

    def has(self, layout_id: int | None, name: str, content_hash: str, is_snapshot: bool) -> bool:
        """Content is read once under any name, unless a file is put back to what it held before."""
        receipt = self.by_content.get(content_hash)
        if receipt is None or self._is_put_back(name, content_hash):
            return False
        is_after_retraction = receipt.id > (self._first_retracted or receipt.id)
        needs_holdings = receipt.hides_duplicates and (is_snapshot or is_after_retraction)
        return receipt.is_retracted or (receipt.layout_id == layout_id and not needs_holdings)

    def is_from_first_release(self, content_hash: str) -> bool:
        receipt = self.by_content.get(content_hash)
        return receipt is not None and receipt.inherits is None and receipt.is_standing

    def previous(self, name: str, content_hash: str) -> Receipt | None:
        """What this content is a new version or a new reading of. A retracted delivery never came."""
        named = self.by_name.get(name)
        if content_hash in self.by_content and not self._is_put_back(name, content_hash):
            named = self.by_content[content_hash]
        return named and self.in_place_of(named)

    def in_place_of(self, receipt: Receipt) -> Receipt | None:
        """Its latest reading, or if it is retracted that of the version before it."""
        found = next((earlier for earlier in self.versions(receipt) if not earlier.is_retracted), None)
        latest = found and self.by_content[found.content_hash]
        return found if latest is None or latest.is_retracted else latest

    def arrival(self, name: str, content_hash: str) -> float:
        """A sort key under which the sources that came before keep their order, ahead of new ones."""
        previous = self.previous(name, content_hash)
        return list(self.versions(previous))[-1].id if previous else float("inf")

    def versions(self, receipt: Receipt | None) -> Iterator[Receipt]:
        """It, and then back through the earlier versions of its source."""
        while receipt:
            yield receipt
            receipt = self.by_id.get(receipt.previous_id or 0)

    def line(self, receipt: Receipt | None) -> Iterator[Receipt]:
        """It, and then back through those that it inherits rows from."""
        for earlier in self.versions(receipt):
            yield earlier
            if not earlier.inherits:
                return

    def is_rereading(self, receipt: Receipt) -> bool:
        previous = self.by_id.get(receipt.previous_id or 0)
        return previous is not None and previous.content_hash == receipt.content_hash

    def _is_put_back(self, name: str, content_hash: str) -> bool:
        named = self.by_name.get(name)
        if named is None or named.content_hash == content_hash:
            return False
        # A version that came after a retraction does not descend from the retracted one.
        same_name = (receipt for receipt in self if receipt.source == name)
        return any(earlier.content_hash == content_hash for earlier in (*self.versions(named), *same_name))


def remember_names(connection: Connection, receipts: Receipts, seen: dict[str, str]) -> None:
    """Note the files, by name and content, that were renamed or copied, so that a later mend finds its original."""
    aliases = [
        (name, receipts.by_content[content].id, max(receipts.by_id))
        for name, content in seen.items()
        if content in receipts.by_content
        and (name not in receipts.by_name or receipts.by_name[name].content_hash != content)
    ]
    if aliases:
        connection.executemany("INSERT INTO store.aliases VALUES (?, ?, ?)", aliases)
