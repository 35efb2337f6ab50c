"""The private warehouse, which has one writer, and its published copy, which has any number of readers.

In DuckDB a reader and a writer of one file lock each other out. So the writer publishes a copy by renaming
it into place, and a reader who has the old copy open simply keeps seeing that one.
"""

import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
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
from robustpol._storage.files.compaction import compact, is_wasteful
from robustpol._storage.files.lock import holding
from robustpol._storage.files.memory import DEFAULT_MEMORY, Memory
from robustpol._storage.files.migrations import format_version, migrate, migrations
from robustpol._storage.files.older import open_older
from robustpol._storage.files.paths import OutputPaths
from robustpol._storage.files.requests import admit_requests
from robustpol._storage.fingerprints import state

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
        self.review()
        with holding(self.paths.publishing_lock, "publishing", PUBLISHING_WAIT_SECONDS):
            # A suspension may have reached the published copy during the review, and must not be undone.
            self.admit_requests()
            # Without the checkpoint the copy would lack rows, and copying the open file would drop DuckDB's lock.
            self.connection.execute("CHECKPOINT")
            self.connection.close()
            try:
                _replace_published(self.paths, self.paths.warehouse, finish, self._settings)
            finally:
                self.connection = connect(self.paths.warehouse, **self._settings)
        if finish:
            finish(self.connection)
        with suppress(OSError):
            create_empty(self.paths.last_published)
            self.paths.last_published.write_text(self._watermark())

    def compact(self) -> None:
        try:
            compact(self.connection, self.paths.warehouse)
        finally:
            self.connection = connect(self.paths.warehouse, **self._settings)

    def purge(self) -> None:
        """Finish an erasure, if one awaits it. Deleted rows linger in a file's blocks, so every file is made anew."""
        if not one(self.connection, "SELECT count(*) FROM store.amendments WHERE awaits_purge"):
            return
        self.paths.last_error.unlink(missing_ok=True)
        for cache in (self.paths.figures, f"{self.paths.published}.tmp"):
            shutil.rmtree(cache, ignore_errors=True)
        self.compact()
        self.publish(_mark_purged)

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
    make_folder(folder)
    make_folder(paths.private, mode=0o700)
    with holding(paths.lock, purpose, wait_seconds, on_wait):
        if paths.published.exists() and not paths.warehouse.exists():
            raise RobustpolError(
                f"{paths.warehouse} is missing, and a run would replace the published decisions with none. "
                f"Copy {paths.published} there to carry on, or move it away to start afresh."
            )
        if not paths.warehouse.exists():
            _create(paths)
        # What DuckDB had moved out of memory when a run was killed.
        shutil.rmtree(paths.spill, ignore_errors=True)
        warehouse = Warehouse(paths, connect(paths.warehouse, **memory.settings), memory, review=review)
        try:
            if is_wasteful(warehouse.connection, paths.warehouse):
                # Without room for a second copy, it is left for a later run.
                with suppress(duckdb.IOException, duckdb.FatalException, duckdb.TransactionException):
                    warehouse.compact()
            migrate(warehouse.connection, paths.warehouse)
            warehouse.admit_requests()
            warehouse.purge()
            yield warehouse
        finally:
            warehouse.connection.close()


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


def _mark_purged(connection: Connection) -> None:
    connection.execute("UPDATE store.amendments SET awaits_purge = false")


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
