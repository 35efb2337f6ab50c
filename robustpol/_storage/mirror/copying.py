"""Copies all the views in one transaction, so that a reader sees a whole run or none of it, unless a table is stuck.

What was sent is recorded in the target, in that same transaction. So no fault can set the record and the rows apart.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import sqlalchemy as sa

from robustpol._core import Connection, RobustpolError
from robustpol._storage.files.paths import OutputPaths
from robustpol._storage.mirror.changes import Changes
from robustpol._storage.mirror.faults import LateError, summed_up
from robustpol._storage.mirror.lineage import Lineage
from robustpol._storage.mirror.ownership import Owner
from robustpol._storage.mirror.rehearsal import rehearse
from robustpol._storage.mirror.rows import Traffic
from robustpol._storage.mirror.sending import Sender, drop_work_tables
from robustpol._storage.mirror.status import write_status
from robustpol._storage.mirror.tables import Tables
from robustpol._storage.mirror.target import Target, open_target
from robustpol._storage.mirror.vacuum import vacuum_after_erasures
from robustpol._storage.mirror.views import View, find_views
from robustpol._storage.recovery.journal import Journal, OlderError, origin
from robustpol._study import Study

# After this many rows, the planner's picture of the digests is out of date.
MANY_ROWS = 20_000
# The time for taking wrong rows out, after a copy that could not be made.
WITHDRAWAL_SECONDS = 60

Outcome = Callable[[RobustpolError | None], None]


def copy_views(study: Study, connection: Connection, seconds: float, on_outcome: Outcome = lambda _: None) -> Traffic:
    """Raises, after committing the rest, if a table is stuck. ``on_outcome`` hears of that before ``runs`` is sent."""
    try:
        return _copy(study, connection, seconds, on_outcome)
    except LateError as error:
        _withdraw(study, connection, error)
        raise
    except OlderError as error:
        if error.journal and Journal.of(connection).beyond(error.journal).has_withdrawals:
            _withdraw(study, connection, error)
        raise
    finally:
        with suppress(Exception):
            drop_work_tables(connection)


def try_target(study: Study, connection: Connection, seconds: float) -> str:
    """Raises if a copy would be refused, and leaves nothing behind. Returns the kind of database."""
    views = find_views(connection)
    with open_target(study, seconds, is_trial=True) as target:
        tables, _ = _claim(study, connection, target, views)
        tables.make_schema()
        try:
            rehearse(target)
        finally:
            _drop_new_schema(target, tables)
        tables.allow_deletes()
        for name in sorted(tables.found.present):
            with target.attempt(name, tables.problems):
                target.execute(sa.table(name, schema=target.schema).delete().where(sa.false()))
        for view in map(target.backend.fitted, views):
            with target.attempt(view.name, tables.problems):
                tables.refuse_taken(view)
                for column in tables.outdated_columns(view):
                    tables.refuse_drop(view, column)
        if tables.problems:
            raise summed_up(tables.problems, "")
        return target.dialect.name


def _copy(study: Study, connection: Connection, seconds: float, on_outcome: Outcome) -> Traffic:
    views = find_views(connection)
    with open_target(study, seconds) as target:
        tables, lineage = _claim(study, connection, target, views)
        tables.make_schema()
        if not tables.holdings:
            rehearse(target)
        tables.make_own()
        sender = Sender(connection, target, tables, Changes(connection))
        fitted = sender.fit(views)
        # The table of a view that is gone would keep a patient through an erasure. The site's views may use it.
        for name in tables.holdings.keys() - {view.name for view in views}:
            sender.empty(name)
        for view in fitted:
            if view.name != "runs":
                sender.send(view)
        with target.attempt(tables.own.journal.name, tables.problems):
            lineage.write(connection)
        on_outcome(_shortfall(tables, sender))
        for view in fitted:
            if view.name == "runs":
                sender.send(view)
        with target.attempt(tables.own.status.name, tables.problems):
            write_status(target, tables, tables.problems, sender.current)
        if sender.traffic.sent > MANY_ROWS:
            target.analyse(tables.own.digests)
        target.commit()
        if sender.has_cleared_all:
            vacuum_after_erasures(target, lineage)
    if shortfall := _shortfall(tables, sender):
        raise shortfall
    return sender.traffic


def _withdraw(study: Study, connection: Connection, why: RobustpolError) -> None:
    """Takes out of the patients' tables what is no longer true, and sends nothing. Its own failure adds no news."""
    assert study.publish
    views = find_views(connection)
    seconds = min(WITHDRAWAL_SECONDS, study.publish.query_timeout_seconds)
    with suppress(RobustpolError), open_target(study, seconds) as target:
        tables = Tables(target, Owner(study=study.name, origin=origin(connection)), views)
        sender = Sender(connection, target, tables, Changes(connection))
        for view in map(target.backend.fitted, views):
            if view.is_about_patients and (held := tables.holdings.get(view.name)):
                columns = tuple(own for own in view.columns if held.columns.get(own.name) == own.kind)
                sender.withdraw(replace(view, columns=columns))
        if tables.holdings:
            with target.attempt(tables.own.status.name, tables.problems):
                write_status(target, tables, dict.fromkeys(tables.holdings, why), ())
        target.commit()


def _claim(study: Study, connection: Connection, target: Target, views: list[View]) -> tuple[Tables, Lineage]:
    """Raises unless this warehouse may write there."""
    owner = Owner(study=study.name, origin=origin(connection))
    tables = Tables(target, owner, views)
    lineage = Lineage(target, tables, owner.origin)
    lineage.refuse_older(
        connection,
        f"If you have put an older copy back, give {OutputPaths(study.output_folder).published} to `robustpol "
        "restore`. If this is a second copy of the study, take [publish] out of it.",
    )
    return tables, lineage


def _shortfall(tables: Tables, sender: Sender) -> RobustpolError | None:
    if not tables.problems:
        return None
    reach = "all tables" if sender.has_cleared_all else "the others"
    return summed_up(
        tables.problems, f"The other tables are up to date. Withdrawals and erasures have reached {reach}."
    )


def _drop_new_schema(target: Target, tables: Tables) -> None:
    """In a database that has committed it. MySQL would drop the tables of a run that began meanwhile, too."""
    if not (tables.found.has_schema or target.backend.undoes_ddl):
        with suppress(sa.exc.SQLAlchemyError):
            if not sa.inspect(target.connection).get_table_names(target.schema):
                target.execute(sa.schema.DropSchema(str(target.schema)))
