"""Sees to it that a run's work ends in time, and that what it has to say is heard even if it fails."""

import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from threading import current_thread, main_thread
from types import FrameType
from uuid import UUID

from prefect import get_client, get_run_logger
from prefect.exceptions import ObjectNotFound
from prefect.states import Crashed
from prefect.utilities.timeout import timeout

from robustpol._core import RobustpolError
from robustpol._pipeline import Run, keep_notes, refuse_silence
from robustpol._study import Role


@contextmanager
def supervised(run: Run, *roles: Role) -> Iterator[None]:
    """Limits a run's time and keeps its notes. A silent source among ``roles`` fails it once its work is done."""
    try:
        with _cancellable(run), _time_limit(run.study.run_timeout_seconds):
            yield
        refuse_silence(run.study, run.connection, roles)
    except BaseException:
        # The first cause matters more than a fault in telling of it, as on a full disk.
        with suppress(Exception):
            _tell(run)
        raise
    _tell(run)


def mark_crashed(run_ids: list[str]) -> None:
    """A killed process cannot tell Prefect, whose UI would show it running for ever."""
    for run_id in run_ids:
        with get_client(sync_client=True) as client, suppress(ObjectNotFound):
            if (state := client.read_flow_run(UUID(run_id)).state) and not state.is_final():
                client.set_flow_run_state(
                    run_id, Crashed(message="The process died. A later run took over."), force=True
                )


@contextmanager
def _cancellable(run: Run) -> Iterator[None]:
    """Lets a signal end a run as cancelled. Inside a query, DuckDB would swallow what it raises, and go on working."""
    handlers = {number: signal.getsignal(number) for number in (signal.SIGTERM, signal.SIGINT)}
    earlier = {k: own for k, own in handlers.items() if callable(own) and current_thread() is main_thread()}
    raised: list[BaseException] = []

    def stop(number: int, frame: FrameType | None) -> None:
        try:
            earlier[signal.Signals(number)](number, frame)
        except BaseException as cancellation:
            raised.append(cancellation)
            run.deadline = 0
            if run.is_writer:
                run.connection.interrupt()
            raise

    for number in earlier:
        signal.signal(number, stop)
    try:
        yield
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)
        if raised:
            raise raised[0] from None


@contextmanager
def _time_limit(seconds: float) -> Iterator[None]:
    deadline = time.monotonic() + seconds
    try:
        with timeout(seconds):
            yield
    except Exception:
        # A library that is interrupted may raise an error of its own, so the clock tells the cause.
        if time.monotonic() < deadline:
            raise
        raise RobustpolError(
            f"The run was stopped after {seconds:g} seconds, and the next one takes up its work. Look for a source "
            "that does not answer, or raise run_timeout_seconds."
        ) from None


def _tell(run: Run) -> None:
    logger = get_run_logger()
    for note in keep_notes(run):
        (logger.warning if note.is_serious else logger.info)("%s", note.text)
