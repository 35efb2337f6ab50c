"""Keeps the mirror up with the warehouse, and sees to it that a failure to do so is heard of."""

import uuid
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from time import monotonic, sleep
from typing import TypeVar

from robustpol._core import Connection, LockedError, RobustpolError, transaction
from robustpol._pipeline.faults import shielded
from robustpol._pipeline.progress import announce
from robustpol._pipeline.webhook import post
from robustpol._report import refresh_report
from robustpol._storage import (
    MIRROR_FLOW,
    OlderError,
    OutputPaths,
    Warehouse,
    clear_mark,
    failing_flows,
    finish_run,
    holding,
    keep_journal,
    mark_failed,
    marked_flows,
    open_published,
    origin,
    requests,
    scratch_warehouse,
    watermark,
)
from robustpol._study import Study

# The pause before a table that was locked is tried again. A suspension can be sent meanwhile.
PAUSE_SECONDS = 1.0

_RESULTS = "The run's results are"
_SET_STATUS = "UPDATE store.runs SET status = ? WHERE run_id = ?"

T = TypeVar("T")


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
        raise type(error)(_owing(_RESULTS, error)) from None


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

    paths, seconds = OutputPaths(study.output_folder), study.publish.query_timeout_seconds

    def copy() -> None:
        with _only_copy(study), open_published(study.output_folder) as connection:
            watermark.clear(study)
            copy_views(study, connection, seconds)

    try:
        with shielded():
            _patiently(study, copy)
    except RobustpolError as error:
        mark_failed(paths, MIRROR_FLOW)
        post(study, "", "failure", problem := _owing("The change is made", error))
        raise RobustpolError(problem) from None


def reserve_versions(study: Study, warehouse: Warehouse) -> None:
    """Keeps a new model from a version that the mirror has seen, as after an older copy was put back by hand."""
    if study.publish:
        from robustpol._storage import recall

        # The copy at the end of the run tells of a mirror that is out of reach.
        with suppress(RobustpolError):
            known = recall(study, origin(warehouse.connection), min(study.publish.query_timeout_seconds, 60))
            keep_journal(warehouse.paths, warehouse.connection, known.journal.last_model)


def try_mirror(study: Study) -> str:
    """Raises if a run could not write to the database, and else says so in a sentence."""
    from robustpol._storage import try_target

    assert study.publish
    with ExitStack() as stack:
        if OutputPaths(study.output_folder).published.exists():
            connection = stack.enter_context(open_published(study.output_folder))
        else:
            connection = stack.enter_context(scratch_warehouse(study.output_folder)).connection
        seconds = min(study.publish.query_timeout_seconds, study.run_timeout_seconds)
        kind = _patiently(study, lambda: try_target(study, connection, seconds))
    return f"The database in {study.publish.url_env} ({kind}) answers, and lets robustpol write, alter and erase."


def _mirror(study: Study, warehouse: Warehouse, seconds: float, run_id: str | None = None) -> Mirrored | None:
    deadline = monotonic() + seconds

    def copy() -> Mirrored | None:
        with _only_copy(study):
            warehouse.review()
            return _copy(study, warehouse, deadline - monotonic(), run_id)

    try:
        mirrored = _patiently(study, copy)
    except OlderError as error:
        # Whether or not it may be sent, the warehouse must not show what the mirror knows to be erased or suspended.
        warehouse.connection.execute(_SET_STATUS, ["succeeded", run_id])
        warehouse.catch_up(error.journal)
        _publish(study, warehouse)
        mirrored = _patiently(study, copy)
    if requests.are_waiting(warehouse.paths):
        # A suspension that came during a long copy may have given up waiting for it.
        _patiently(study, copy)
    clear_mark(warehouse.paths, MIRROR_FLOW)
    return mirrored


def _only_copy(study: Study) -> AbstractContextManager[None]:
    return holding(OutputPaths(study.output_folder).mirror_lock, "a copy to the database", study.lock_wait_seconds)


def _patiently(study: Study, work: Callable[[], T]) -> T:
    """Does it again while a table is locked, for as long as the study allows."""
    patience = monotonic() + study.lock_wait_seconds
    while True:
        try:
            return work()
        except LockedError:
            if monotonic() >= patience:
                raise
        sleep(PAUSE_SECONDS)


def _copy(study: Study, warehouse: Warehouse, seconds: float, run_id: str | None) -> Mirrored | None:
    connection, mirrored = warehouse.connection, None
    is_failing = MIRROR_FLOW in failing_flows(connection)

    def show_outcome(error: RobustpolError | None) -> None:
        """Has the mirror's ``runs`` tell how the copy went. After an error that is undone here, and recorded anew."""
        if error and run_id:
            finish_run(connection, run_id, datetime.now(UTC), _owing(_RESULTS, error))
        elif error or is_failing:
            _record(study, connection, str(uuid.uuid4()), str(error) if error else None)

    watermark.clear(study)
    # The copy shows the run as succeeded. If it is killed meanwhile, the next run finds it interrupted, and says so.
    connection.execute(_SET_STATUS, ["running", run_id])
    with transaction(connection):
        connection.execute(_SET_STATUS, ["succeeded", run_id])
        if study.publish:
            from robustpol._storage import copy_views

            announce("Copying to the database")
            limit = max(min(seconds, study.publish.query_timeout_seconds), 0)
            traffic = copy_views(study, connection, limit, show_outcome)
            mirrored = Mirrored(traffic.sent, traffic.removed)
        else:
            show_outcome(None)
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
