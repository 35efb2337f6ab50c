"""Validate: judge the staged deliveries, and store them."""

from typing import TYPE_CHECKING

from robustpol._messages import counted
from robustpol._pipeline.ingestion import Delivery, Intake, refusing
from robustpol._pipeline.progress import announce
from robustpol._pipeline.run import Run
from robustpol._sql import transaction
from robustpol._storage.deliveries import RowCounts, store_delivery
from robustpol._storage.layouts import add_layout
from robustpol._validation.gaps import uneven_outcome_warnings

if TYPE_CHECKING:
    from robustpol._validation.validation import Validated


def validate(run: Run, intake: Intake) -> RowCounts:
    """Store every delivery, or none if one is refused."""
    checked = []
    for delivery in intake.deliveries:
        validated = find_bad_rows(run, intake, delivery)
        judge(run, delivery, validated)
        checked.append((delivery, validated))
    return accept(run, intake, checked)


def find_bad_rows(run: Run, intake: Intake, delivery: Delivery) -> "Validated":
    from robustpol._validation import validation

    announce(f"Validating {delivery.source}")
    with refusing(delivery.source):
        return validation.validate(run.connection, delivery.staged, intake.spellings)


def judge(run: Run, delivery: Delivery, validated: "Validated") -> None:
    from robustpol._validation import verdict

    with refusing(delivery.source):
        verdict.judge(run.connection, validated, run.study.validation)


def accept(run: Run, intake: Intake, checked: list[tuple[Delivery, "Validated"]]) -> RowCounts:
    counts, connection, layout, notes = RowCounts(), run.connection, intake.layout, run.summary.notes
    if checked:
        with transaction(connection):
            layout_id = intake.layout_id or add_layout(connection, layout)
            for delivery, validated in checked:
                counts += store_delivery(
                    connection, validated, layout_id, run.id, delivery.source, delivery.content_hash
                )
    for delivery, validated in checked:
        for table in (validated.staged.table, validated.refused, validated.repeated):
            connection.execute(f"DROP TABLE IF EXISTS {table}")
        notes += [f"{delivery.source}: quarantined {reason}." for reason in validated.commonest_reasons()]
        notes += [f"{delivery.source}: {warning}" for warning in validated.warnings]
    if checked and layout.role == "history":
        run.warn(*uneven_outcome_warnings(connection))
        if counts.duplicate and not layout.id:
            notes.append(
                f"{counted(counts.duplicate, 'row')} equal earlier records in all the study's columns, and count as "
                "duplicates. If they may be other patients, set id under [history]."
            )
    run.summary.rows[layout.role] = counts
    return counts
