"""Reads dates and times from text, in SQL, as timestamps in UTC. One without a zone lies in the study's, if any.

A column has few different days, so Python reads each spelling of a day once, and SQL adds the time.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import pandas as pd

from robustpol._core import Connection, InputError, literal, one
from robustpol._ingest.staging.days import ORDER_WORDS, Calendar, Order, looks_like_a_date, order_of
from robustpol._ingest.staging.zones import local_sql, utc_sql
from robustpol._study import DAY_COUNTS, Reading, Slot

# Three centuries of days, in a few spellings.
MOST_SPELLINGS = 400_000
# A spreadsheet has swapped the fields if so many of the days that it converted could all be months.
DAYS_TO_SEE_A_SWAP = 5
# No count of days from an epoch is this large, and no count of seconds.
MOST_DAYS, MOST_SECONDS = 200_000, 1e11

_ZONE_HOURS = {"Z": 0, "UT": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1}
_ZONE_HOURS |= {"MESZ": 2, "EET": 2, "EEST": 3, "EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6}
_ZONE_HOURS |= {"PST": -8, "PDT": -7, "JST": 9, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13}

_CLOCK = (
    r"(?i)^(\d\d?):([0-5]\d)(?::([0-5]\d|60)(?:[.,:](\d+))?)? ?(?:([ap])\.?m\.?)? ?"
    rf"(?:({'|'.join(_ZONE_HOURS)})?(?:([-+])(\d\d?):?(\d\d)?)?(?:\[.*\])?|([a-z]+/[a-z_/-]+))$"
)
_CLOCK_PARTS = ["hour", "minute", "second", "fraction", "half", "zone", "sign", "hours", "minutes", "region"]

_FORM = "ENUM('zoned', 'month', 'year', 'unknown part')"
NAMES_A_ZONE = (
    r"(?i)(\d[:.]\d\d|\d{8}[T ]?\d{4})[\d:.,]*\pZ?([ap]\.?m\.?)? ?"
    rf"({'|'.join(_ZONE_HOURS)}|[a-z]*[-+]\d\d?:?(\d\d)?|[a-z]+/[a-z_/-]+)(\[.*\])?( \d{{4}})?$"
)
_MONTH = r"^(\d{4}[-/]\d\d|\d\d?/\d{4}|\pL+[-/., ]*(de )?\d{4}|\d{4}[-/. ]*\pL+|\d{4}年\d\d月)$"
_UNKNOWN_PART = r"(?i)^(\d{4}\D.*|.*\D\d{4})$", r"(?i)unk?|uk|nk|xx|\?\?|--|(^|[-/.])00([-/.]|$)"

# Into the usual form: the times of HL7 and of ISO's basic form, those with points, and a year that follows the time.
_RESPELLINGS = (
    (r"^(\d{8})[T ]?(\d\d)(\d\d)(\d\d)", r"\1 \2:\3:\4"),
    (r"^(\d{8})[T ]?(\d\d)(\d\d)", r"\1 \2:\3"),
    (r"(\d[- ]\d\d?)\.(\d\d)\.(\d\d)(\D|$)", r"\1:\2:\3\4"),
    (r"(\d{4} \d\d?)[.h](\d\d)$", r"\1:\2"),
)


@dataclass
class Dates:
    """The ``sql`` for each slot's timestamp, in a query ``FROM table AS cells {joins}``. It reads no bare number.

    In the slots that are ``all_plain``, every date is written as ISO does, without a zone.
    """

    sql: dict[str, str] = field(default_factory=dict)
    joins: str = ""
    formats: dict[str, str] = field(default_factory=dict)
    facts: dict[str, str] = field(default_factory=dict)
    tables: list[str] = field(default_factory=list)
    all_plain: set[str] = field(default_factory=set)

    def form_sql(self, slot: Slot, number: str, reading: Reading) -> str:
        """SQL for what is special about how a date is written, where ``<slot>_day`` is its timestamp."""
        cell = f"cells.{slot.name}"
        has_unknown_part = " AND ".join(f"regexp_matches({cell}, {literal(pattern)})" for pattern in _UNKNOWN_PART)
        of_a_date = f"""
            WHEN {_is_plain(cell)} THEN NULL
            WHEN regexp_matches({cell}, {literal(NAMES_A_ZONE)}) AND strlen({cell}) > 12 THEN 'zoned'::{_FORM}
            WHEN regexp_matches({cell}, {literal(_MONTH)}) THEN 'month'::{_FORM}"""
        return f"""CASE
            WHEN {slot.name}_day IS NULL THEN CASE
                WHEN {is_year_sql(number, reading)} THEN 'year'::{_FORM}
                WHEN {number} IS NULL AND {has_unknown_part} THEN 'unknown part'::{_FORM}
            END{"" if slot.name in self.all_plain else of_a_date}
        END"""


def read_dates(
    connection: Connection, table: str, slots: Sequence[Slot], reading: Reading, witnesses: Sequence[Slot] = ()
) -> Dates:
    """Works out how to read dates. Day and month are told apart by a column's values, date_format or other slots."""
    dates, stated = Dates(), order_of(reading.date_format)
    calendars = {slot: _calendar(connection, table, slot) for slot in dict.fromkeys([*slots, *witnesses])}
    proven = {calendar.proven_order() for calendar in calendars.values() if calendar} - {None}
    of_file = proven.pop() if len(proven) == 1 else None
    for slot in slots:
        cell, calendar = f"cells.{slot.name}", calendars[slot]
        sql = utc_sql(f"if({_is_plain(cell)}, try_cast({cell} AS TIMESTAMP), NULL)", reading.timezone)
        if reading.date_format and reading.date_format not in DAY_COUNTS and not stated:
            sql = _by_format(cell, reading, sql)
        if calendar:
            is_spoken_for = bool(reading.date_format and not stated) and _fits(connection, table, slot, reading)
            order = None if is_spoken_for else calendar.settle(stated, of_file)
            if not is_spoken_for and (days := calendar.days(order)):
                _refuse_swapped(connection, table, slot, calendar)
                sql = f"coalesce({sql}, {_look_up(connection, table, slot, pd.Series(days), dates, reading.timezone)})"
                _describe(slot, calendar, order, dates)
            if stated and order in (None, stated):
                sql = f"coalesce({sql}, {_by_format(cell, reading, 'NULL')})"
        else:
            dates.all_plain.add(slot.name)
        dates.sql[slot.name] = sql
    return dates


