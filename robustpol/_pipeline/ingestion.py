"""Ingest: stage whatever the study's sources hold that has not been read."""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from robustpol._base.errors import InputError
from robustpol._base.messages import listing
from robustpol._ledger.deliveries import stored_spellings
from robustpol._ledger.erased import is_erased_in_source
from robustpol._ledger.receipts import Receipts
from robustpol._pipeline.joining import Join
from robustpol._pipeline.progress import announce
from robustpol._pipeline.readings import note_remarks
from robustpol._pipeline.run import Run
from robustpol._sources.digests import content_hashes
from robustpol._sources.discovery import SourceFile, find_files, passed_over
from robustpol._sources.settling import has_settled, stamp
from robustpol._storage.layouts import current_layout, find_layout, load_layout, unpacked_features
from robustpol._study.layout import Layout
from robustpol._study.sources import Source
from robustpol._system.files import create_empty

if TYPE_CHECKING:
    from robustpol._formats.table import Table
    from robustpol._staging.doubts import Usual
    from robustpol._staging.stage import Staged


@dataclass(frozen=True)
class Delivery:
    source: str
    content_hash: str
    staged: "Staged"


class Intake:
    """The new deliveries of one role, staged. Not a dataclass, so that Prefect does not walk through it.

    ``seen`` gives the content of all that the source now holds, by name. It lacks files that are ``being_written``.
    In ``check``, ``joined`` has the first rows of a query over [tables], which is too slow to run twice.
    """

    def __init__(self, run: Run, layout: Layout) -> None:
        self.layout = layout
        self.layout_id = find_layout(run.connection, self.layout)
        self.receipts = Receipts(run.connection, layout.role)
        self.deliveries: list[Delivery] = []
        self.seen: dict[str, str] = {}
        self.being_written = False
        self.joined: Table | None = None
        self.is_erased = is_erased_in_source(run.connection, layout)
        self.spellings = stored_spellings(run.connection, run.study.reading.case_sensitive)
        self._connection = run.connection

    @cached_property
    def usual(self) -> "Usual":
        """Some numbers of the stored history. After an edit to the study, its first delivery takes their place."""
        from robustpol._staging.doubts import samples_of

        history_id = current_layout(self._connection, "history")
        if history_id is None or (self.layout.role == "history" and self.layout_id is None):
            return {}
        history = load_layout(self._connection, history_id)
        columns = {name: sql for name, sql in unpacked_features(history).items() if name in history.numeric}
        return samples_of(self._connection, "store.current_records", columns | {str(history.outcome): "outcome"})

    def stage(self, table: "Table") -> "Staged":
        from robustpol._staging.stage import stage

        return stage(self._connection, table, self.layout, self.spellings, self.is_erased, self.usual)

    def review(self, file: SourceFile, usual: "Usual") -> "Staged":
        """Stages a file again and learns nothing from it. The stored history has its own numbers, so is no measure."""
        from robustpol._staging.stage import stage

        return stage(self._connection, self.open(file), self.layout, deepcopy(self.spellings), self.is_erased, usual)

    def open(self, file: SourceFile) -> "Table":
        from robustpol._formats.readers import open_table

        return open_table(file.path, self.layout.reading, [s.column for s in self.layout.source_slots], file.member)


def ingest(run: Run, layout: Layout) -> Intake:
    intake, source = Intake(run, layout), run.study.source_of(layout.role)
    if source and source.source:
        _ingest_files(run, intake, source)
    elif source and source.url_env:
        _ingest_query(run, intake, source)
    elif source:
        _ingest_tables(run, intake, source)
    return intake


