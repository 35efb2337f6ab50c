"""The library's steps as Prefect tasks. They log counts and versions, never a row's content."""

from collections.abc import Callable
from functools import wraps
from typing import Any, Concatenate, ParamSpec, TypeVar, cast

from prefect import State, get_run_logger, task
from prefect.cache_policies import NO_CACHE

from robustpol._core import PassingError
from robustpol._pipeline import (
    Candidate,
    Run,
    Scored,
    Snapshot,
    StagingArea,
    acceptance,
    gating,
    ingestion,
    modelling,
    monitoring,
    rows_note,
    scoring,
    shielded,
    take_snapshot,
)
from robustpol._pipeline import run as runs
from robustpol._study import Layout
from robustpol.flows._supervision import mark_crashed

P = ParamSpec("P")
R = TypeVar("R")

RETRY_SECONDS = [3.0, 15.0]


def _is_passing(_task: Any, _task_run: Any, state: State[Any]) -> bool:
    return isinstance(state.result(raise_on_failure=False), PassingError)


def step(function: Callable[Concatenate[Run, P], R]) -> Callable[Concatenate[Run, P], R]:
    """A task whose errors are safe to store, and whose arguments and result are neither hashed nor kept."""

    @wraps(function)
    def guarded(run: Run, /, *args: P.args, **kwargs: P.kwargs) -> R:
        with shielded(run.warehouse.paths.last_error):
            return function(run, *args, **kwargs)

    name = function.__name__.replace("_", "-")
    as_task = task(
        name=name,
        task_run_name=name,
        cache_policy=NO_CACHE,
        persist_result=False,
        retries=len(RETRY_SECONDS),
        retry_delay_seconds=RETRY_SECONDS,
        retry_condition_fn=_is_passing,
    )
    return cast(Callable[Concatenate[Run, P], R], as_task(guarded))


@step
def ingest_history(run: Run) -> StagingArea:
    return ingestion.ingest(run, Layout.of(run.study, "history"))


@step
def validate_history(run: Run, staging: StagingArea) -> None:
    get_run_logger().info("History: %s", rows_note(acceptance.validate(run, staging)))


@step
def snapshot(run: Run) -> Snapshot | None:
    return take_snapshot(run)


@step
def train(run: Run, snapshot: Snapshot) -> Candidate | None:
    return modelling.train(snapshot)


@step
def check(run: Run, candidate: Candidate) -> None:
    modelling.check(candidate)
    get_run_logger().info("Weight model: %s", candidate.checks.weight_model)


@step
def export(run: Run, candidate: Candidate) -> None:
    modelling.export(candidate)


@step
def evaluate(run: Run, candidate: Candidate) -> None:
    modelling.evaluate(candidate)


@step
def gate(run: Run, candidate: Candidate) -> None:
    gating.gate(run, candidate)
    if failed := [gate.gate for gate in candidate.gates if not gate.is_passed]:
        get_run_logger().warning("Gates failed: %s", ", ".join(failed))
    for finding in filter(None, (gate.finding for gate in candidate.gates)):
        get_run_logger().warning("%s", finding)


@step
def register(run: Run, candidate: Candidate) -> None:
    modelling.register(run, candidate)
    get_run_logger().info(
        "Registered model %s, trained because %s", run.summary.trained, candidate.lineage.trained_because
    )


@step
def ingest_cases(run: Run) -> StagingArea:
    return scoring.ingest_cases(run)


@step
def validate_cases(run: Run, staging: StagingArea) -> None:
    get_run_logger().info("Cases: %s", rows_note(scoring.validate_cases(run, staging)))


@step
def score(run: Run, rescore: bool) -> Scored | None:
    return scoring.score(run, rescore)


@step
def write_decisions(run: Run, scored: Scored) -> None:
    scoring.write_decisions(run, scored)
    get_run_logger().info("Wrote %d decisions from model %s", run.summary.cases_scored, scored.model_version)


@step
def monitor(run: Run) -> None:
    monitoring.monitor(run)


@step
def publish(run: Run) -> None:
    runs.publish(run)
    for problem in runs.notify(run):
        get_run_logger().warning("%s", problem)
    mark_crashed(run.summary.interrupted_runs)


@step
def report(run: Run) -> None:
    runs.report(run)


@step
def mirror(run: Run) -> None:
    runs.mirror(run)
    if done := run.summary.mirrored:
        get_run_logger().info("Sent %d rows to the database, and removed %d", done.sent, done.removed)