def holds_dates(connection: Connection, table: str, slot: Slot) -> bool:
    """Whether most of its first cells look like dates, and not like numbers."""
    query = f"SELECT {slot.name} FROM {table} WHERE {slot.name} IS NOT NULL AND NOT is_malformed LIMIT 200"
    cells = [cell for (cell,) in connection.execute(query).fetchall()]
    return sum(not cell.isdigit() and looks_like_a_date(cell) for cell in cells) > len(cells) / 2


def is_year_sql(number: str, reading: Reading) -> str:
    """SQL for whether a number among dates is a year alone."""
    return "false" if reading.date_format in DAY_COUNTS else f"({number} BETWEEN 1800 AND 2299 AND {number} % 1 = 0)"


def counted_date_sql(number: str, reading: Reading) -> str:
    """The timestamp that a number stands for: a year, 20260131 with or without a time, or a count from an epoch."""
    written = _counted(number, reading.date_format)
    local = utc_sql(written, reading.timezone)
    # Unix time is in UTC everywhere, unless it counts whole days.
    return f"if(abs({number}) < {MOST_DAYS}, {local}, {written})" if reading.date_format == "unix" else local


def _counted(number: str, date_format: str | None) -> str:
    if date_format in DAY_COUNTS:
        epoch, fine_units = DAY_COUNTS[date_format]
        unit = f"if(abs({number}) < {MOST_DAYS}, 86400, if(abs({number}) < {MOST_SECONDS}, {fine_units}, 0.001))"
        return f"try(TIMESTAMP '{epoch}' + to_milliseconds(round({number} * ({unit}) * 1000)::BIGINT))"
    digits = f"if({number} = floor({number}), try_cast({number} AS BIGINT)::VARCHAR, NULL)"
    if date_format and not any(mark in date_format for mark in "-/. "):
        # A number has lost the leading zero of 01022026.
        return f"try_strptime(if(length({digits}) % 2 = 1, '0', '') || {digits}, {literal(date_format)})::TIMESTAMP"
    padded = f"CASE length({digits}) WHEN 4 THEN {digits} || '0101000000' WHEN 8 THEN {digits} || '000000' "
    padded += f"WHEN 12 THEN {digits} || '00' WHEN 14 THEN {digits} END"
    return f"if({digits} >= '18' AND {digits} < '23', try_strptime({padded}, '%Y%m%d%H%M%S'), NULL)"


