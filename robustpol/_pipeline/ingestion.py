"""Ingest: stage whatever the study's sources hold that has not been read."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

from robustpol._errors import InputError
from robustpol._messages import listing
from robustpol._pipeline.progress import announce
from robustpol._pipeline.run import Run
from robustpol._sources.digests import LARGE_FILE_BYTES, content_hashes
from robustpol._sources.discovery import find_files
from robustpol._sources.settling import has_settled, stamp
from robustpol._sources.spellings import Spellings
from robustpol._storage.deliveries import Receipts, stored_spellings
from robustpol._storage.layouts import current_layout, find_layout
from robustpol._study.layout import Layout
from robustpol._study.sources import Source

if TYPE_CHECKING:
    from robustpol._sources.staging import Staged


@dataclass(frozen=True)
class Delivery:
    source: str
    content_hash: str
    staged: "Staged"


class Intake:
    """The new deliveries of one role, staged. Not a dataclass, so that Prefect does not walk through it."""

    def __init__(self, run: Run, layout: Layout) -> None:
        self.layout = layout
        self.layout_id = find_layout(run.connection, self.layout)
        self.receipts = Receipts.load(run.connection, layout.role)
        self.deliveries: list[Delivery] = []
        self.spellings = Spellings(run.study.reading.case_sensitive)
        for column, spelling in stored_spellings(run.connection):
            self.spellings.remember(column, [spelling])


def ingest(run: Run, layout: Layout) -> Intake:
    intake, source = Intake(run, layout), run.study.source_of(layout.role)
    if source and source.source:
        _ingest_files(run, intake, source)
    elif source:
        _ingest_query(run, intake, source)
    if layout.role == "history" and intake.layout_id is None and intake.deliveries:
        _note_sources_left_behind(run, intake)
    return intake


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
    unread, stamps = {}, [stamp(file.path) for file in files]
    memory = None if run.warehouse.is_scratch else run.warehouse.paths.digests(layout.role)
    for file, seen, content_hash in zip(files, stamps, content_hashes(files, memory), strict=True):
        if content_hash not in unread and not intake.receipts.has(intake.layout_id, file.name, content_hash):
            unread[content_hash] = file, seen

    for content_hash in sorted(unread, key=intake.receipts.arrival):
        from robustpol._sources.readers import open_table
        from robustpol._sources.staging import stage
        from robustpol._validation import runner

        (file, seen), staged = unread[content_hash], None
        announce(f"Reading {file.name}")
        if has_settled(file.path, seen, source.settle_seconds):
            try:
                with refusing(file.name):
                    table = open_table(file.path, layout.reading, [slot.column for slot in layout.slots])
                    if seen[0] > LARGE_FILE_BYTES:
                        runner.prepare()
                    staged = stage(run.connection, table, layout, intake.spellings)
            except InputError:
                if stamp(file.path) == seen:
                    raise
        if staged and stamp(file.path) == seen:
            intake.deliveries.append(Delivery(file.name, content_hash, staged))
        else:
            run.summary.notes.append(f"{file.name} is still being written, and is left for the next run.")


def _ingest_query(run: Run, intake: Intake, source: Source) -> None:
    from robustpol._sources.database import Digest, open_query
    from robustpol._sources.staging import stage

    assert source.url_env
    assert source.query
    name, digest = source.description, Digest()
    announce(f"Running the {intake.layout.role} query")
    seconds = min(source.query_timeout_seconds, run.study.run_timeout_seconds)
    with refusing(f"The {name}"), open_query(source.url_env, source.query, digest, seconds) as table:
        staged = stage(run.connection, table, intake.layout, intake.spellings)
    if not intake.receipts.has(intake.layout_id, name, str(digest)):
        intake.deliveries.append(Delivery(name, str(digest), staged))


def _note_sources_left_behind(run: Run, intake: Intake) -> None:
    """After a change of layout the history is what can be read again."""
    previous = current_layout(run.connection, "history")
    again = {delivery.content_hash for delivery in intake.deliveries}
    gone = {name for layout, name, content in intake.receipts.entries if layout == previous and content not in again}
    if gone:
        run.warn(
            f"The study's columns or reading settings changed, but what {listing(sorted(gone))} once held can no "
            "longer be read. Records found only there are kept in the warehouse and left out of the history. "
            "Put those extracts back to use them."
        )
