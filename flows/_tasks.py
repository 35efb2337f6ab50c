"""The library's steps as Prefect tasks. They log counts and versions, never a row's content."""

from collections.abc import Callable
from functools import wraps
from typing import Concatenate, ParamSpec, TypeVar, cast

from prefect import get_run_logger, task
from prefect.cache_policies import NO_CACHE

from robustpol._pipeline import acceptance, ingestion, modelling, scoring
from robustpol._pipeline import run as runs
from robustpol._pipeline.faults import shielded
from robustpol._pipeline.ingestion import Intake
from robustpol._pipeline.modelling import Candidate
from robustpol._pipeline.run import Run

P = ParamSpec("P")
R = TypeVar("R")


def step(function: Callable[Concatenate[Run, P], R]) -> Callable[Concatenate[Run, P], R]:
    """A task whose errors are safe to store, and whose arguments and result are neither hashed nor kept."""

    @wraps(function)
    def guarded(run: Run, *args: P.args, **kwargs: P.kwargs) -> R:
        with shielded(run.warehouse.paths.last_error):
            return function(run, *args, **kwargs)

    as_task = task(name=function.__name__.replace("_", "-"), cache_policy=NO_CACHE, persist_result=False)
    return cast(Callable[Concatenate[Run, P], R], as_task(guarded))


@step
def ingest_history(run: Run) -> Intake:
    return ingestion.ingest(run, "history")


@step
def validate_history(run: Run, staged: Intake) -> None:
    get_run_logger().info("History: %s", acceptance.validate(run, staged))


@step
def train(run: Run) -> Candidate | None:
    return modelling.train(run)


@step
def check(run: Run, candidate: Candidate) -> None:
    modelling.check(run, candidate)
    get_run_logger().info("Weight model: %s", candidate.checks.weight_model)


@step
def export(run: Run, candidate: Candidate) -> None:
    modelling.export(run, candidate)
    get_run_logger().info("ONNX differs from scikit-learn by at most %.1e", candidate.exported.difference)


@step
def register(run: Run, candidate: Candidate) -> None:
    modelling.register(run, candidate)
    get_run_logger().info("Registered model %s", run.summary.trained)


@step
def ingest_cases(run: Run) -> Intake:
    scoring.live_model(run)
    return ingestion.ingest(run, "cases")


@step
def validate_cases(run: Run, staged: Intake) -> None:
    get_run_logger().info("Cases: %s", acceptance.validate(run, staged))


@step
def score(run: Run, rescore: bool) -> str | None:
    return scoring.score(run, rescore)


@step
def write_decisions(run: Run, model_version: str) -> None:
    scoring.write_decisions(run, model_version)
    get_run_logger().info("Wrote %d decisions from model %s", run.summary.cases_scored, model_version)


@step
def publish(run: Run) -> None:
    runs.publish(run)
