"""Spreads pieces of work over a Dask cluster, each as a Prefect task."""

import logging
import pickle
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import copy_context
from functools import cached_property, partial
from itertools import count
from typing import Any, cast

import cloudpickle
from prefect import get_client, task
from prefect.cache_policies import NO_CACHE
from prefect.settings import PREFECT_API_URL, temporary_settings

from robustpol._core import (
    Piece,
    Result,
    RobustpolError,
    cores,
    import_extra,
    in_order,
    library_versions,
    on_one_core,
    spreading_over,
    turn_off_telemetry,
)
from robustpol._pipeline import announce, shielded

# How long a cluster may be unreachable, or have no worker, while a run holds the study's lock.
PATIENCE_SECONDS = 60.0


@contextmanager
def spreading(setting: str | None) -> Iterator[None]:
    """Spreads work over the study's ``dask``, if any. Nothing is imported or started until there is work."""
    with ExitStack() as stack, spreading_over(_Dask(setting, stack) if setting else None):
        yield


class _Parcel:
    """Patient data in transit. Prefect would walk through a bare argument, and Dask prints one in its log."""

    def __init__(self, content: object) -> None:
        self._bytes, self._versions = cloudpickle.dumps(content), library_versions()

    def open(self) -> Any:
        own = library_versions()
        if others := [f"{name} {theirs}" for name, theirs in self._versions.items() if theirs != own.get(name)]:
            raise RobustpolError(
                f"A Dask worker lacks {', '.join(others)}, and might give other numbers. Install the same versions "
                "on every worker."
            )
        return pickle.loads(self._bytes)


def _do(parcel: _Parcel) -> _Parcel:
    with shielded():
        return _Parcel(on_one_core(*parcel.open()))


class _Dask:
    def __init__(self, setting: str, stack: ExitStack) -> None:
        self._setting, self._stack = setting, stack
        # Pieces are submitted as from the flow. From a task, Prefect would send its arguments along: the warehouse.
        self._in_flow = copy_context()

    def map(self, name: str, work: Callable[[Piece], Result], pieces: Iterable[Piece]) -> Iterator[Result]:
        numbers = count(1)

        def submit(piece: Piece) -> Callable[[], Result]:
            run_name = f"{name}-{next(numbers)}"
            as_task = task(name=name, task_run_name=run_name, cache_policy=NO_CACHE, persist_result=False)(_do)
            # A worker that is not told of the embedded server would start one of its own.
            with temporary_settings({PREFECT_API_URL: self._api_url}), warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                future = self._runner.submit(as_task, {"parcel": _Parcel((work, piece))})
            return cast(Callable[[], Result], partial(self._wait_for, future))

        # Twice the threads, so that a worker finds its next piece waiting.
        return in_order(
            lambda piece: self._in_flow.run(submit, piece), pieces, ahead=lambda: 2 * max(self._threads(), 1)
        )

    @cached_property
    def _api_url(self) -> str:
        with get_client(sync_client=True) as client:
            return str(client.api_url)

    @cached_property
    def _runner(self) -> Any:
        runner_class = import_extra("prefect_dask", "dask", "The setting dask").DaskTaskRunner
        announce("Starting Dask" if self._setting == "local" else "Connecting to Dask")
        logging.getLogger("distributed").setLevel(logging.CRITICAL)
        where: dict[str, Any] = {"address": self._setting}
        if self._setting == "local":
            where = {"cluster_kwargs": _local_cluster()}
        runner = self._stack.enter_context(runner_class(**where, client_kwargs={"timeout": PATIENCE_SECONDS}))
        try:
            with warnings.catch_warnings(action="ignore"):
                client = runner.client
        except (OSError, RuntimeError, TypeError):
            raise RobustpolError(
                f"The Dask cluster '{self._setting}' cannot be reached. Check that its scheduler runs and, for tls://, "
                "Dask's certificate settings. Without the setting dask, the work is done here."
            ) from None
        # The cluster's processes import Prefect before any of robustpol's own code runs.
        with suppress(ImportError):
            client.run_on_scheduler(turn_off_telemetry)
            client.run(turn_off_telemetry)
        return runner

    def _threads(self) -> int:
        try:
            return sum(self._runner.client.nthreads().values())
        except (OSError, AttributeError, RuntimeError):
            return 0

    def _wait_for(self, future: Any) -> Any:
        """Dask gives a dead worker's pieces to another, but would wait for ever where there is none."""
        last_seen = time.monotonic()
        while time.monotonic() - last_seen < PATIENCE_SECONDS:
            try:
                future.wrapped_future.result(timeout=1)
            except TimeoutError:
                last_seen = time.monotonic() if self._threads() else last_seen
            except Exception as error:
                raise RobustpolError(
                    f"The Dask cluster failed with {type(error).__name__}. Check that its scheduler runs, and that its "
                    f"workers have robustpol and enough memory, and can reach Prefect at {self._api_url}."
                ) from None
            else:
                return future.result().open()
        raise RobustpolError(
            f"The Dask cluster has had no worker for {PATIENCE_SECONDS:g} s. Start one, or remove the setting dask."
        )


def _local_cluster() -> dict[str, Any]:
    """Anyone who can talk to a Dask scheduler can run code through it, so it gets a key that only this run has."""
    return {
        "n_workers": cores(),
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "security": True,
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
        "worker_dashboard_address": None,
        # Without a limit a worker never moves patient data to a temporary folder.
        "memory_limit": 0,
        "silence_logs": logging.CRITICAL,
    }
