"""Runs a flow from the command line."""

from collections.abc import Callable
from pathlib import Path
from typing import Literal, TypeVar

from robustpol._cli.prefect_settings import configure_prefect, start_lock
from robustpol._cli.summary import print_summary
from robustpol._cli.terminal import showing_progress
from robustpol._core import UsageError
from robustpol._pipeline import Summary, announce
from robustpol._study import Study, check_cluster, load_study

Flow = Literal["refresh", "score"]
Result = TypeVar("Result")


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


def run_spread(command: str, name: str, dask: str | None, work: Callable[[], Result]) -> Result:
    """On a Dask cluster if ``dask`` names one, and otherwise here, without Prefect."""
    if not dask:
        return work()
    try:
        check_cluster(dask)
    except ValueError as error:
        raise UsageError(f"--dask: {error}.") from None
    start_prefect(verbose=False)
    from robustpol.flows._on_cluster import on_cluster

    return on_cluster(command, name, dask, work)


def start_prefect(verbose: bool) -> None:
    announce("Starting Prefect")
    configure_prefect(verbose)
    from robustpol.flows._client import connect

    with start_lock():
        connect()