def sample_tables(run: Run, intake: Intake, most: int) -> Iterator["Table"]:
    """Some of what the source holds, evenly spread, to look at and not to store."""
    from robustpol._formats.database import Digest, open_query

    study, source = run.study, run.study.source_of(intake.layout.role)
    if source and source.source:
        files = find_files(source.description, study.folder, study.output_folder)
        yield from map(intake.open, files[:: len(files) // most + 1])
    elif source and source.url_env and source.query:
        with open_query(source.url_env, source.query, Digest(), source.query_timeout_seconds) as table:
            yield table
    elif intake.joined:
        yield intake.joined


@contextmanager
def refusing(source: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{source} is refused: {error}") from None


def _ingest_files(run: Run, intake: Intake, source: Source) -> None:
    study, layout = run.study, intake.layout
    files = find_files(source.description, study.folder, study.output_folder)
    if not files:
        run.summary.notes.append(f"No file matches the {layout.role} source '{source.source}'.")
    if others := passed_over(source.description, study.folder):
        run.summary.notes.append(
            f"In '{source.source}', {listing(others)} is not read. If it is an extract, give the source as a glob."
        )
    unread, released, stamps = {}, {}, [stamp(file.path) for file in files]
    memory = None if run.warehouse.is_scratch else run.warehouse.paths.digests(layout.role)
    for file, seen, content_hash in zip(files, stamps, content_hashes(files, memory), strict=True):
        intake.seen[file.name] = content_hash
        # Of two copies, the one under a known name tells what it is a new version of.
        is_spare = content_hash in unread and file.name not in intake.receipts.by_name
        if not is_spare and not intake.receipts.has(intake.layout_id, file.name, content_hash, source.snapshot):
            unread[content_hash] = file, seen
        elif not is_spare and intake.receipts.is_from_first_release(content_hash):
            released[content_hash] = file, seen
    if released:
        misread = _misread(run, intake, {content_hash: file for content_hash, (file, _) in released.items()})
        unread = {content_hash: released[content_hash] for content_hash in misread} | unread

    def arrival(content_hash: str) -> float:
        return intake.receipts.arrival(unread[content_hash][0].name, content_hash)

    # Sources that are read again keep their order, so that corrections still come last.
    for content_hash in list(unread) if intake.layout_id else sorted(unread, key=arrival):
        (file, seen), staged = unread[content_hash], None
        announce(f"Reading {file.name}")
        if has_settled(file.path, seen, source.settle_seconds):
            try:
                with refusing(file.name):
                    staged = intake.stage(intake.open(file))
            except InputError:
                if stamp(file.path) == seen:
                    raise
        if staged and stamp(file.path) == seen:
            intake.deliveries.append(Delivery(file.name, content_hash, staged))
            note_remarks(run, file.name, staged.remarks)
        else:
            intake.being_written = True
            intake.seen = {name: content for name, content in intake.seen.items() if content != content_hash}
            run.summary.notes.append(f"{file.name} is still being written, and is left for the next run.")


def _misread(run: Run, intake: Intake, files: dict[str, SourceFile]) -> list[str]:
    """Of the files that the first release read, by content, those that now read otherwise. Each is looked at once."""
    memory, misread = run.warehouse.paths.reviewed, []
    reviewed = memory.read_text().split() if memory.exists() else []
    usual: Usual = {}
    for content_hash, file in files.items():
        if content_hash in reviewed:
            continue
        announce(f"Reviewing {file.name}")
        try:
            staged = intake.review(file, usual)
        except InputError as error:
            run.warn(f"{file.name} was read by an earlier version, and would now be refused: {error}")
            continue
        run.connection.execute(f"DROP TABLE {staged.table}")
        if staged.remarks.changes:
            run.warn(f"{file.name} is read again, since an earlier version read it otherwise.")
            misread.append(content_hash)
        else:
            note_remarks(run, file.name, staged.remarks)
            reviewed.append(content_hash)
            create_empty(memory)
            memory.write_text("\n".join(reviewed))
    return misread


def _ingest_tables(run: Run, intake: Intake, source: Source) -> None:
    join, name, staged = Join(run, intake.layout, source), source.description, None
    if intake.receipts.has(intake.layout_id, name, join.content_hash, source.snapshot):
        intake.seen[name] = join.content_hash
        return
    if not (busy := join.unsettled()):
        from robustpol._formats.table import first_rows

        try:
            with refusing(f"The {intake.layout.role} {name}"), join.result() as table:
                staged = intake.stage(table)
                intake.joined = first_rows(table) if run.warehouse.is_scratch else None
        except InputError:
            if not join.changed():
                raise
    if busy := busy or join.changed():
        intake.being_written = True
        run.summary.notes.append(f"{busy.name} is still being written, so the {name} is left for the next run.")
    elif staged:
        intake.seen[name] = join.content_hash
        intake.deliveries.append(Delivery(name, join.content_hash, staged))
        note_remarks(run, name, staged.remarks)


def _ingest_query(run: Run, intake: Intake, source: Source) -> None:
    from robustpol._formats.database import Digest, open_query

    assert source.url_env
    assert source.query
    name, digest = source.description, Digest()
    announce(f"Running the {intake.layout.role} query")
    seconds = min(source.query_timeout_seconds, run.study.run_timeout_seconds)
    with refusing(f"The {name}"), open_query(source.url_env, source.query, digest, seconds) as table:
        staged = intake.stage(table)
    intake.seen[name] = str(digest)
    if intake.receipts.has(intake.layout_id, name, str(digest), source.snapshot):
        run.connection.execute(f"DROP TABLE {staged.table}")
    else:
        intake.deliveries.append(Delivery(name, str(digest), staged))
        note_remarks(run, name, staged.remarks)
