"""Ingest: stage whatever the study's sources hold that has not been read."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from datetime import UTC, datetime
from functools import cached_property, partial
from typing import TYPE_CHECKING

from robustpol._core import InputError, RefusalError, listing
from robustpol._ingest import (
    Arrival,
    DeliveryLog,
    SourceFile,
    Stamp,
    content_hashes,
    find_files,
    has_settled,
    identify,
    in_order_of_arrival,
    is_erased_in_source,
    passed_over,
    stamp,
    stored_spellings,
)
from robustpol._pipeline.deliveries.joining import Join
from robustpol._pipeline.deliveries.readings import note_remarks
from robustpol._pipeline.deliveries.rereading import Rereading
from robustpol._pipeline.progress import announce
from robustpol._pipeline.run import Run
from robustpol._storage import current_layout, find_layout, load_layout, unpacked_features
from robustpol._study import Layout, Source

if TYPE_CHECKING:
    from robustpol._ingest import Baseline, Staged, Table

# A query whose result is unchanged renews its cases once this share of valid_for_hours has passed.
RENEWAL_SHARE = 0.05


class StagingArea:
    """The new deliveries of one role, staged. Not a dataclass, so that Prefect does not walk through it.

    ``seen`` gives all that the source now holds, by name. It lacks files that are ``being_written``.
    In ``check``, ``joined`` has the first rows of a query over [tables], which is too slow to run twice.
    """

    def __init__(self, run: Run, layout: Layout) -> None:
        self.layout = layout
        self.layout_id = find_layout(run.connection, self.layout)
        self.log = DeliveryLog(run.connection, layout.role)
        self.rereading = Rereading(run, self.log)
        self.deliveries: dict[Arrival, Staged] = {}
        self.seen: dict[str, Arrival] = {}
        self.being_written = False
        self.joined: Table | None = None
        self.is_erased = is_erased_in_source(run.connection, layout)
        self.spellings = stored_spellings(run.connection, run.study.reading.case_sensitive)
        self._connection = run.connection

    @cached_property
    def baseline(self) -> "Baseline":
        """Some numbers of the stored history. After an edit to the study, its first delivery takes their place."""
        from robustpol._ingest import samples_of

        history_id = current_layout(self._connection, "history")
        if history_id is None or (self.layout.role == "history" and self.layout_id is None):
            return {}
        history = load_layout(self._connection, history_id)
        columns = {name: sql for name, sql in unpacked_features(history).items() if name in history.numeric}
        return samples_of(self._connection, "store.current_records", columns | {str(history.outcome): "outcome"})

    def identify(self, found: list[Arrival]) -> list[Arrival]:
        return identify(self.log, found) if self.layout.role == "cases" else found

    def has(self, arrival: Arrival, source: Source) -> bool:
        return self.log.has(self.layout_id, arrival.source, arrival.content_hash, source.snapshot)

    def stage(self, table: "Table", trial: "Baseline | None" = None) -> "Staged":
        """Stages a table. A ``trial`` learns no spelling, and has its own baseline in place of the stored history."""
        from robustpol._ingest import stage

        spellings, baseline = (self.spellings, self.baseline) if trial is None else (deepcopy(self.spellings), trial)
        return stage(self._connection, table, self.layout, spellings, self.is_erased, baseline)

    def open(self, file: SourceFile) -> "Table":
        from robustpol._ingest import open_table

        return open_table(file.path, self.layout.reading, [s.column for s in self.layout.source_slots], file.member)


def ingest(run: Run, layout: Layout) -> StagingArea:
    staging, source = StagingArea(run, layout), run.study.source_of(layout.role)
    if source and source.source:
        _ingest_files(run, staging, source)
    elif source and source.url_env:
        _ingest_query(run, staging, source)
    elif source:
        _ingest_tables(run, staging, source)
    return staging


def sample_tables(run: Run, staging: StagingArea, most: int) -> Iterator["Table"]:
    """Some of what the source holds, evenly spread, to look at and not to store."""
    from robustpol._ingest import Digest, open_query

    study, source = run.study, run.study.source_of(staging.layout.role)
    if source and source.source:
        files = find_files(source.description, study.folder, study.output_folder)
        yield from map(staging.open, files[:: len(files) // most + 1])
    elif source and source.url_env and source.query:
        with open_query(source.url_env, source.query, Digest(), source.query_timeout_seconds) as table:
            yield table
    elif staging.joined:
        yield staging.joined


@contextmanager
def refusing(source: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        refusal = RefusalError(f"{source} is refused: {error}")
        refusal.source = source
        raise refusal from None


def found_files(run: Run, staging: StagingArea, files: list[SourceFile]) -> Iterator[tuple[SourceFile, Stamp, Arrival]]:
    """Each file, with its size and time from before it was hashed, and the delivery that it is."""
    stamps = [stamp(file.path) for file in files]
    memory = None if run.warehouse.is_scratch else run.warehouse.paths.digests(staging.layout.role)
    found = zip(files, content_hashes(files, memory), stamps, strict=True)
    arrivals = staging.identify([Arrival(file.name, digest, seen[1], is_file=True) for file, digest, seen in found])
    return zip(files, stamps, arrivals, strict=True)


def _ingest_files(run: Run, staging: StagingArea, source: Source) -> None:
    study, layout = run.study, staging.layout
    files = find_files(source.description, study.folder, study.output_folder)
    if not files:
        run.summary.notes.append(f"No file matches the {layout.role} source '{source.source}'.")
    if others := passed_over(source.description, study.folder):
        run.summary.notes.append(
            f"In '{source.source}', {listing(others)} is not read. If it is an extract, give the source as a glob."
        )
    unread, released = {}, {}
    for file, seen, found in found_files(run, staging, files):
        staging.seen[file.name], content_hash = found, found.content_hash
        # Of two copies, the one under a known name tells what it is a new version of.
        is_spare = content_hash in unread and file.name not in staging.log.by_name
        if not is_spare and not staging.has(found, source):
            unread[content_hash] = file, seen
        elif not is_spare and staging.rereading.is_due(content_hash):
            released[content_hash] = file, seen
    if released:
        misread = _misread(run, staging, {content_hash: file for content_hash, (file, _) in released.items()})
        unread = {content_hash: released[content_hash] for content_hash in misread} | unread

    def arrival(content_hash: str) -> float:
        return staging.log.arrival(unread[content_hash][0].name, content_hash)

    order = list(unread)
    if layout.role == "cases":
        named = {file.name: content_hash for content_hash, (file, _) in unread.items()}
        order = [named[name] for name in in_order_of_arrival({file.name: seen[1] for file, seen in unread.values()})]
    if not staging.layout_id:
        # Sources that are read again keep their order, so that corrections still come last.
        order.sort(key=arrival)
    pending, stage_alone = [unread[content_hash] for content_hash in order], partial(_stage_file, run, staging, source)
    # `check` describes each file, and a user's suite may judge one as a whole.
    if len(pending) > 1 and layout.role == "cases" and not (run.warehouse.is_scratch or layout.suite):
        from robustpol._pipeline.deliveries.bundling import Bundler

        Bundler(run, staging, stage_alone).stage(pending, source.settle_seconds)
    else:
        for file, seen in pending:
            stage_alone(file, seen)


def _stage_file(run: Run, staging: StagingArea, source: Source, file: SourceFile, seen: Stamp) -> None:
    content_hash, staged = staging.seen[file.name].content_hash, None
    announce(f"Reading {file.name}")
    if has_settled(file.path, seen, source.settle_seconds):
        try:
            with refusing(file.name):
                staged = staging.stage(staging.open(file))
        except InputError as error:
            if staging.layout.role == "cases" and content_hash in staging.log.by_content:
                # An old list cannot gain the column that an edit asks for, and must not hold up today's.
                run.warn(f"{error} It was read before the study changed, so its cases stay as they are stored.")
                return
            if stamp(file.path) == seen:
                raise
    if staged and stamp(file.path) == seen:
        staging.deliveries[staging.seen[file.name]] = staged
        note_remarks(run, file.name, staged.remarks)
    else:
        staging.being_written = True
        staging.seen = {name: own for name, own in staging.seen.items() if own.content_hash != content_hash}
        run.summary.notes.append(f"{file.name} is still being written, and is left for the next run.")


def _misread(run: Run, staging: StagingArea, files: dict[str, SourceFile]) -> list[str]:
    """Of the files that an earlier release read, by content, those that now read otherwise."""
    misread = []
    baseline: Baseline = {}
    for content_hash, file in files.items():
        announce(f"Reviewing {file.name}")
        try:
            staged = staging.stage(staging.open(file), trial=baseline)
        except InputError as error:
            run.warn(f"{file.name} was read by an earlier version, and would now be refused: {error}")
            continue
        staged.drop(run.connection)
        if staging.rereading.is_misread(file.name, content_hash, staged.remarks):
            misread.append(content_hash)
        else:
            note_remarks(run, file.name, staged.remarks)
    return misread


def _ingest_tables(run: Run, staging: StagingArea, source: Source) -> None:
    join, name, staged = Join(run, staging.layout, source), source.description, None
    (arrival,) = staging.identify([Arrival(name, join.content_hash, join.modified_at)])
    if staging.has(arrival, source) and not staging.rereading.is_due(arrival.content_hash):
        staging.seen[name] = arrival
        return
    if not (busy := join.unsettled()):
        from robustpol._ingest import first_rows

        try:
            with refusing(f"The {staging.layout.role} {name}"), join.result() as table:
                staged = staging.stage(table)
                staging.joined = first_rows(table) if run.warehouse.is_scratch else None
        except InputError:
            if not join.changed():
                raise
    if busy := busy or join.changed():
        staging.being_written = True
        run.summary.notes.append(f"{busy.name} is still being written, so the {name} is left for the next run.")
    elif staged:
        _take_result(run, staging, source, arrival, staged)


def _ingest_query(run: Run, staging: StagingArea, source: Source) -> None:
    from robustpol._ingest import Digest, open_query

    assert source.url_env
    assert source.query
    name, digest = source.description, Digest()
    announce(f"Running the {staging.layout.role} query")
    seconds = min(source.query_timeout_seconds, run.study.run_timeout_seconds)
    with refusing(f"The {name}"), open_query(source.url_env, source.query, digest, seconds) as table:
        staged = staging.stage(table)
    (arrival,) = staging.identify([Arrival(name, str(digest), time.time_ns() if _is_due(run, staging, name) else None)])
    _take_result(run, staging, source, arrival, staged)


def _take_result(run: Run, staging: StagingArea, source: Source, arrival: Arrival, staged: "Staged") -> None:
    """Makes a delivery of a query's result, if it is new or an earlier release misread it."""
    name, content_hash, rereading = arrival.source, arrival.content_hash, staging.rereading
    staging.seen[name], is_new = arrival, not staging.has(arrival, source)
    is_reviewed = not is_new and rereading.is_due(content_hash)
    if is_new or (is_reviewed and rereading.is_misread(f"The {name}", content_hash, staged.remarks)):
        staging.deliveries[arrival] = staged
    else:
        staged.drop(run.connection)
    if is_new or is_reviewed:
        note_remarks(run, name, staged.remarks)


def _is_due(run: Run, staging: StagingArea, name: str) -> bool:
    """Whether a query's result counts as a new delivery even if it is unchanged."""
    hours, last = run.study.valid_for_hours, staging.log.by_name.get(name)
    if not (hours and last and staging.layout.role == "cases" and staging.layout_id):
        return False
    return not last.delivered_at or (
        (datetime.now(UTC) - last.delivered_at.replace(tzinfo=UTC)).total_seconds() > RENEWAL_SHARE * hours * 3600
    )
