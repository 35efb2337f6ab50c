"""Refuses a delivery whole when its faults point to a broken export rather than to a few bad rows."""

from robustpol._core import Connection, InputError, listing
from robustpol._ingest.validation.validating import Validated
from robustpol._study import Validation

DEFAULT_MAX_BAD_SHARE = 0.1

# In a handful of rows, one slip is a large share and one lab value may well be missing throughout.
BAD_ROWS_ALWAYS_ALLOWED = 5
ROWS_TO_CALL_A_COLUMN_EMPTY = 10


def missing_counts(connection: Connection, validated: Validated) -> dict[str, int]:
    """By source column, the cells that are blank or a missing-value code."""
    slots = validated.staged.layout.stored_slots
    counts = [
        f"count(*) FILTER ({slot.name} IS NULL{f' AND {slot.name}_fault IS NULL' if slot.has_faults else ''})"
        for slot in slots
    ]
    row = connection.execute(f"SELECT {', '.join(counts)} FROM {validated.staged.included}").fetchall()[0]
    return dict(zip((slot.column for slot in slots), row, strict=True))


def most_bad_rows(rows: int, share: float | None) -> float:
    return max(DEFAULT_MAX_BAD_SHARE * rows, BAD_ROWS_ALWAYS_ALLOWED) if share is None else share * rows


def refuse_whole_failures(validated: Validated) -> None:
    """Refuses a delivery for an expectation that could not be applied, or whose failure names no rows."""
    for result in validated.results:
        if result.refusal:
            raise InputError(result.refusal)


def judge(connection: Connection, validated: Validated, settings: Validation) -> None:
    refuse_whole_failures(validated)
    rows, bad = validated.staged.rows - validated.staged.excluded, validated.reasons.total()
    if rows >= ROWS_TO_CALL_A_COLUMN_EMPTY:
        missing = missing_counts(connection, validated)
        layout = validated.staged.layout
        # Where outcomes take time, a delivery of young records has none.
        later = ("outcome", "event", "other outcome") if layout.outcome_after_days is not None else ()
        allowed = {slot.column for slot in layout.stored_slots if slot.formula or slot.role in (*later, "assigned_at")}
        allowed |= {*settings.may_be_empty}
        if empty := [name for name, count in missing.items() if count == rows and name not in allowed]:
            raise InputError(
                f"it has no value at all in {listing(empty)}. Have the export mended, or, if that is to be "
                "expected, list the column in may_be_empty under [validation]."
            )
    share = DEFAULT_MAX_BAD_SHARE if settings.max_bad_share is None else settings.max_bad_share
    if bad > most_bad_rows(rows, settings.max_bad_share):
        raise InputError(
            f"{bad:,} of its {rows:,} rows are bad, more than {100 * share:g}%.\n"
            + "".join(f"  {reason}\n" for reason in validated.commonest_reasons())
            + "`robustpol check` lists the rows. Have the extract mended, or raise max_bad_share under [validation]."
        )
