"""A run: the study, the open warehouse, and what has happened so far."""

import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import partial
from typing import Self

import duckdb

from robustpol._core import Connection, LockedError, RobustpolError, UsageError
from robustpol._ingest import RowCounts
from robustpol._pipeline.faults import shielded
from robustpol._pipeline.last_study import keep_study
from robustpol._pipeline.mirroring import Mirrored, mirror_change, mirror_published, mirror_run
from robustpol._pipeline.progress import announce
from robustpol._pipeline.safety.review import cases_layout, review, review_or_withhold
from robustpol._pipeline.webhook import post, send_notices
from robustpol._report import refresh_report
from robustpol._storage import (
    Memory,
    OutputPaths,
    Warehouse,
    barring_refreshes,
    clear_mark,
    conditions,
    finish_run,
    is_held,
    last_basis,
    mark_failed,
    marked_flows,
    open_published,
    open_warehouse,
    record_stage,
    start_run,
    withdrawals,
)
from robustpol._study import Role, Study, load_study

CHECK_THE_SOURCE = "Look at the source. `robustpol check` shows how it is read."
CANCELLED = "The run was cancelled. What it had finished is kept, and the next run does the rest."


@dataclass
class Summary:
    """What a run did. ``notes`` may name options, which are taken out before any reaches a log."""

    run_id: str
    rows: dict[Role, RowCounts] = field(default_factory=dict)
    trained: str | None = None
    cases_scored: int = 0
    is_coverage_new: bool = False
    mirrored: Mirrored | None = None
    interrupted_runs: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    raised_alarm: bool = False


class Run:
    """A run under way. It is no dataclass, because Prefect walks through the fields of any that a task is given."""

    def __init__(self, study: Study, warehouse: Warehouse, run_id: str, flow: str = "") -> None:
        self.study = study
        self.flow = flow
        self.warehouse = warehouse
        self.id = run_id
        self.summary = Summary(run_id)
        self.serious_notes: dict[str, str] = {}
        self.deadline = time.monotonic() + study.run_timeout_seconds
        self.has_tried_mirror = False
        self.is_writer = True
        self._writing = ExitStack()

    @classmethod
    def start(cls, study: Study, flow: str, run_id: str, wait_seconds: float) -> Self:
        """Takes the writer's lock, until ``release``."""
        with ExitStack() as writing:
            warehouse = writing.enter_context(open_for_writing(study, _purpose(flow, run_id), wait_seconds))
            keep_study(study)
            _publish_new_rules(study, warehouse)
            run = cls(study, warehouse, run_id, flow)
            run._enter(writing)
        return run

    def release(self) -> None:
        self.is_writer = False
        self._writing.close()

    def resume(self) -> None:
        """Takes the writer's lock again. The study is read anew, since another run may have applied an edit to it."""
        wait_seconds = max(self.study.lock_wait_seconds, self.deadline - time.monotonic())
        while not self.is_writer:
            study = self._reloaded_study()
            with ExitStack() as writing:
                warehouse = writing.enter_context(open_for_writing(study, _purpose(self.flow, self.id), wait_seconds))
                # It may have been edited again during the wait.
                if study == self._reloaded_study():
                    self.study, self.warehouse = study, warehouse
                    self._enter(writing)

    def _reloaded_study(self) -> Study:
        study = load_study(self.study.file)
        if (study.name, study.output_folder) != (self.study.name, self.study.output_folder):
            raise RobustpolError("The study's name or output was changed during the run. Run it again.")
        return study

    def _enter(self, writing: ExitStack) -> None:
        is_training = self.flow != "refresh" and is_held(self.warehouse.paths.refresh_lock)
        try:
            interrupted = start_run(self.connection, self.id, self.study.name, self.flow, is_training)
            self.summary.interrupted_runs += interrupted
            # Before anything is read, so that this run's new cases belong to the new stage.
            record_stage(self.connection, self.study.rollout)
        except Exception:
            # On a full disk, say. The lock is about to go, so no later step can do this.
            with suppress(Exception):
                _take_down_if_unsafe(self)
            raise
        self._writing, self.is_writer = writing.pop_all(), True

    def warn(self, *notes: str, action: str = CHECK_THE_SOURCE) -> None:
        """Add notes that cast doubt on the advice, and so go to the webhook too, with what to do about them."""
        self.summary.notes += notes
        self.serious_notes |= dict.fromkeys(notes, action)

    @property
    def connection(self) -> Connection:
        return self.warehouse.connection


