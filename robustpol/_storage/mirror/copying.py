"""Copies all the views in one transaction, so that a reader sees a whole run or none of it.

What was sent is recorded in the target, in that same transaction. So no fault can set the record and the rows apart.
"""

from robustpol._core import Connection, one
from robustpol._storage.mirror.changes import Changes
from robustpol._storage.mirror.rows import HASHER, WORK_TABLES, Copier, Traffic
from robustpol._storage.mirror.tables import Owner, Tables
from robustpol._storage.mirror.target import open_target
from robustpol._storage.mirror.views import find_views
from robustpol._study import Study

# After this many rows, the planner's picture of the digests is out of date.
MANY_ROWS = 20_000


def copy_views(study: Study, connection: Connection, seconds: float) -> Traffic:
    views, changes, traffic = find_views(connection), Changes(connection), Traffic()
    with open_target(study, seconds) as target:
        tables = Tables(target, _owner(study, connection), views)
        tables.make_own()
        for view, (table, held) in [(view, tables.fit(view)) for view in views]:
            position = changes.position(view)
            copier = Copier(connection, target, tables, view, table, traffic)
            rows, total = copier.copy(held, changes.between(held.position, position))
            now = {"hasher": HASHER, "rows": rows, "total": total, "position": position}
            tables.note(view.name, held.model_copy(update=now))
        # The table of a view that is gone would keep a patient through an erasure. The site's views may use it.
        for name in tables.holdings.keys() - {view.name for view in views}:
            traffic.removed += tables.empty(name)
            tables.note(name, tables.holdings[name].model_copy(update={"hasher": ""}))
        if traffic.sent > MANY_ROWS:
            target.analyse(tables.digests)
        target.commit()
    connection.execute("; ".join(f"DROP TABLE IF EXISTS temp.{name}" for name in WORK_TABLES))
    return traffic


def try_target(study: Study, connection: Connection, seconds: float) -> str:
    """Raises if a copy would be refused, and leaves nothing behind. Returns the kind of database."""
    with open_target(study, seconds, is_trial=True) as target:
        Tables(target, _owner(study, connection), find_views(connection)).try_writing()
        return target.dialect.name


def _owner(study: Study, connection: Connection) -> Owner:
    return Owner(study=study.name, origin=one(connection, "SELECT arg_min(run_id, started_at) FROM store.runs") or "")
