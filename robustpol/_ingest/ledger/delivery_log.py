"""The deliveries so far: which content has been read, and which delivery is a new version of which."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime

from robustpol._core import Connection, insert
from robustpol._study import Role


@dataclass(frozen=True)
class Delivery:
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


class DeliveryLog:
    """The deliveries of one role. ``by_name`` and ``by_content`` give the latest."""

    def __init__(self, connection: Connection, role: Role) -> None:
        self.by_id: dict[int, Delivery] = {}
        self.by_content: dict[str, Delivery] = {}
        named: dict[str, tuple[float, Delivery]] = {}
        for row in connection.execute(
            "SELECT delivery_id, layout_id, run_id, source, content_hash, rows_read, previous_id, inherits, "
            "inherits IS NULL AND rows_duplicate > 0, is_mend IS TRUE, is_gone IS TRUE, is_retracted IS TRUE, "
            "coalesce(rows_excluded, 0), modified_at, make_timestamp(epoch_us(delivered_at)) "
            "FROM store.deliveries JOIN store.layouts USING (layout_id) WHERE role = ? ORDER BY delivery_id",
            [role],
        ).fetchall():
            delivery = Delivery(*row)
            if delivery.inherits is None and delivery.source in named:
                delivery = replace(delivery, previous_id=named[delivery.source][1].id)
            self.by_id[delivery.id] = self.by_content[delivery.content_hash] = delivery
            named[delivery.source] = delivery.id, delivery
        aliases = connection.execute("SELECT source, delivery_id, after_id FROM store.aliases ORDER BY rowid")
        for name, delivery_id, after_id in aliases.fetchall():
            if delivery_id in self.by_id and (name not in named or named[name][0] <= after_id):
                named[name] = after_id, self.by_id[delivery_id]
        self.by_name = {name: delivery for name, (_, delivery) in named.items()}
        self._first_retracted = next((delivery.id for delivery in self if delivery.is_retracted), None)

    def __iter__(self) -> Iterator[Delivery]:
        return iter(self.by_id.values())

    def has(self, layout_id: int | None, name: str, content_hash: str, is_snapshot: bool) -> bool:
        """Whether the content has been read, under any name. A file put back to what it held before has not."""
        delivery = self.by_content.get(content_hash)
        if delivery is None or self._is_put_back(name, content_hash):
            return False
        is_after_retraction = delivery.id > (self._first_retracted or delivery.id)
        needs_holdings = delivery.hides_duplicates and (is_snapshot or is_after_retraction)
        return delivery.is_retracted or (delivery.layout_id == layout_id and not needs_holdings)

    def is_from_first_release(self, content_hash: str) -> bool:
        delivery = self.by_content.get(content_hash)
        return delivery is not None and delivery.inherits is None and delivery.is_standing

    def previous(self, name: str, content_hash: str) -> Delivery | None:
        """What this content is a new version or a new reading of. A retracted delivery never came."""
        named = self.by_name.get(name)
        if content_hash in self.by_content and not self._is_put_back(name, content_hash):
            named = self.by_content[content_hash]
        return named and self.in_place_of(named)

    def in_place_of(self, delivery: Delivery) -> Delivery | None:
        """The delivery's latest reading, or if it is retracted that of the version before it."""
        found = next((earlier for earlier in self.versions(delivery) if not earlier.is_retracted), None)
        latest = found and self.by_content[found.content_hash]
        return found if latest is None or latest.is_retracted else latest

    def arrival(self, name: str, content_hash: str) -> float:
        """A sort key under which the sources that came before keep their order, ahead of new ones."""
        previous = self.previous(name, content_hash)
        return list(self.versions(previous))[-1].id if previous else float("inf")

    def versions(self, delivery: Delivery | None) -> Iterator[Delivery]:
        """The delivery, and then the earlier versions of its source."""
        while delivery:
            yield delivery
            delivery = self.by_id.get(delivery.previous_id or 0)

    def lineage(self, delivery: Delivery | None) -> Iterator[Delivery]:
        """The delivery, and then those that it inherits rows from."""
        for earlier in self.versions(delivery):
            yield earlier
            if not earlier.inherits:
                return

    def is_rereading(self, delivery: Delivery) -> bool:
        previous = self.by_id.get(delivery.previous_id or 0)
        return previous is not None and previous.content_hash == delivery.content_hash

    def _is_put_back(self, name: str, content_hash: str) -> bool:
        named = self.by_name.get(name)
        if named is None or named.content_hash == content_hash:
            return False
        # A version that came after a retraction does not descend from the retracted one.
        same_name = (delivery for delivery in self if delivery.source == name)
        return any(earlier.content_hash == content_hash for earlier in (*self.versions(named), *same_name))


def remember_names(connection: Connection, log: DeliveryLog, seen: dict[str, str]) -> None:
    """Note the files, by name and content, that were renamed or copied, so that a later mend finds its original."""
    for name, content in seen.items():
        if content in log.by_content and (name not in log.by_name or log.by_name[name].content_hash != content):
            alias = {"source": name, "delivery_id": log.by_content[content].id, "after_id": max(log.by_id)}
            insert(connection, "store.aliases", alias)
