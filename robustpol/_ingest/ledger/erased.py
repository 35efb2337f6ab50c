"""Keeps those who were erased out of later deliveries."""

from robustpol._core import Connection, RefusalError
from robustpol._storage import Subject, is_erased, load_layouts
from robustpol._study import Layout


def is_erased_in_source(connection: Connection, layout: Layout) -> str | None:
    """A SQL condition over a source's slots for its erased rows, or None."""
    columns: dict[Subject, str] = {}
    if layout.patient:
        columns["patient"] = "patient"
    elif layout.numeric or layout.categorical:
        # A layout without features only looks for ids that are stored already.
        _refuse_dropped_patient(connection, layout)
    if layout.id:
        columns["record" if layout.role == "history" else "case"] = "id"
    return is_erased(connection, columns)


def _refuse_dropped_patient(connection: Connection, layout: Layout) -> None:
    if not is_erased(connection, {"patient": "patient"}):
        return
    for _, earlier in sorted(load_layouts(connection, layout.role).items(), reverse=True):
        if earlier.patient:
            raise RefusalError(
                f"A patient has been erased, and would come back unnoticed, since [{layout.role}] no longer names the "
                f'column of patients. Put patient = "{earlier.patient}" there again, or the name that it now has.'
            )
