"""The private warehouse, which has one writer, and its published copy, which has any number of readers.

In DuckDB a reader and a writer of one file lock each other out. So the writer publishes a copy by renaming
it into place, and a reader who has the old copy open simply keeps seeing that one.
"""

import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Any

import duckdb

from robustpol._core import (
    FILE_MODE,
    Connection,
    RobustpolError,
    connect,
    create_empty,
    make_folder,
    move_into_place,
    one,
)
from robustpol._storage.erasing.labels import replace_in_models
from robustpol._storage.files.compaction import compact, is_wasteful
from robustpol._storage.files.lock import holding
from robustpol._storage.files.memory import DEFAULT_MEMORY, Memory
from robustpol._storage.files.migrations import format_version, migrate, migrations
from robustpol._storage.files.older import open_older
from robustpol._storage.files.paths import OutputPaths
from robustpol._storage.files.requests import admit_requests
from robustpol._storage.fingerprints import state
from robustpol._storage.recovery.catching_up import catch_up
from robustpol._storage.recovery.journal import Journal, keep_journal, read_journal

# A copy this large is made only so often for the sake of runs that found nothing new.
LARGE_WAREHOUSE_BYTES = 100_000_000
IDLE_PUBLISHING_SECONDS = 3600


# Whoever publishes holds the lock for the time of one copy.
PUBLISHING_WAIT_SECONDS = 600

Review = Callable[[Connection], None]


class Warehouse:
    """The writer's handle. ``connection`` is replaced by each ``publish``, which first has the answers reviewed."""

    def __init__(
        self,
        paths: OutputPaths,
        connection: Connection,
        memory: Memory | None = None,
        is_scratch: bool = False,
        review: Review | None = None,
    ) -> None:
        self._review = review
        self.paths = paths
        self.is_scratch = is_scratch
        self.connection = connection
        self._settings = memory.settings if memory else {}

    def admit_requests(self) -> None:
        admit_requests(self.connection, self.paths)

    def review(self) -> None:
        """Admits the requests to suspend, and reviews the answers. Call before anything leaves the warehouse."""
        self.admit_requests()
        if self._review:
            self._review(self.connection)

    def publish(self, finish: Callable[[Connection], None] | None = None) -> None:
        """Replace the published copy. ``finish`` makes a last change, which counts only if that succeeds."""
        # The review also writes the views of advice anew, whose text may hold an erased label.
        self.review()
        if is_purging := self._awaits_purge():
            self._purge()

        def last_change(connection: Connection) -> None:
            if is_purging:
                connection.execute("UPDATE store.amendments SET awaits_purge = false")
            if finish:
                finish(connection)

        with holding(self.paths.publishing_lock, "publishing", PUBLISHING_WAIT_SECONDS):
            # A suspension may have reached the published copy during the review, and must not be undone.
            self.admit_requests()
            keep_journal(self.paths, self.connection)
            # Without the checkpoint the copy would lack rows, and copying the open file would drop DuckDB's lock.
            self.connection.execute("CHECKPOINT")
            self.connection.close()
            try:
                change = last_change if finish or is_purging else None
                _replace_published(self.paths, self.paths.warehouse, change, self._settings)
            finally:
                self.connection = connect(self.paths.warehouse, **self._settings)
        last_change(self.connection)
        with suppress(OSError):
            create_empty(self.paths.last_published)
            self.paths.last_published.write_text(self._watermark())

    def compact(self) -> None:
        try:
            compact(self.connection, self.paths.warehouse)
        finally:
            self.connection = connect(self.paths.warehouse, **self._settings)

    def compact_if_wasteful(self) -> None:
        # Without room for a second copy, it is left for a later run.
        with suppress(duckdb.IOException, duckdb.FatalException, duckdb.TransactionException):
            if is_wasteful(self.connection, self.paths.warehouse):
                self.compact()

    def _awaits_purge(self) -> bool:
        return bool(one(self.connection, "SELECT count(*) FROM store.amendments WHERE awaits_purge"))

    def _purge(self) -> None:
        """Finishes an erasure. Deleted rows linger in a file's blocks, so every file is made anew or removed."""
        paths = self.paths
        keep_journal(paths, self.connection)
        for file in (paths.last_error, paths.replaced, paths.last_mirrored):
            file.unlink(missing_ok=True)
        for folder in (paths.figures, Path(f"{paths.published}.tmp"), *paths.models.glob(".*.partial")):
            shutil.rmtree(folder, ignore_errors=True)
        if replace_in_models(self.connection, paths.models):
            paths.backtest.unlink(missing_ok=True)
        self.compact()

    def catch_up(self, journal: Journal | None) -> None:
        """Takes over the erasures and suspensions that the warehouse lacks, as it does if it is an older copy.

        An erasure that is not finished, as after a kill, is finished and published.
        """
        catch_up(self.connection, journal)
        self.admit_requests()
        if self._awaits_purge():
            self.publish()

    def can_put_off_publishing(self) -> bool:
        """Whether the published copy is large and recent, and lacks nothing but runs that did nothing."""
        with suppress(OSError):
            status = self.paths.published.stat()
            is_recent = 0 <= time.time() - status.st_mtime < IDLE_PUBLISHING_SECONDS
            if status.st_size > LARGE_WAREHOUSE_BYTES and is_recent:
                return self.paths.last_published.read_text() == self._watermark()
        return False

    def _watermark(self) -> str:
        failures = one(self.connection, "SELECT count(*) FROM store.runs WHERE status = 'failed'")
        return repr((state(self.connection), failures, self.paths.published.stat().st_mtime_ns))


