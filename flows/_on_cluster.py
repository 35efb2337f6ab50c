"""Runs a command's work as a flow, so that its pieces can go to a Dask cluster as tasks."""

from collections.abc import Callable
from typing import TypeVar

from prefect import flow

from robustpol._pipeline import shielded
from robustpol.flows._cluster import spreading

Result = TypeVar("Result")


def on_cluster(command: str, name: str, setting: str, work: Callable[[], Result]) -> Result:
    @flow(name=f"robustpol-{command}", flow_run_name=name, persist_result=False)
    def spread_work() -> None:
        with shielded(), spreading(setting):
            results.append(work())

    # Prefect walks through what a flow returns.
    results: list[Result] = []
    spread_work()
    return results[0]
