"""Ingest and validate: from the study's sources to stored records and cases."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from robustpol._errors import InputError
from robustpol._messages import counted
from robustpol._pipeline.progress import announce
from robustpol._pipeline.run import Run
from robustpol._sources.discovery import SourceFile, find_files
from robustpol._sources.spellings import Spellings
from robustpol._sql import transaction
from robustpol._storage.deliveries import Receipts, RowCounts, store_delivery, stored_spellings
from robustpol._storage.layouts import add_layout, find_layout
from robustpol._study.layout import Layout, Role

if TYPE_CHECKING:
    from robustpol._sources.staging import Staged


@dataclass(frozen=True)
class Delivery:
    source: str
    content_hash: str
    staged: "Staged"


@dataclass
class Intake:
    """The new deliveries of one role, staged and waiting for validation."""

    layout: Layout
    spellings: Spellings
    deliveries: list[Delivery] = field(default_factory=list)


def ingest(run: Run, role: Role) -> Intake:
    study, connection = run.study, run.connection
    layout = Layout.of(study, role)
    intake = Intake(layout, Spellings(study.reading.case_sensitive))
    for column, spelling in stored_spellings(connection):
        intake.spellings.remember(column, [spelling])
    for content_hash, file in _unread(run, layout).items():
        from robustpol._sources.delimited import read_delimited
        from robustpol._sources.staging import stage

        announce(f"Reading {file.name}")
        with _refusing(file.name):
            table = read_delimited(file.path, layout.reading, [slot.column for slot in layout.slots])
            staged = stage(connection, table, layout, intake.spellings)
        intake.deliveries.append(Delivery(file.name, content_hash, staged))
    return intake


def validate(run: Run, intake: Intake) -> RowCounts:
    """Store every delivery, or none if one is refused."""
    counts, connection = RowCounts(), run.connection
    checked = []
    for delivery in intake.deliveries:
        from robustpol._validation.validation import validate as find_bad_rows

        announce(f"Validating {delivery.source}")
        with _refusing(delivery.source):
            checked.append((delivery, find_bad_rows(connection, delivery.staged, intake.spellings)))
    if checked:
        with transaction(connection):
            layout_id = find_layout(connection, intake.layout) or add_layout(connection, intake.layout)
            for delivery, validated in checked:
                counts += store_delivery(
                    connection, validated, layout_id, run.id, delivery.source, delivery.content_hash
                )
    for delivery, validated in checked:
        connection.execute(f"DROP TABLE {validated.staged.table}; DROP TABLE {validated.refused}")
        for (column, reason), rows in validated.reasons.most_common(3):
            where = f" ({column})" if column else ""
            run.summary.notes.append(f"{delivery.source}: {counted(rows, 'row')} quarantined: {reason}{where}.")
    run.summary.rows[intake.layout.role] = counts
    return counts


def _unread(run: Run, layout: Layout) -> dict[str, SourceFile]:
    """The files to read, by content hash, in the order to read them."""
    study = run.study
    source = study.history if layout.role == "history" else study.cases
    if source is None:
        return {}
    receipts, layout_id = Receipts.load(run.connection, layout.role), find_layout(run.connection, layout)
    files = find_files(source.source, study.folder, study.output_folder)
    if not files:
        run.summary.notes.append(f"No file matches the {layout.role} source '{source.source}'.")
    unread: dict[str, SourceFile] = {}
    for file in files:
        if not receipts.has(layout_id, file.name, content_hash := file.content_hash()):
            unread.setdefault(content_hash, file)
    return dict(sorted(unread.items(), key=lambda item: receipts.arrival(item[0])))


@contextmanager
def _refusing(source: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{source} is refused: {error}") from None
