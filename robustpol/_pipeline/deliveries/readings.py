"""Says where staging had to assume what a delivery means, so that a person can object."""

from typing import TYPE_CHECKING

from robustpol._core import ROWS_TO_QUOTE, counted, listing
from robustpol._ingest import Remarks
from robustpol._pipeline.run import Run
from robustpol._study import Layout, has_inexact_division

if TYPE_CHECKING:
    from robustpol._ingest import Staged

# A condition that none of so many rows meets is probably misspelt.
ROWS_TO_EXPECT_A_MATCH = 200

_WHERE_UNDECIDED = {
    "worst outcome": "and is taken not to hold there",
    "inclusion": "so they are excluded",
    "rule": "so that option is not advised there",
}


def note_remarks(run: Run, source: str, remarks: Remarks) -> None:
    for text in remarks:
        (run.warn if text in remarks.doubts else run.summary.notes.append)(f"{source}: {text}")


def note_readings(run: Run, source: str, staged: "Staged", is_first: bool) -> None:
    """Notes assumed labels and undecided conditions. A later delivery's new label warns: the export may differ."""
    for column, labels in staged.assumed.items():
        common = [label for label, rows in labels.items() if rows >= ROWS_TO_QUOTE]
        rare = [counted(len(labels) - len(common), "rare label")] if len(common) < len(labels) else []
        note = (
            f"{source}: in '{column}', {' and '.join([*filter(None, [listing(common)]), *rare])} "
            f"({counted(sum(labels.values()), 'row')}) will count as no event. If that is wrong, mend event_values. "
            "With no_event_values, any other label is refused."
        )
        run.summary.notes.append(note) if is_first else run.warn(note)
    run.warn(*_division_warnings(staged.layout))
    for slot in staged.layout.stored_slots:
        if slot.formula:
            rows = staged.table if slot.role == "inclusion" else staged.included
            query = f"SELECT count(*) FILTER ({slot.name} = 1), count(*) - count({slot.name}) FROM {rows}"
            met, undecided = run.connection.execute(f"{query} WHERE NOT is_malformed").fetchall()[0]
            if is_first and not met and staged.layout.role == "history" and staged.rows >= ROWS_TO_EXPECT_A_MATCH:
                run.warn(
                    f"{source}: {slot.column} holds for none of its rows. See that it spells the labels as they do."
                )
            if undecided:
                cause = " or a bound" if slot.role == "rule" and staged.layout.reading.censored else ""
                run.summary.notes.append(
                    f"{source}: {slot.column} cannot be decided for {counted(undecided, 'row')} with a missing value"
                    f"{cause}, {_WHERE_UNDECIDED[slot.role]}."
                )


def _division_warnings(layout: Layout) -> list[str]:
    """An expression's numbers have decimals, and for those DuckDB's // is a plain division."""
    slots = [*layout.stored_slots, *filter(None, map(layout.recipe, layout.slots))]
    return [
        f"{name} uses //, which does not round here: 61 // 10 is 6.1. For 6, write floor(x / 10)."
        for name in dict.fromkeys(slot.column for slot in slots if slot.formula and has_inexact_division(slot.formula))
    ]
