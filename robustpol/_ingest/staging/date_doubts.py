"""Finds dates that are read as written and may not mean that: partial, placeholders, shifted, or in no known zone."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import date

import numpy as np

from robustpol._core import ROWS_TO_QUOTE, Connection, counted, header_key, identifier, listing
from robustpol._ingest.formats.remarks import Remarks
from robustpol._ingest.staging.amounts import missing_in
from robustpol._ingest.staging.zones import local_sql
from robustpol._study import Reading, Slot

# A placeholder lies this far from every real date.
GAP = np.timedelta64(5 * 365, "D")
# Dates are shifted if this share of them lie this far ahead.
SHIFTED_SHARE, FAR_AHEAD = 0.25, np.timedelta64(10 * 365, "D")
# Fewer different days do not show where the real ones begin.
DAYS_FOR_A_RANGE = 30

# No patient's date is one of the first. The later days 0 of programs can be, and are doubted only far from the rest.
_NEVER_REAL = re.compile(
    r"(0\d|1[0-8]|[3-9]\d)\d\d-(01-01|12-3[01])|1111-11-11|1582-10-1[45]|1858-11-17|1900-01-01|8888-08-08|9999-.*"
)
_DAY_ZERO = ("1901-01-01", "1904-01-01", "1960-01-01", "1969-12-31", "1970-01-01")
# The turn of a year, and the last days of SQL Server's smalldatetime, of Unix time and of pandas.
_LAST_DAY = re.compile(r".*-(12-31|01-01)|2079-06-06|2038-01-1[89]|2262-04-11")
_TURN_OF_A_CENTURY = re.compile(r"..(99|00)-(12-31|01-01)")
_BIRTH = re.compile(r"(?i)birth|born|dob|brth")
_SET_TIMEZONE = 'Set timezone under [reading] to where the patients were, as in timezone = "America/Chicago".'


def doubt_dates(connection: Connection, rows: str, slots: Sequence[Slot], reading: Reading, remarks: Remarks) -> None:
    """Remarks on the staged slots' dates, and records in the remarks which are shifted, and which name a zone."""
    inputs = {header_key(slot.column) for slot in slots if slot.role in ("input", "derived input")}
    for slot in {header_key(slot.column): slot for slot in sorted(slots, key=lambda s: s.type == "date")}.values():
        forms, days = _count(connection, rows, slot, reading)
        if not days:
            continue
        placeholders = _placeholders(days)
        if forms["year"] and header_key(slot.column) in inputs:
            remarks.corrections.append(f"in '{slot.column}', a year alone is read as a date.")
        remarks.doubts += _partial(slot.column, forms)
        remarks.doubts += _placeholder_doubts(slot.column, {day: days[day] for day in placeholders}, reading)
        if ahead := rows_shifted(Counter({day: count for day, count in days.items() if day not in placeholders})):
            if slot.role == "decided_at":
                remedy = "They do not say which decisions came first, so remove decided_at."
                remarks.doubts.append(f"{_shifted({slot.column: ahead})} {remedy}")
            else:
                remarks.shifted[slot.column] = ahead
        if forms["whole"] + forms["month"] + forms["zoned"]:
            note_zones(remarks, slot.column, reading, forms["zoned"] > 0, forms["whole"] + forms["month"] > 0)


def note_zones(remarks: Remarks, column: str, reading: Reading, has_zoned: bool, has_plain: bool) -> None:
    """Records whether a column's times lie in a known zone. A few hours mean nothing to a date of birth."""
    if has_zoned or reading.timezone:
        remarks.zones[True].append(column)
    if has_plain and not reading.timezone and not _BIRTH.search(column):
        remarks.zones[False].append(column)


def doubt_zones(remarks: Remarks) -> None:
    """Warns, once, if some times name a zone and others lie in none."""
    zoned, plain = (listing(dict.fromkeys(remarks.zones.pop(has_zone, ()))) for has_zone in (True, False))
    if zoned and plain and not any(doubt.endswith(_SET_TIMEZONE) for doubt in remarks.doubts):
        remarks.doubts.append(
            f"the times with a zone in {zoned} are turned into UTC, while those without one in {plain} are taken as "
            f"written, so hours and days between them can be wrong. {_SET_TIMEZONE}"
        )


