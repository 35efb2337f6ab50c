"""Notices a warehouse that is older than its mirror, and keeps in the mirror what a restore must learn from it."""

import json
from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sa

from robustpol._core import Connection, one
from robustpol._storage.mirror.tables import Tables
from robustpol._storage.mirror.target import Target
from robustpol._storage.recovery.journal import Journal, OlderError

# The tables that gain a row with each change and never lose one, and the column of its time.
_MILESTONES = {
    "deliveries": "delivered_at",
    "amendments": "occurred_at",
    "models": "trained_at",
    "model_events": "occurred_at",
    "decision_counts": "scored_at",
}


class Lineage:
    """The mirror's ``journal``, the time of its warehouse's last row of each kind, and what was last vacuumed."""

    def __init__(self, target: Target, tables: Tables, origin: str) -> None:
        self._target, self._tables, self._table = target, tables, tables.own.journal
        is_there = self._table.name in tables.found.present
        self._parts = {row.part: row.document for row in target.execute(self._table.select())} if is_there else {}
        journal = Journal.model_validate_json(self._parts["journal"]) if "journal" in self._parts else None
        if not journal or journal.origin != origin:
            self._parts = {}
        self.journal = journal if journal and self._parts else Journal(origin=origin, last_model=self._last_model())

    def refuse_older(self, connection: Connection, remedy: str) -> None:
        """A warehouse may be behind only if a restore has made it so, and must have the erasures and suspensions."""
        ours = Journal.of(connection)
        milestones: dict[str, int] = json.loads(self._parts.get("milestones", "{}"))
        is_behind = not all(
            one(connection, f"SELECT 1 FROM store.{table} WHERE epoch_us({_MILESTONES[table]}) = {int(moment)}")
            for table, moment in milestones.items()
            if table in _MILESTONES
        )
        query = "SELECT max(epoch_us(occurred_at)) FROM store.amendments WHERE action = 'restore'"
        is_unmeant = is_behind and (one(connection, query) or 0) <= max(milestones.values())
        if self._has_nameless_erasure(ours):
            remedy = (
                "It lists an erasure that this warehouse lacks, by a version that did not record whose. Erase those "
                "ids again, or drop its tables."
            )
        elif not (is_unmeant or self.journal.beyond(ours).has_withdrawals):
            return
        error = OlderError(
            f"{self._target.database} was written from a later warehouse, so nothing of this one is sent. {remedy}"
        )
        error.journal = self.journal
        raise error

    def write(self, connection: Connection) -> None:
        ours = Journal.of(connection)
        last_model = max(ours.last_model, self.journal.last_model)
        # With the key, a reader of the database could foresee the lots.
        self.journal = ours.model_copy(update={"lot_key": None, "last_model": last_model})
        moments = {t: one(connection, f"SELECT max(epoch_us({c})) FROM store.{t}") for t, c in _MILESTONES.items()}
        milestones = {table: moment for table, moment in moments.items() if moment}
        self._keep("journal", self.journal.model_dump_json())
        self._keep("milestones", json.dumps(milestones))

    @property
    def has_erasure_since_vacuum(self) -> bool:
        return bool(self.journal.erasures) and self._parts.get("vacuumed") != self._erasure_times()

    def record_vacuum(self) -> None:
        self._keep("vacuumed", self._erasure_times())

    def _erasure_times(self) -> str:
        return json.dumps(sorted(erasure.at for erasure in self.journal.erasures))

    def _keep(self, part: str, document: str) -> None:
        if document != self._parts.get(part):
            self._target.execute(self._table.delete().where(self._table.c.part == part))
            self._target.execute(self._table.insert(), {"part": part, "document": document})

    def _last_model(self) -> int:
        """In a mirror without a journal, by its table of models."""
        versions = self._select("models", sa.column("model_version"))
        return max((int(version[1:]) for version in versions), default=0)

    def _has_nameless_erasure(self, ours: Journal) -> bool:
        """Whether a mirror without a journal lists an erasure that is later than all of ours."""
        if self._parts:
            return False
        moments = self._select("amendments", sa.column("occurred_at", sa.DateTime), sa.column("action") == "erasure")
        latest = datetime.fromtimestamp(max((erasure.at for erasure in ours.erasures), default=0) / 1e6, UTC)
        # Some databases kept only whole seconds.
        return any((own.replace(tzinfo=own.tzinfo or UTC) - latest).total_seconds() > 1 for own in moments)

    def _select(self, name: str, column: sa.ColumnElement[Any], *conditions: sa.ColumnElement[bool]) -> list[Any]:
        if name not in self._tables.holdings:
            return []
        query = sa.select(column).select_from(sa.table(name, schema=self._target.schema)).where(*conditions)
        return list(self._target.execute(query).scalars())
