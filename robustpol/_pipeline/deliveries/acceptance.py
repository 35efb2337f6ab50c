"""Validate: judge the staged deliveries, and store them."""

from typing import TYPE_CHECKING

from robustpol._core import counted, transaction
from robustpol._ingest import (
    SHELVES,
    Cause,
    Receipts,
    RowCounts,
    Stored,
    adopt_times,
    missing_outcome_warnings,
    reconcile,
    remember_names,
    snapshots,
    store_delivery,
)
from robustpol._pipeline.deliveries.carrying import carry, usable_layouts
from robustpol._pipeline.deliveries.ingestion import Delivery, Intake, refusing
from robustpol._pipeline.deliveries.readings import note_readings
from robustpol._pipeline.progress import announce
from robustpol._pipeline.run import Run
from robustpol._storage import add_layout, pipeline_actor

if TYPE_CHECKING:
    from robustpol._ingest import Validated


def validate(run: Run, intake: Intake) -> RowCounts:
    """Store every delivery, or none if one is refused."""
    checked = []
    for delivery in intake.deliveries:
        validated = find_bad_rows(run, intake, delivery)
        judge(run, delivery, validated)
        checked.append((delivery, validated))
    return accept(run, intake, checked)


def find_bad_rows(run: Run, intake: Intake, delivery: Delivery) -> "Validated":
    from robustpol._ingest import validating

    announce(f"Validating {delivery.source}")
    with refusing(delivery.source):
        return validating.validate(run.connection, delivery.staged, intake.spellings)


def judge(run: Run, delivery: Delivery, validated: "Validated") -> None:
    from robustpol._ingest import refusal

    with refusing(delivery.source):
        refusal.judge(run.connection, validated, run.study.validation)


def accept(run: Run, intake: Intake, checked: list[tuple[Delivery, "Validated"]]) -> RowCounts:
    connection, layout = run.connection, intake.layout
    with transaction(connection):
        stored = _store(run, intake, checked)
    for (delivery, validated), outcome in zip(checked, stored, strict=True):
        note_readings(run, delivery.source, validated.staged, is_first=not intake.layout_id)
        for table in (validated.staged.table, validated.refused, validated.repeated):
            connection.execute(f"DROP TABLE IF EXISTS {table}")
        _note(run, delivery.source, validated, outcome)
    counts = run.summary.rows[layout.role] = sum((outcome.counts for outcome in stored), RowCounts())
    if checked and layout.role == "history":
        run.warn(*missing_outcome_warnings(connection, layout))
        if counts.duplicate and not layout.id:
            run.summary.notes.append(
                f"{counted(counts.duplicate, 'row')} equal earlier records in all the study's columns, and count as "
                "duplicates. If they may be other patients, set id under [history]."
            )
    return counts


def _store(run: Run, intake: Intake, checked: list[tuple[Delivery, "Validated"]]) -> list[Stored]:
    connection, role, source = run.connection, intake.layout.role, run.study.source_of(intake.layout.role)
    is_edited = role == "history" and intake.layout_id is None and bool(intake.receipts.by_id)
    if source is None or not (intake.layout_id or checked or (is_edited and usable_layouts(connection, intake.layout))):
        return []
    is_snapshot = source.snapshot and not intake.being_written
    held = snapshots.ids_in_force(connection, role) if is_snapshot and checked else None
    layout_id = intake.layout_id or add_layout(connection, intake.layout)
    renews = role == "cases" and run.study.valid_for_hours is not None
    stored = [store_delivery(connection, validated, layout_id, run.id, d.arrival, renews) for d, validated in checked]
    receipts = Receipts(connection, role) if checked else intake.receipts
    contents = {name: arrival.content_hash for name, arrival in intake.seen.items()}
    remember_names(connection, receipts, contents)
    if role == "cases":
        adopt_times(connection, receipts, list(intake.seen.values()))
    rereading = Cause("rereading", pipeline_actor(), "The study changed.")
    if is_edited:
        carry(run, intake, layout_id, rereading)
    is_settled = not is_edited and all(outcome.is_settled for outcome in stored)
    if is_snapshot and snapshots.mark_gone(connection, receipts, contents.values()):
        held = snapshots.ids_in_force(connection, role) if held is None else held
        cause = Cause("snapshot", pipeline_actor(), "The snapshot has changed.", source.description)
        if removed := reconcile(connection, role, cause).removed:
            snapshots.refuse_accident(role, source, held, snapshots.ids_in_force(connection, role))
            run.summary.notes.append(f"Withdrew {counted(removed, SHELVES[role].noun)} that the snapshot lacks.")
    elif not is_settled:
        reconcile(connection, role, rereading)
    return stored


def _note(run: Run, source: str, validated: "Validated", stored: Stored) -> None:
    notes = [*(f"quarantined {reason}." for reason in validated.commonest_reasons()), *validated.warnings]
    if stored.erased:
        notes.append(f"left out {counted(stored.erased, 'row')} about someone who was erased.")
    if stored.outdated:
        notes.append(f"left {counted(stored.outdated, 'unchanged row')} as other deliveries have corrected them.")
    run.summary.notes += [f"{source}: {note}" for note in notes]
    if stored.overruling:
        run.warn(
            f"{source}: what later deliveries said is replaced in {counted(stored.overruling, 'mended row')}, "
            "outcome and all. If they were right, deliver those rows again in a new file."
        )
