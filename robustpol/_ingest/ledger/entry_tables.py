"""The two tables of entries, which the ledger treats alike. Migration 5 says what an entry is."""

from collections.abc import Iterable
from dataclasses import dataclass

from robustpol._ingest.ledger.delivery_log import Delivery
from robustpol._storage import unpacked_features, unpacked_others
from robustpol._study import Layout, Role, ValueType


@dataclass(frozen=True)
class EntryTable:
    """store.records or store.cases. Its view ``entries`` adds ``id`` and ``row_key``; ``content`` makes a version."""

    role: Role
    noun: str
    content: tuple[str, ...]

    @property
    def name(self) -> str:
        return f"store.{self.noun}s"

    @property
    def entries(self) -> str:
        return f"store.{self.noun}_entries"

    @property
    def events(self) -> str:
        """SQL for each time that a delivery took up a row or let go of one. It has the holdings of both roles."""
        own = f"SELECT delivery_id, row_key, true AS is_held FROM {self.entries} WHERE origin IS NULL"
        return f"({own} UNION ALL FROM store.holdings)"

    def held(self, lineage: Iterable[Delivery]) -> str:
        """A query for the keys of the rows that a delivery holds. ``lineage`` is it and its ancestors."""
        ids = ", ".join(str(delivery.id) for delivery in lineage) or "0"
        return (
            f"SELECT row_key FROM {self.events} WHERE delivery_id IN ({ids}) "
            "GROUP BY row_key HAVING arg_max(is_held, delivery_id)"
        )


_SHARED = ("is_included", "rulings", "numbers", "labels", "propensities")
ENTRY_TABLES: dict[Role, EntryTable] = {
    "history": EntryTable(
        "history",
        "record",
        (
            "patient_id",
            "decision",
            "decided_at",
            "outcome",
            "event",
            "is_worst",
            "others",
            "site",
            "assigned_at",
            *_SHARED,
        ),
    ),
    "cases": EntryTable("cases", "case", ("is_valid", "patient_id", "lot_by", *_SHARED)),
}


def stored_columns(layout: Layout) -> dict[str, tuple[str, ValueType]]:
    """For each stored slot by its key, the SQL that finds it in an entry, and its type."""
    own = {"id": "id", "patient": "patient_id", "lot": "lot_by", "decision": "decision", "outcome": "outcome"}
    own |= {
        name: name for name in ("event", "is_worst", "decided_at", "assigned_at", "site", "is_included")
    } | unpacked_others(layout)
    own |= {f"ban_{i}": f"rulings[{i + 1}]" for i in range(len(layout.bans))}
    own |= {f"propensity_{i}": f"propensities[{i + 1}]" for i in range(len(layout.known))}
    features = unpacked_features(layout)
    return {slot.key: (own.get(slot.name) or features[slot.column], slot.type) for slot in layout.stored_slots}