def day_counts_problem(column: str) -> str:
    kinds = ", ".join(f'"{name}"' for name in DAY_COUNTS)
    return (
        f"column '{column}' should hold dates, and holds numbers. If they count days or seconds, set date_format under "
        f'[reading] to one of {kinds}; if they spell a date, to a form such as "%d%m%Y".'
    )


def is_coded_day_sql(timestamp: str, codes: Iterable[str], zone: str | None) -> str:
    """SQL for whether a timestamp is on a day, such as 1900-01-01, that is a code for missing, here or in UTC."""
    days = [f"try_cast({literal(code)} AS DATE)" for code in sorted(codes) if len(code) == 10 and code[4] == "-"]
    own = [f"({moment})::DATE" for moment in dict.fromkeys([timestamp, local_sql(timestamp, zone)])]
    return f"list_has_any([{', '.join(days)}], [{', '.join(own)}])" if days else "false"


def _is_plain(cell: str) -> str:
    """SQL for whether DuckDB's quick cast is safe. It passes over a zone or PM, and puts 01/02/24 in the year 1."""
    return f"({cell} LIKE '____-__-_____:__:__' OR {cell} LIKE '____-__-__' OR {cell} LIKE '____-__-_____:__')"


def _by_format(cell: str, reading: Reading, otherwise: str) -> str:
    parsed = f"try_strptime({cell}, {literal(str(reading.date_format))})"
    if "%z" in str(reading.date_format).lower():
        return f"coalesce(timezone('UTC', {parsed}), {otherwise})"
    return f"coalesce({utc_sql(f'{parsed}::TIMESTAMP', reading.timezone)}, {otherwise})"


def _fits(connection: Connection, table: str, slot: Slot, reading: Reading) -> bool:
    parsed = _by_format(slot.name, reading, "NULL")
    return bool(one(connection, f"SELECT 2 * count({parsed}) > count({slot.name}) FROM {table}"))


def _usual(cell: str) -> str:
    respelled = cell
    for pattern, replacement in _RESPELLINGS:
        respelled = f"regexp_replace({respelled}, '{pattern}', '{replacement}')"
    year_last = rf"regexp_replace({cell}, '^([A-Za-z, ]+\d\d?) (\d\d?:.*) (\d{{4}})$', '\1 \3 \2')"
    return (
        f"CASE WHEN NOT contains({cell}, ':') THEN if(strlen({cell}) > 11, {respelled}, {cell}) "
        f"WHEN ascii({cell}) > 64 THEN {year_last} ELSE {cell} END"
    )


def _before_the_hour(cell: str) -> str:
    """SQL for the text before the hour. SAS puts a colon after the day too, as in 01JAN2024:08:30."""
    first = f"split_part({cell}, ':', 1)"
    is_sas = f"{first}[3] > '9' AND NOT contains({first}, ' ')"
    return f"if({is_sas}, {first} || ':', rtrim({first}, '0123456789'))"


def _day(cell: str) -> str:
    usual = _usual(cell)
    return f"if({_is_plain(cell)}, NULL, if(contains({usual}, ':'), {_before_the_hour(usual)}, {usual}))"


def _calendar(connection: Connection, table: str, slot: Slot) -> Calendar | None:
    """The column's spellings of days, or None if every cell is plain or a number."""
    cell = slot.name
    rows = connection.execute(
        f"""
        SELECT {_day(cell)} AS day, count(*) FROM {table}
        WHERE if({_is_plain(cell)}, false, NOT is_malformed AND try_cast({cell} AS DOUBLE) IS NULL)
        GROUP BY day HAVING length(day) BETWEEN 5 AND 40 ORDER BY 2 DESC, 1 LIMIT {MOST_SPELLINGS}
        """
    ).fetchall()
    return Calendar(slot.column, dict(rows)) if rows else None


