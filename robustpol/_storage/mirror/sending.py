"""Brings each table up to its view, apart from the others, so that one that is stuck holds up no other."""

from collections.abc import Iterable

from robustpol._core import Connection, LockedError, RobustpolError
from robustpol._storage.mirror.changes import Changes
from robustpol._storage.mirror.rows import HASHER, WORK_TABLES, Copier, Traffic
from robustpol._storage.mirror.tables import Tables
from robustpol._storage.mirror.target import Target
from robustpol._storage.mirror.views import View


class Sender:
    """``current`` names the tables that have all their rows, and ``cleared`` those that have none which is wrong."""

    def __init__(self, connection: Connection, target: Target, tables: Tables, changes: Changes | None = None) -> None:
        self._connection, self._target, self._tables, self._changes = connection, target, tables, changes
        self.traffic = Traffic()
        self.current: set[str] = set()
        self.cleared: set[str] = set()

    @property
    def has_cleared_all(self) -> bool:
        """Whether withdrawals and erasures have reached every table, stuck ones too."""
        return self._tables.problems.keys() & self._tables.holdings.keys() <= self.cleared

    def fit(self, views: Iterable[View]) -> list[View]:
        """Call before any row is sent, since some databases commit as they alter a table."""
        self._tables.allow_deletes()
        return list(filter(None, (self._tables.fit(self._target.backend.fitted(view)) for view in views)))

    def send(self, view: View) -> None:
        """A table that cannot take its new rows still loses those that are withdrawn, erased or changed."""
        problem = self._copy(view, is_adding=True)
        if problem is None:
            self.current.add(view.name)
        elif not isinstance(problem, LockedError):
            self.withdraw(view)

    def withdraw(self, view: View) -> None:
        self._copy(view, is_adding=False)

    def empty(self, name: str) -> None:
        with self._target.attempt(name, self._tables.problems):
            self.traffic.removed += self._tables.empty(name)
            self._tables.note(name, self._tables.holdings[name].model_copy(update={"hasher": ""}))
            self.cleared.add(name)

    def _copy(self, view: View, is_adding: bool) -> RobustpolError | None:
        tables, changes = self._tables, self._changes
        held, position = tables.holdings[view.name], changes.position(view) if changes else None
        ids = changes.between(held.position, position) if changes else None
        problems: dict[str, RobustpolError] = {}
        with self._target.attempt(view.name, problems):
            rows, total = Copier(self._connection, self._target, tables, view, self.traffic, is_adding).copy(held, ids)
            now = {"hasher": HASHER, "rows": rows, "total": total, "position": position if is_adding else None}
            tables.note(view.name, held.model_copy(update=now))
            self.cleared.add(view.name)
        tables.problems |= problems
        return problems.get(view.name)


def drop_work_tables(connection: Connection) -> None:
    connection.execute("; ".join(f"DROP TABLE IF EXISTS temp.{name}" for name in WORK_TABLES))