@contextmanager
def open_warehouse(
    folder: Path,
    purpose: str = "a run",
    wait_seconds: float = 0,
    on_wait: Callable[[str], None] = lambda _: None,
    memory: Memory = DEFAULT_MEMORY,
    review: Review | None = None,
) -> Iterator[Warehouse]:
    """Open it as its one writer. ``purpose`` is what a second writer is told that it waits for."""
    paths = OutputPaths(folder)
    with locked(paths, purpose, wait_seconds, on_wait):
        if paths.published.exists() and not paths.warehouse.exists():
            raise RobustpolError(
                f"{paths.warehouse} is missing, and a run would replace the published decisions with none. "
                f"Copy {paths.published} there to carry on, or move it away to start afresh."
            )
        if not paths.warehouse.exists():
            _create(paths)
        warehouse = Warehouse(paths, connect(paths.warehouse, **memory.settings), memory, review=review)
        try:
            warehouse.compact_if_wasteful()
            migrate(warehouse.connection, paths.warehouse)
            warehouse.catch_up(read_journal(paths))
            yield warehouse
            # Nobody waits for it now, and the next writer is spared it. The work is done, whatever happens here.
            with suppress(RobustpolError):
                warehouse.compact_if_wasteful()
        finally:
            warehouse.connection.close()


@contextmanager
def locked(paths: OutputPaths, purpose: str, wait_seconds: float, on_wait: Callable[[str], None]) -> Iterator[None]:
    """The writer's lock on an output folder, which is cleared of what a killed run or restore has left."""
    _make_folders(paths)
    with holding(paths.lock, purpose, wait_seconds, on_wait):
        for leftover in (paths.spill, paths.restoring):
            shutil.rmtree(leftover, ignore_errors=True)
        yield


def barring_refreshes(
    paths: OutputPaths, purpose: str, wait_seconds: float, on_wait: Callable[[str], None]
) -> AbstractContextManager[None]:
    """The lock that lets one refresh or restore go on at a time."""
    _make_folders(paths)
    return holding(paths.refresh_lock, purpose, wait_seconds, on_wait)


def _make_folders(paths: OutputPaths) -> None:
    make_folder(paths.folder)
    make_folder(paths.private, mode=0o700)


def amend_published(paths: OutputPaths, change: Callable[[Connection], None]) -> None:
    """Change the published copy alone, without waiting for the writer. Call with the publishing lock held."""

    def migrated_and_changed(copy: Connection) -> None:
        migrate(copy, paths.published)
        change(copy)

    _replace_published(paths, paths.published, migrated_and_changed, DEFAULT_MEMORY.settings)


def _replace_published(
    paths: OutputPaths, source: Path, change: Callable[[Connection], None] | None, settings: dict[str, Any]
) -> None:
    draft = paths.private / "publishing" / paths.published.name
    shutil.rmtree(draft.parent, ignore_errors=True)
    make_folder(draft.parent)
    try:
        create_empty(draft)
        shutil.copyfile(source, draft)
        if change:
            with connect(draft, **settings) as copy:
                change(copy)
                copy.execute("CHECKPOINT")
        move_into_place(draft, paths.published)
    finally:
        shutil.rmtree(draft.parent, ignore_errors=True)


def _create(paths: OutputPaths) -> None:
    """Under another name first, because DuckDB cannot open a file whose creation was cut short."""
    draft = paths.warehouse.with_suffix(".new")
    draft.unlink(missing_ok=True)
    connect(draft).close()
    draft.chmod(FILE_MODE)
    move_into_place(draft, paths.warehouse)


@contextmanager
def scratch_warehouse(folder: Path) -> Iterator[Warehouse]:
    """An empty warehouse in memory, which touches no file."""
    paths = OutputPaths(folder)
    with connect(temp_directory="") as connection:
        migrate(connection, paths.warehouse)
        yield Warehouse(paths, connection, is_scratch=True)


@contextmanager
def open_published(folder: Path, review: Review | None = None) -> Iterator[Connection]:
    """A copy of an older format has met no ``review``, and gets one in memory."""
    path = OutputPaths(folder).published
    if not path.exists():
        raise RobustpolError(f"Nothing is published at {path} yet. Run `robustpol run` on the study first.")
    with open_copy(path, review) as connection:
        yield connection


@contextmanager
def open_copy(path: Path, review: Review | None = None) -> Iterator[Connection]:
    """Any warehouse file, read-only and in the current format."""
    try:
        connection = connect(path, read_only=True, enable_external_access=False)
    except duckdb.IOException as error:
        if "lock" not in str(error).partition(str(path.parent))[0]:
            raise
        raise RobustpolError(
            f"Another program has {path} open for writing, which locks every reader out. Close it there, and open it "
            "read-only. Changes to that copy are lost at the next run."
        ) from None
    with connection:
        if format_version(connection, path) == max(migrations()):
            yield connection
            return
    with open_older(path, review) as connection:
        yield connection
