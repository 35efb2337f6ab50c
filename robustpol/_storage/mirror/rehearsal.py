"""Tries on made-up rows all that later copies do, so that patient data never goes where it cannot be erased."""

from contextlib import suppress

import sqlalchemy as sa

from robustpol._core import RobustpolError, connect, statement
from robustpol._storage.mirror.own_tables import OwnTables
from robustpol._storage.mirror.ownership import TRIAL, Owner
from robustpol._storage.mirror.sending import Sender
from robustpol._storage.mirror.tables import Tables
from robustpol._storage.mirror.target import Target
from robustpol._storage.mirror.views import find_views

# Each copy's ids and last column: a first one, then one that alters the table, and then an erasure.
_COPIES = (([1, 2, 3], "early"), ([1, 2, 3, 4], "late"), ([1, 3, 4], "late"))


def rehearse(target: Target) -> None:
    """Raises if the database would refuse any of it. It leaves nothing in the schema, which must be there."""
    if target.backend.undoes_ddl:
        # A publication would send even a table that is dropped again to its subscribers.
        with target.connection.begin_nested() as savepoint:
            _copy_again_and_again(target)
            savepoint.rollback()
        return
    _drop_tables(target)
    try:
        _copy_again_and_again(target)
    except Exception:
        with suppress(Exception):
            _drop_tables(target)
        raise
    _drop_tables(target)


def _copy_again_and_again(target: Target) -> None:
    with connect(temp_directory="") as connection:
        for ids, last in _COPIES:
            connection.execute(statement("mirror/trial_view").format(name=TRIAL, ids=ids, last=last))
            views = find_views(connection)
            tables = Tables(target, Owner(study=TRIAL, origin=TRIAL), views, prefix=TRIAL)
            tables.make_own()
            sender = Sender(connection, target, tables)
            for view in sender.fit(views):
                sender.send(view)
            if tables.problems:
                raise next(iter(tables.problems.values()))
            table = sa.table(TRIAL, sa.column("case_id"), sa.column("note"), schema=target.schema)
            found = target.execute(sa.select(table.c.case_id).where(table.c.note == "made up")).scalars()
            if sorted(found) != list(map(str, ids)):
                raise RobustpolError(
                    f"{target.database} does not keep and delete rows as it is told, so no patient data is sent there. "
                    "Look for a trigger or a policy on new tables, or use another database."
                )


def _drop_tables(target: Target) -> None:
    for name in (TRIAL, *OwnTables(target.backend, target.schema, TRIAL).by_name):
        sa.Table(name, sa.MetaData(), schema=target.schema).drop(target.connection, checkfirst=True)
