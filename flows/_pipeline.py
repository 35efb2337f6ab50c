"""The two flows."""

from prefect import flow
from prefect.runtime import flow_run

from robustpol._pipeline.run import Run, Summary, open_run
from robustpol._study.loading import load_study
from robustpol.flows import _tasks as tasks


@flow(name="robustpol-refresh", persist_result=False)
def refresh(study_file: str, rescore: bool = False) -> Summary:
    """Take in new records and cases, train if the history or the settings changed, score and publish."""
    with open_run(load_study(study_file), "refresh", flow_run.id) as run:
        tasks.validate_history(run, tasks.ingest_history(run))
        if candidate := tasks.train(run):
            tasks.check(run, candidate)
            tasks.export(run, candidate)
            tasks.register(run, candidate)
        _decide(run, rescore)
    return run.summary


@flow(name="robustpol-score", persist_result=False)
def score(study_file: str, rescore: bool = False) -> Summary:
    """Take in new cases, score them with the live model and publish."""
    with open_run(load_study(study_file), "score", flow_run.id) as run:
        _decide(run, rescore)
    return run.summary


def _decide(run: Run, rescore: bool) -> None:
    tasks.validate_cases(run, tasks.ingest_cases(run))
    if model_version := tasks.score(run, rescore):
        tasks.write_decisions(run, model_version)
    tasks.publish(run)