@contextmanager
def open_run(
    study: Study,
    flow: str,
    run_id: str,
    after_failure: Callable[[Run], None] = lambda run: None,
    is_scheduled: bool = False,
) -> Iterator[Run]:
    """A run that fails or is cancelled is published as failed, beside the last good decisions.

    ``after_failure`` then gets it, while the warehouse is still open. A run that ``is_scheduled`` keeps nobody at a
    terminal, so by default it waits for the lock as long as another run may last.
    """
    paths = OutputPaths(study.output_folder)
    queues = is_scheduled and "lock_wait_seconds" not in study.model_fields_set
    wait_seconds = study.run_timeout_seconds if queues else study.lock_wait_seconds
    with ExitStack() as stack:
        run = None
        try:
            with shielded(paths.last_error):
                if flow == "refresh":
                    stack.enter_context(barring_refreshes(paths, _purpose(flow, run_id), wait_seconds, announce))
                run = Run.start(study, flow, run_id, wait_seconds)
                stack.callback(run.release)
                yield run
        except BaseException as cause:
            # All that is no error of ours is by now a signal to stop.
            error = cause if isinstance(cause, RobustpolError) else RobustpolError(CANCELLED)
            # The webhook comes first and does not need the warehouse, which may be the very thing that failed.
            post(study, run_id, "failure", str(error))
            if run:
                error.notes = run.summary.notes
            if run and run.is_writer:
                _publish_failure(run, error)
                after_failure(run)
            elif run or (error is cause and not isinstance(error, UsageError | LockedError)):
                mark_failed(paths, flow)
            raise


def _publish_new_rules(study: Study, warehouse: Warehouse) -> None:
    """Takes back at once what an edit forbids, since the run may be long. Its end reports whatever fails here."""
    with suppress(Exception):
        reviewed = last_basis(warehouse.connection, "cases").get("conditions")
        if reviewed not in (None, conditions(cases_layout(study))):
            warehouse.publish()
            mirror_published(study)


def _purpose(flow: str, run_id: str) -> str:
    return f"the {flow} run {run_id}"


def _publish_failure(run: Run, error: RobustpolError) -> None:
    """Publishes a failed run. Each step is tried whether or not the last one worked, as on a full disk."""
    mark_failed(run.warehouse.paths, run.flow)
    with suppress(Exception):
        finish_run(run.connection, run.id, datetime.now(UTC), str(error))
        run.warehouse.publish()
        clear_mark(run.warehouse.paths, run.flow)
    with suppress(Exception):
        if run.flow in marked_flows(run.warehouse.paths):
            _take_down_if_unsafe(run)
    for step in (notify, report):
        with suppress(Exception):
            step(run)
    if not run.has_tried_mirror:
        with suppress(Exception):
            mirror_change(run.study, run.warehouse, "The failed run is")


def _take_down_if_unsafe(run: Run) -> None:
    """A published copy that cannot be replaced is removed if it lacks a rule, a veto or a suspension."""
    with open_published(run.study.output_folder) as published:
        reviewed, theirs = last_basis(published, "cases").get("conditions"), withdrawals(published)
    is_unsafe = reviewed not in (None, conditions(cases_layout(run.study)))
    with suppress(duckdb.Error):
        is_unsafe |= reviewed is not None and bool(withdrawals(run.connection) - theirs)
    if is_unsafe:
        run.warehouse.paths.published.unlink()
        # That may have freed just the room that it takes.
        run.warehouse.publish()


def open_for_writing(
    study: Study, purpose: str, wait_seconds: float | None = None
) -> AbstractContextManager[Warehouse]:
    features = len(study.features.numeric) + len(study.features.categories)
    memory = Memory.for_features(features, study.warehouse_memory_gb)
    wait_seconds = study.lock_wait_seconds if wait_seconds is None else wait_seconds
    return open_warehouse(
        study.output_folder, purpose, wait_seconds, announce, memory, partial(review_or_withhold, study)
    )


@contextmanager
def changing(study: Study, purpose: str, is_dry_run: bool = False) -> Iterator[Warehouse]:
    """The warehouse, for a change that a person makes between runs. That is published at once."""
    if not OutputPaths(study.output_folder).warehouse.exists():
        raise RobustpolError("The study has no models or records yet. Run `robustpol run` on it first.")
    with open_for_writing(study, purpose) as warehouse:
        yield warehouse
        if is_dry_run:
            return
        warehouse.publish()
        refresh_report(study, warehouse.connection)
        try:
            mirror_change(study, warehouse, "The change is made")
        finally:
            send_notices(study, warehouse.connection)


def notify(run: Run) -> list[str]:
    """Sends the notices, after publishing so that whoever is told can look at once. Returns what went wrong."""
    problems = list(filter(None, [send_notices(run.study, run.connection)]))
    run.warn(*problems, action="Check the webhook under [notifications]. The next run tries again.")
    return problems


def publish(run: Run) -> None:
    run.warehouse.admit_requests()
    review(run.study, run.connection)
    finish = partial(finish_run, run_id=run.id, at=datetime.now(UTC))
    if run.warehouse.can_put_off_publishing():
        finish(run.connection)
    else:
        announce("Publishing")
        run.warehouse.publish(finish)
    # A refresh scores too, and so makes up for a score that failed.
    for flow in {run.flow, "score"}:
        clear_mark(run.warehouse.paths, flow)


def mirror(run: Run) -> None:
    run.has_tried_mirror = True
    run.summary.mirrored = mirror_run(run.study, run.warehouse, run.id, run.deadline - time.monotonic())


def report(run: Run) -> None:
    refresh_report(run.study, run.connection)