def _look_up(connection: Connection, table: str, slot: Slot, days: pd.Series, dates: Dates, zone: str | None) -> str:
    name, cell = f"{table}_{slot.name}_days", f"cells.{slot.name}"
    connection.register("days", pd.DataFrame({"text": days.index, "day": days.astype(str)}))
    connection.execute(f"CREATE TEMP TABLE {name} AS SELECT text AS day_text, day::DATE AS day_read FROM days")
    connection.unregister("days")
    dates.tables.append(name)
    dates.joins += f" LEFT JOIN {name} ON {name}.day_text = {_day(cell)}"
    day, clock = f"{name}.day_read", f"substr({_usual(cell)}, length({name}.day_text) + 1)"
    parts = f"regexp_extract(replace({clock}, '\u202f', ' '), {literal(_CLOCK)}, {_CLOCK_PARTS})"
    # DuckDB raises an error for a zone that it does not know.
    regions = connection.execute(
        f"SELECT name FROM pg_timezone_names() WHERE name IN (SELECT regexp_extract({cell}, '[A-Za-z]+/[A-Za-z_/-]+$') "
        f"FROM {table} AS cells WHERE {cell}[-1] >= 'a')"
    ).fetchall()
    of_clock = _timestamp(day, [name for (name,) in regions], zone)
    return f"""CASE
        WHEN {day} IS NULL OR {clock} = '' THEN {utc_sql(f"{day}::TIMESTAMP", zone)}
        WHEN {clock} LIKE '__:__' OR {clock} LIKE '__:__:__' THEN {utc_sql(f"{day} + try_cast({clock} AS TIME)", zone)}
        ELSE list_transform([{parts}], lambda clock: {of_clock})[1] END"""


def _timestamp(day: str, regions: list[str], zone: str | None) -> str:
    """SQL for the timestamp in UTC, from the parts of a time in the struct ``clock``."""
    hour, minute, second, hours, minutes = (
        f"coalesce(try_cast(clock.{part} AS INT), 0)" for part in ("hour", "minute", "second", "hours", "minutes")
    )
    of_day = f"CASE lower(clock.half) WHEN 'a' THEN {hour} % 12 WHEN 'p' THEN {hour} % 12 + 12 ELSE {hour} END"
    named = " ".join(f"WHEN '{name}' THEN {60 * ahead}" for name, ahead in _ZONE_HOURS.items() if ahead)
    offset = f"if(clock.sign = '-', -1, 1) * (60 * {hours} + {minutes})"
    ahead = f"if(clock.sign <> '', {offset}, CASE upper(clock.zone) {named} ELSE 0 END)"
    seconds = f"3600 * {of_day} + 60 * ({minute} - {ahead}) + {second}"
    written = f"{day}::TIMESTAMP + to_microseconds(1000000::BIGINT * ({seconds}) + rpad(clock.fraction, 6, '0')::INT)"
    is_region = f"list_contains([{', '.join(map(literal, regions))}]::VARCHAR[], clock.region)"
    return f"""CASE
        WHEN clock.hour = '' OR 60 * {hour} + {minute} > 1440 OR {hours} > 14 THEN NULL
        WHEN clock.half <> '' AND {hour} > 12 THEN NULL
        WHEN clock.zone || clock.sign || clock.region = '' THEN {utc_sql(written, zone)}
        WHEN clock.region = '' THEN {written}
        WHEN {is_region} THEN timezone('UTC', timezone(clock.region, {written})) END"""


def _refuse_swapped(connection: Connection, table: str, slot: Slot, calendar: Calendar) -> None:
    """Refuses the work of a foreign spreadsheet, which converts the dates that it can and leaves the rest as text."""
    if not calendar.has_only_telling_days:
        return
    count, latest = connection.execute(
        f"SELECT count(DISTINCT {slot.name}[:10]), max({slot.name}[9:10]) FROM {table} WHERE {_is_plain(slot.name)}"
    ).fetchall()[0]
    if count >= DAYS_TO_SEE_A_SWAP and latest <= "12":
        raise InputError(
            f"in column '{slot.column}', the days up to the 12th are dates and the later ones text, so a spreadsheet "
            "has probably swapped day and month in the former. Use the export as it was before it was opened."
        )


def _describe(slot: Slot, calendar: Calendar, order: Order | None, dates: Dates) -> None:
    words = [ORDER_WORDS[order]] if order else []
    if order:
        dates.formats[slot.name] = calendar.format(order)
    if calendar.has_short_years:
        words.append(f"years from {calendar.last_year - 99} to {calendar.last_year}")
    if words:
        dates.facts[f"dates in {slot.column}"] = ", ".join(words)
