"""Runs an experiment as a flow, so that its runs can go to a Dask cluster as tasks."""

from collections.abc import Callable
from typing import TypeVar

from prefect import flow

from robustpol.flows._cluster import spreading

Result = TypeVar("Result")


def on_cluster(name: str, setting: str, experiment: Callable[[], Result]) -> Result:
    @flow(name="robustpol-reproduce", flow_run_name=name, persist_result=False)
    def reproduce() -> Result:
        with spreading(setting):
            return experiment()

    return reproduce()
