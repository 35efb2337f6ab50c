"""Keeps the mirror up with the warehouse, and sees to it that a failure to do so is heard of."""

import uuid
from contextlib import ExitStack
from dataclasses import dataclass

from robustpol._core import Connection, RobustpolError, transaction
from robustpol._pipeline.faults import shielded
from robustpol._pipeline.progress import announce
from robustpol._pipeline.webhook import post
from robustpol._report import refresh_report
from robustpol._storage import (
    MIRROR_FLOW,
    OutputPaths,
    Warehouse,
    clear_mark,
    failing_flows,
    holding,
    mark_failed,
    marked_flows,
    open_published,
    scratch_warehouse,
    watermark,
)
from robustpol._study import Study


@dataclass(frozen=True)
class Mirrored:
    """Rows. One that has changed counts as both."""

    sent: int
    removed: int


def is_mirror_owed(study: Study, connection: Connection) -> bool:
    """A failure on record is closed even if the study no longer asks for a mirror."""
    failing = *failing_flows(connection), *marked_flows(OutputPaths(study.output_folder))
    return MIRROR_FLOW in failing or bool(study.publish and watermark.is_owed(study, connection))


def mirror_run(study: Study, warehouse: Warehouse, run_id: str, seconds_left: float) -> Mirrored | None:
    """Mirrors a run that is published as succeeded."""
    try:
        return _mirror(study, warehouse, seconds_left, run_id)
    except RobustpolError as error:
        raise type(error)(_owing("The run's results are", error)) from None


def mirror_change(study: Study, warehouse: Warehouse, what: str) -> None:
    """Mirrors a person's change or a failed run, once published. ``what`` is the subject of "in the warehouse"."""
    if not is_mirror_owed(study, warehouse.connection):
        return
    try:
        with shielded(warehouse.paths.last_error):
            _mirror(study, warehouse, study.run_timeout_seconds)
    except RobustpolError as error:
        problem, run_id = _owing(what, error), str(uuid.uuid4())
        post(study, run_id, "failure", problem)
        _record(study, warehouse.connection, run_id, problem)
        _publish(study, warehouse)
        raise RobustpolError(problem) from None


def mirror_published(study: Study) -> None:
    """Mirrors a change to the published copy alone, without waiting for the writer."""
    if not study.publish:
        return
    from robustpol._storage import copy_views

    paths = OutputPaths(study.output_folder)
    try:
        with shielded(), holding(paths.mirror_lock, "a copy to the database", study.lock_wait_seconds):
            watermark.clear(study)
            with open_published(study.output_folder) as connection:
                copy_views(study, connection, study.publish.query_timeout_seconds)
    except RobustpolError as error:
        mark_failed(paths, MIRROR_FLOW)
        post(study, "", "failure", problem := _owing("The change is made", error))
        raise RobustpolError(problem) from None


def try_mirror(study: Study) -> str:
    """Raises if a run could not write to the database, and else says so in a sentence."""
    from robustpol._storage import try_target

    assert study.publish
    with ExitStack() as stack:
        if OutputPaths(study.output_folder).published.exists():
            connection = stack.enter_context(open_published(study.output_folder))
        else:
            connection = stack.enter_context(scratch_warehouse(study.output_folder)).connection
        kind = try_target(study, connection, min(study.publish.query_timeout_seconds, study.run_timeout_seconds))
    return f"The database in {study.publish.url_env} ({kind}) answers, and lets robustpol write its tables."


def _mirror(study: Study, warehouse: Warehouse, seconds: float, run_id: str | None = None) -> Mirrored | None:
    with holding(warehouse.paths.mirror_lock, "a copy to the database", study.lock_wait_seconds):
        warehouse.review()
        mirrored = _copy(study, warehouse, seconds, run_id)
    clear_mark(warehouse.paths, MIRROR_FLOW)
    return mirrored


def _copy(study: Study, warehouse: Warehouse, seconds: float, run_id: str | None) -> Mirrored | None:
    connection, mirrored = warehouse.connection, None
    is_failing = MIRROR_FLOW in failing_flows(connection)
    watermark.clear(study)
    # The copy shows the run as succeeded. If it is killed meanwhile, the next run finds it interrupted, and says so.
    set_status = "UPDATE store.runs SET status = ? WHERE run_id = ?"
    connection.execute(set_status, ["running", run_id])
    with transaction(connection):
        connection.execute(set_status, ["succeeded", run_id])
        if is_failing:
            _record(study, connection, str(uuid.uuid4()))
        if study.publish:
            from robustpol._storage import copy_views

            announce("Copying to the database")
            traffic = copy_views(study, connection, max(min(seconds, study.publish.query_timeout_seconds), 0))
            mirrored = Mirrored(traffic.sent, traffic.removed)
    if is_failing:
        _publish(study, warehouse)
    if study.publish:
        watermark.write(study, warehouse.connection)
    return mirrored


def _owing(what: str, error: RobustpolError) -> str:
    return f"{what} in the warehouse, but not yet in the database under [publish]. {error} The next run tries again."


def _record(study: Study, connection: Connection, run_id: str, error: str | None = None) -> None:
    connection.execute(
        "INSERT INTO store.runs (run_id, study, flow, status, started_at, finished_at, error) "
        "VALUES (?, ?, ?, ?, now(), now(), ?)",
        [run_id, study.name, MIRROR_FLOW, "failed" if error else "succeeded", error],
    )


def _publish(study: Study, warehouse: Warehouse) -> None:
    warehouse.publish()
    refresh_report(study, warehouse.connection)
