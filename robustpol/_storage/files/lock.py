"""The lock that makes a study's writer the only one. The operating system frees it if its holder dies."""

import os
import socket
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path

from filelock import FileLock, Timeout

from robustpol._core import FILE_MODE, LockedError, create_empty


@contextmanager
def holding(
    path: Path, purpose: str, wait_seconds: float, on_wait: Callable[[str], None] = lambda _: None
) -> Iterator[None]:
    lock, note = FileLock(path, mode=FILE_MODE), path.with_suffix(".holder")

    def holder() -> str:
        with suppress(OSError):
            return note.read_text(encoding="utf-8") or "another run"
        return "another run"

    try:
        lock.acquire(timeout=0)
    except Timeout:
        on_wait(f"Waiting for {holder()}")
        try:
            lock.acquire(timeout=wait_seconds)
        except Timeout:
            raise LockedError(
                f"The study is locked by {holder()}. Try again when that has finished, or raise lock_wait_seconds."
            ) from None
    try:
        since = datetime.now().astimezone().isoformat(sep=" ", timespec="seconds")
        with suppress(OSError):
            create_empty(note)
            note.write_text(
                f"{purpose}, process {os.getpid()} on {socket.gethostname()}, since {since}", encoding="utf-8"
            )
        yield
    finally:
        lock.release()


def is_held(path: Path) -> bool:
    try:
        with FileLock(path, mode=FILE_MODE, timeout=0):
            return False
    except Timeout:
        return True