def rows_shifted(days: Counter[str]) -> int:
    """The rows whose ISO day lies far ahead, if they are so many and so varied that the dates look shifted."""
    limit = str(np.datetime64(date.today()) + FAR_AHEAD)
    ahead = [count for day, count in days.items() if day > limit]
    return sum(ahead) if len(ahead) > 2 and sum(ahead) >= SHIFTED_SHARE * days.total() else 0


def shifted_note(rows: Mapping[str, int]) -> list[str]:
    """One note for all the columns of shifted dates, which come with their rows."""
    use = "Only the time between two dates of one patient means anything, and none can be decided_at."
    return [f"{_shifted(rows)} {use}"] if rows else []


def _shifted(rows: Mapping[str, int]) -> str:
    dates = counted(sum(rows.values()), "date")
    return f"in {listing(rows)}, {dates} lie far in the future, and look shifted for privacy."


def _count(connection: Connection, rows: str, slot: Slot, reading: Reading) -> tuple[Counter[str], Counter[str]]:
    """The rows by their form, and by their local day. A column that mostly holds numbers has neither."""
    moment, number = (slot.name, "NULL") if slot.type == "date" else (f"{slot.name}_date", slot.name)
    day = f"({local_sql(moment, reading.timezone)})::DATE"
    forms, days, numbers = Counter[str](), Counter[str](), 0
    for text, form, is_number, count in connection.execute(
        f"SELECT day::VARCHAR, * EXCLUDE (day) FROM (SELECT {day} AS day, {slot.name}_form, {number} IS NOT NULL, "
        f"count(*) FROM {rows} WHERE NOT is_malformed GROUP BY ALL)"
    ).fetchall():
        if text and len(text) == len("2026-01-31"):
            days[text] += count
        if text or form == "unknown part" or (is_number and form == "year"):
            forms[form or "whole"] += count
        elif is_number:
            numbers += count
    return (forms, days) if days.total() > numbers else (Counter(), Counter())


def _partial(column: str, forms: Counter[str]) -> list[str]:
    """A warning, unless all the dates are equally coarse, as an extract of months or years is on purpose."""
    fates = {
        "month": "have only a month, and are read as its first day",
        "year": "have only a year, and are read as 1 January",
        "unknown part": "mark a part as unknown, and are no dates",
    }
    found = [f"{forms[form]:,} {fate}" for form, fate in fates.items() if forms[form]]
    if not found or len(+forms) == 1:
        return []
    name = column if column.isidentifier() else identifier(column).replace('"', '\\"')
    return [
        f"'{column}' has partial dates: {'; '.join(found)}. A time counted from or to them can be wrong by as much. "
        f'Have them completed, or leave those rows out, as include_when = "length({name}) > 7" does for ISO dates.'
    ]


def _placeholders(days: Counter[str]) -> list[str]:
    """The days that stand for none: by themselves, or since they lie far before or ahead of all the others."""
    found = [day for day in days if _NEVER_REAL.fullmatch(day)]
    real, today = sorted(days.keys() - {*found}), np.datetime64(date.today())
    while real:
        last = real[-1]
        if any(np.datetime64(day) < today + GAP for day in real[-4:]):
            is_marked = bool(_LAST_DAY.fullmatch(last)) or days[last] >= ROWS_TO_QUOTE
        else:
            # Shifted dates all lie ahead, and a few of them fall on the turn of a year.
            is_apart = all(np.datetime64(last) > np.datetime64(day) + GAP for day in real[-2:-1])
            is_marked = is_apart and bool(_TURN_OF_A_CENTURY.fullmatch(last))
        if not is_marked or np.datetime64(last) < today + GAP:
            break
        found.append(real.pop())
    if len(real) > DAYS_FOR_A_RANGE and real[0] in _DAY_ZERO and np.datetime64(real[0]) + GAP < np.datetime64(real[1]):
        found.append(real[0])
    return sorted(found)


def _placeholder_doubts(column: str, rows: dict[str, int], reading: Reading) -> list[str]:
    rows = {day: count for day, count in rows.items() if day not in reading.not_missing}
    doubt = (
        f"in '{column}', {' and '.join(rows)} ({counted(sum(rows.values()), 'row')}) looks like a placeholder, and is "
        f"read as a date. If it means missing, set {missing_in(column, list(rows))} under [reading]; if it is real, "
        "list it in not_missing."
    )
    return [doubt] if rows else []
