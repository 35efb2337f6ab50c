"""The two flows."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import Any

from prefect import flow
from prefect.context import TagsContext
from prefect.runtime import flow_run

from robustpol._core import RobustpolError
from robustpol._pipeline import Run, Summary, can_score, is_mirror_owed, is_still_valid, unlocked
from robustpol._study import load_study
from robustpol.flows import _tasks as tasks
from robustpol.flows._cluster import spreading
from robustpol.flows._summary import summarised_run
from robustpol.flows._supervision import supervised

ARRIVAL_TAG = "arrival"


def _run_name() -> str:
    parameters: dict[str, Any] = flow_run.parameters
    try:
        study = load_study(parameters["study_file"]).name
    except RobustpolError:
        study = Path(parameters["study_file"]).name
    return f"{study} {str(flow_run.flow_name).removeprefix('robustpol-')} {datetime.now():%Y-%m-%d %H:%M}"


@flow(name="robustpol-refresh", flow_run_name=_run_name, persist_result=False)
def refresh(study_file: str, rescore: bool = False) -> Summary:
    """Take in new records and cases, train if the history, the settings or the learner changed, score and publish."""
    with summarised_run(study_file, "refresh") as run, spreading(run.study.dask):
        with supervised(run, "history", "cases"):
            # Whatever fails, the review must know of alarms and of the patients' latest values.
            with _on_failure(run, _take_in_cases), _on_failure(run, tasks.monitor):
                tasks.validate_history(run, tasks.ingest_history(run))
                tasks.monitor(run)
                # An alarm is published at once, and does not wait for a training.
                if not run.summary.raised_alarm:
                    _learn(run)
            _decide(run, rescore)
        _share(run)
    return run.summary


@flow(name="robustpol-score", flow_run_name=_run_name, persist_result=False)
def score(study_file: str, rescore: bool = False) -> Summary:
    """Take in new cases, score them with the live model and publish."""
    with summarised_run(study_file, "score") as run, spreading(run.study.dask), _untagged_tasks():
        with supervised(run, "cases"):
            _decide(run, rescore)
        _share(run)
    return run.summary


def _untagged_tasks() -> TagsContext:
    """A task with a tag first asks the server for a slot, and that can take seconds while its database is busy."""
    inherited = TagsContext.get().current_tags
    return TagsContext(current_tags=set() if ARRIVAL_TAG in inherited else inherited)


@contextmanager
def _on_failure(run: Run, step: Callable[[Run], object]) -> Iterator[None]:
    """Takes a further step after a failure, while there is time. The first failure is the one that is raised."""
    try:
        yield
    except RobustpolError:
        with suppress(RobustpolError):
            if run.is_writer and time.monotonic() < run.deadline:
                step(run)
        raise


def _learn(run: Run) -> None:
    if not (snapshot := tasks.snapshot(run)):
        return
    with unlocked(run):
        if candidate := tasks.train(run, snapshot):
            tasks.check(run, candidate)
            tasks.export(run, candidate)
            tasks.evaluate(run, candidate)
    if candidate and is_still_valid(run, snapshot):
        tasks.gate(run, candidate)
        tasks.register(run, candidate)


def _take_in_cases(run: Run) -> bool:
    """Returns whether there is a model to score them."""
    if has_model := can_score(run):
        tasks.validate_cases(run, tasks.ingest_cases(run))
    return has_model


def _decide(run: Run, rescore: bool) -> None:
    if _take_in_cases(run) and (scored := tasks.score(run, rescore)):
        tasks.write_decisions(run, scored)


def _share(run: Run) -> None:
    """Someone may be waiting for the advice in the mirror, and the report takes long to draw."""
    tasks.publish(run)
    if is_mirror_owed(run.study, run.connection):
        tasks.mirror(run)
    tasks.report(run)
