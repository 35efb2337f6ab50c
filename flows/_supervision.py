"""Sees to it that a run's work ends in time, and that what it has to say is heard even if it fails."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from prefect import get_run_logger
from prefect.utilities.timeout import timeout

from robustpol._errors import RobustpolError
from robustpol._pipeline.notes import keep_notes
from robustpol._pipeline.run import Run
from robustpol._pipeline.silence import refuse_silence
from robustpol._study.layout import Role
from robustpol.flows import _artifacts as artifacts


@contextmanager
def supervised(run: Run, *roles: Role) -> Iterator[None]:
    """``roles`` are the sources that the flow reads. A silent one fails the run, but only once its work is done."""
    try:
        with _time_limit(run.study.run_timeout_seconds):
            yield
        refuse_silence(run.study, run.connection, roles)
    except Exception:
        # The first cause matters more than a fault in telling of it, as on a full disk.
        with suppress(Exception):
            _tell(run)
        raise
    _tell(run)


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
    notes, logger = keep_notes(run), get_run_logger()
    for note in notes:
        (logger.warning if note.is_serious else logger.info)("%s", note.text)
    artifacts.show_notes(run, notes)
