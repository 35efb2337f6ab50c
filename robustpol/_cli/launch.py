"""Runs a flow from the command line."""

from pathlib import Path
from typing import Literal

from robustpol._base.errors import UsageError
from robustpol._cli.prefect_settings import configure_prefect, start_lock
from robustpol._cli.summary import print_summary
from robustpol._cli.terminal import showing_progress
from robustpol._pipeline.progress import announce
from robustpol._pipeline.run import Summary
from robustpol._study.loading import load_study
from robustpol._study.schema import Study

Flow = Literal["refresh", "score"]


def run_and_summarise(flow: Flow, study_file: Path, rescore: bool, verbose: bool) -> None:
    # A wrong study file is reported before the seconds that Prefect takes to start.
    study = load_study(study_file)
    if flow == "score" and study.cases is None:
        raise UsageError(f"{study.file.name} has no [cases] table, so there is nothing to score. Add one.")
    print_summary(study, run_flow(flow, study, rescore, verbose))


def run_flow(flow: Flow, study: Study, rescore: bool, verbose: bool) -> Summary:
    with showing_progress(is_logging=verbose):
        start_prefect(verbose)
        from robustpol import flows

        return (flows.refresh if flow == "refresh" else flows.score)(str(study.file), rescore)


def start_prefect(verbose: bool) -> None:
    announce("Starting Prefect")
    configure_prefect(verbose)
    from robustpol.flows._client import connect

    with start_lock():
        connect()
