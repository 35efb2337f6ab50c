"""Validate: judge the staged deliveries, and store them."""

from typing import TYPE_CHECKING

from robustpol._core import counted, transaction
from robustpol._ingest import (
    ENTRY_TABLES,
    Arrival,
    Bundle,
    Cause,
    DeliveryLog,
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
from robustpol._pipeline.deliveries.ingestion import StagingArea, refusing
from robustpol._pipeline.deliveries.readings import note_readings
from robustpol._pipeline.deliveries.results import link_results, store_results
from robustpol._pipeline.deliveries.unread import clear_unread_cases
from robustpol._pipeline.progress import announce
from robustpol._pipeline.run import Run
from robustpol._storage import add_layout, pipeline_actor

if TYPE_CHECKING:
    from robustpol._ingest import Staged, Validated


def validate(run: Run, staging: StagingArea) -> RowCounts:
    """Store every delivery, or none if one is refused."""
    checked = {}
    for arrival, staged in staging.deliveries.items():
        run.summary.notes += [f"{arrival.source}: {join}" for join in staged.remarks.joins]
        checked[arrival] = find_bad_rows(run, staging, arrival.source, staged)
        judge(run, arrival, checked[arrival])
    return accept(run, staging, checked)


def find_bad_rows(run: Run, staging: StagingArea, source: str, staged: "Staged") -> "Validated":
    from robustpol._ingest import validating

    announce(f"Validating {source}")
    with refusing(source):
        return validating.validate(run.connection, staged, staging.spellings)


def judge(run: Run, arrival: Arrival, validated: "Validated") -> None:
    """Refuses the delivery if it is broken. Its results are kept either way."""
    from robustpol._ingest import refusal

    is_refused = True
    try:
        # A bundle has no bad row, and its files are too short to be judged as wholes.
        if not isinstance(arrival, Bundle):
            with refusing(arrival.source):
                refusal.judge(run.connection, validated, run.study.validation)
        is_refused = False
    finally:
        store_results(run.connection, run.id, validated.staged.layout.role, arrival, validated.results, is_refused)


def accept(run: Run, staging: StagingArea, checked: dict[Arrival, "Validated"]) -> RowCounts:
    connection, layout = run.connection, staging.layout
    with transaction(connection):
        stored = _store(run, staging, checked)
        if checked:
            link_results(connection, run.id, layout.role)
        if layout.role == "cases":
            clear_unread_cases(run, staging)
    for (arrival, validated), outcome in zip(checked.items(), stored, strict=True):
        note_readings(run, arrival.source, validated.staged, is_first=not staging.layout_id)
        validated.staged.drop(connection)
        validated.drop_findings(connection)
        _note(run, arrival.source, validated, outcome)
    counts = run.summary.rows[layout.role] = sum((outcome.counts for outcome in stored), RowCounts())
    if checked and layout.role == "history":
        from robustpol._ingest import constant_feature_warnings, option_warnings, split_id_warnings

        run.warn(*option_warnings(connection, layout), *split_id_warnings(connection, layout))
        run.warn(*constant_feature_warnings(connection, layout, bool(run.study.history.query)))
        run.warn(*missing_outcome_warnings(connection, layout))
        if counts.duplicate and not layout.id:
            run.summary.notes.append(
                f"{counted(counts.duplicate, 'row')} equal earlier records in all the study's columns, and count as "
                "duplicates. If they may be other patients, set id under [history]."
            )
    return counts


def _store(run: Run, staging: StagingArea, checked: dict[Arrival, "Validated"]) -> list[Stored]:
    connection, role, source = run.connection, staging.layout.role, run.study.source_of(staging.layout.role)
    is_edited = role == "history" and staging.layout_id is None and bool(staging.log.by_id)
    if source is None or not (
        staging.layout_id or checked or (is_edited and usable_layouts(connection, staging.layout))
    ):
        return []
    is_snapshot = source.snapshot and not staging.being_written
    held = snapshots.ids_in_force(connection, role) if is_snapshot and checked else None
    layout_id = staging.layout_id or add_layout(connection, staging.layout)
    stored = [_store_one(run, rows, layout_id, arrival) for arrival, rows in checked.items()]
    log = DeliveryLog(connection, role) if checked else staging.log
    contents = {name: arrival.content_hash for name, arrival in staging.seen.items()}
    remember_names(connection, log, contents)
    if role == "cases":
        adopt_times(connection, log, list(staging.seen.values()))
    rereading = Cause("rereading", pipeline_actor(), "The study changed.")
    if is_edited:
        carry(run, staging, layout_id, rereading)
    is_settled = not is_edited and all(outcome.is_settled for outcome in stored)
    if is_snapshot and snapshots.mark_gone(connection, log, contents.values()):
        held = snapshots.ids_in_force(connection, role) if held is None else held
        cause = Cause("snapshot", pipeline_actor(), "The snapshot has changed.", source.description)
        if removed := reconcile(connection, role, cause).removed:
            snapshots.refuse_accident(role, source, held, snapshots.ids_in_force(connection, role))
            run.summary.notes.append(f"Withdrew {counted(removed, ENTRY_TABLES[role].noun)} that the snapshot lacks.")
    elif not is_settled:
        reconcile(connection, role, rereading)
    return stored


def _store_one(run: Run, validated: "Validated", layout_id: int, arrival: Arrival) -> Stored:
    renews = validated.staged.layout.role == "cases" and run.study.valid_for_hours is not None
    if isinstance(arrival, Bundle):
        from robustpol._ingest import store_bundle

        return store_bundle(run.connection, validated, layout_id, run.id, arrival, renews)
    return store_delivery(run.connection, validated, layout_id, run.id, arrival, renews)


def _note(run: Run, source: str, validated: "Validated", stored: Stored) -> None:
    notes = [*(f"quarantined {reason}." for reason in validated.commonest_reasons()), *validated.warnings]
    if stored.erased:
        notes.append(f"left out {counted(stored.erased, 'row')} about someone who was erased.")
    if stored.outdated:
        notes.append(f"left {counted(stored.outdated, 'unchanged row')} as other deliveries have corrected them.")
    run.summary.notes += [f"{source}: {note}" for note in notes]
    if stored.overruling and validated.staged.layout.role == "history":
        run.warn(
            f"{source}: what later deliveries said is replaced in {counted(stored.overruling, 'mended row')}, "
            "outcome and all. If they were right, deliver those rows again in a new file."
        )
