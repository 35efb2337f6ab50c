"""What REDCap's exports hide: several rows for a record, and boxes that read 0 on a form that nobody filled in."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from robustpol._core import Connection, counted, header_key, one
from robustpol._ingest.formats.table import Table
from robustpol._study import Slot

_REPEATS = {
    "redcap_repeat_instrument": "REDCap exports a row for each instance of a repeating instrument. Export a report "
    "without those, or put the file under [tables] and give a query with WHERE redcap_repeat_instrument IS NULL",
    "redcap_event_name": "REDCap exports a row for each event. Put the file under [tables], and give a query that "
    "joins a record's events into one row",
}
_CHECKBOX = re.compile(r"\w+___\w+")


def why_repeated(source: Table) -> str | None:
    names = set(map(header_key, source.header))
    return source.why_repeated or next((why for column, why in _REPEATS.items() if column in names), None)


def form_status(header: Sequence[str], column: str) -> str | None:
    """For a checkbox, the column that says whether its form was filled in. It follows the form's fields."""
    keys = [header_key(name) for name in header]
    if not _CHECKBOX.fullmatch(key := header_key(column)) or key not in keys:
        return None
    counts = Counter(keys)
    later = list(zip(header, keys, strict=True))[keys.index(key) :]
    return next((name.strip() for name, own in later if own.endswith("_complete") and counts[own] == 1), None)


def form_slots(header: Sequence[str], slots: Sequence[Slot]) -> dict[Slot, Slot]:
    """For each outcome that is a checkbox, its form's status, unless the study reads that already."""
    read = {header_key(slot.column) for slot in slots}
    boxes = [slot for slot in slots if slot.type == "flag" and slot.role in ("outcome", "event", "other outcome")]
    statuses = {box: form_status(header, box.column) for box in boxes}
    return {
        box: Slot(f"form_of_{box.name}", status, "text")
        for box, status in statuses.items()
        if status and header_key(status) not in read
    }


def unfilled_form_doubts(connection: Connection, cells: str, forms: Mapping[Slot, Slot]) -> Iterator[str]:
    for box, status in forms.items():
        is_unfilled = f"coalesce(lower({status.name}), '0') IN ('0', '0.0', 'incomplete')"
        is_empty = f"lower({box.name}) IN ('0', '0.0', 'unchecked')"
        if rows := one(connection, f"SELECT count(*) FROM {cells} WHERE {is_unfilled} AND {is_empty}"):
            yield (
                f"'{box.column}' is a checkbox, which is 0 even if nobody filled in its form. For "
                f"{counted(rows, 'row')} '{status.column}' says that the form is incomplete, and they count as no "
                f"event. To have them wait, derive the outcome: "
                f'"CASE WHEN {status.column} > 0 THEN {box.column} END".'
            )
