"""The SQL that turns a table's cells into numbers and dates, each with its fault."""

import json
import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from robustpol._core import FIRST_YEAR, LAST_YEAR, Connection, InputError, counted, listing, one
from robustpol._ingest.formats.table import Table
from robustpol._ingest.staging.cells import missing_codes, row_number_sql
from robustpol._ingest.staging.dates import (
    counted_date_sql,
    day_counts_problem,
    holds_dates,
    is_coded_day_sql,
    read_dates,
)
from robustpol._ingest.staging.notation import make_plain, odd_slots, placeholders_in
from robustpol._ingest.staging.numbers import decimal_marks, number_sql
from robustpol._study import RULES, Reading, Slot, interval

_BOUND = "^[<>≤≥]=?\\s*"
_FAULT = "ENUM('censored', 'text')"


@dataclass(frozen=True)
class Amounts:
    """The SQL for a table's numbers and dates: each slot's ``columns`` by name, for a query ``FROM {rows}``.

    Those rows all have their ``row_number``, and their rowid in the table as ``place``.
    """

    rows: str
    columns: dict[Slot, dict[str, str]]


@contextmanager
def read_amounts(
    connection: Connection, cells: str, slots: Sequence[Slot], source: Table, reading: Reading
) -> Iterator[Amounts]:
    """Works out how to read the slots' numbers and dates, and adds that to the source's facts and remarks."""
    numbers = [slot for slot in slots if slot.type == "number"]
    undated = [slot for slot in numbers if not (slot.may_be_date and holds_dates(connection, cells, slot))]
    for slot in odd_slots(connection, cells, undated):
        make_plain(connection, cells, slot, not source.is_all_text, source.remarks)
        if codes := placeholders_in(connection, cells, slot):
            source.remarks.notes.append(
                f"in '{slot.column}', {listing(codes)} ({counted(sum(codes.values()), 'row')}) may mean missing. If "
                f"so, set {missing_in(slot.column, list(codes))} under [reading]."
            )
    marks: dict[str, str] = dict.fromkeys((slot.name for slot in numbers), reading.decimal or ".")
    if not reading.decimal:
        marks |= decimal_marks(connection, _sound_numbers(cells, undated, reading), undated, source.usual_decimal)
    dates = read_dates(connection, cells, [slot for slot in slots if slot.takes_dates], reading)
    source.facts |= dates.facts | ({"decimal mark": "comma"} if "," in marks.values() else {})

    read = {slot: number_sql(_digits(slot, reading), marks[slot.name]) for slot in numbers}
    # Telling a number by its pattern is slow, and most dates plainly are none.
    read |= {s: f"if(cells.{s.name} LIKE '____-__-__%', NULL, {read[s]})" for s in numbers if s not in undated}
    parsed = [f", {sql} AS {slot.name}_read" for slot, sql in read.items()]
    parsed += [f", {sql} AS {name}_day" for name, sql in dates.sql.items()]
    columns = {slot: _number_columns(slot, reading, source.is_all_text) for slot in numbers}
    columns |= {slot: _date_columns(connection, cells, slot, reading) for slot in slots if slot.type == "date"}
    for slot in (slot for slot in slots if slot.takes_dates):
        number = columns[slot][slot.name] if slot.type == "number" else f"try_cast(cells.{slot.name} AS DOUBLE)"
        columns[slot][f"{slot.name}_form"] = dates.form_sql(slot, number, reading)
    own = f"cells.* REPLACE ({row_number_sql(source)} AS row_number), cells.rowid AS place"
    yield Amounts(f"(SELECT {own}{''.join(parsed)} FROM {cells} AS cells{dates.joins}) AS cells", columns)
    for table in dates.tables:
        connection.execute(f"DROP TABLE {table}")


def missing_in(column: str, codes: Sequence[object]) -> str:
    """The line of a study file that makes these codes missing."""
    key = column if column.isidentifier() and column.isascii() else json.dumps(column, ensure_ascii=False)
    return f"missing_in = {{ {key} = {json.dumps(codes, ensure_ascii=False)} }}"


def as_numbers(codes: Iterable[str]) -> list[float]:
    numbers = []
    for code in codes:
        with suppress(ValueError):
            numbers.append(float(code))
    return sorted(filter(math.isfinite, numbers))


def _digits(slot: Slot, reading: Reading) -> str:
    """The cell, without its < or > if the study says how to read those."""
    cell = f"cells.{slot.name}"
    return f"regexp_replace({cell}, '{_BOUND}', '')" if slot.column in reading.censored else cell


def _sound_numbers(table: str, slots: list[Slot], reading: Reading) -> str:
    columns = ", ".join(f"{_digits(slot, reading)} AS {slot.name}" for slot in slots)
    return f"(SELECT {columns} FROM {table} AS cells WHERE NOT is_malformed)"


def _number_columns(slot: Slot, reading: Reading, is_all_text: bool) -> dict[str, str]:
    cell, parsed, date = f"cells.{slot.name}", f"{slot.name}_read", f"{slot.name}_day"
    is_bound = is_bound_sql(cell)
    is_read = f"{parsed} IS NOT NULL" + (f" OR {date} IS NOT NULL" if slot.may_be_date else "")
    fault = f"CASE WHEN {cell} IS NULL OR {is_read} THEN NULL WHEN {is_bound} THEN 'censored' ELSE 'text' END"
    number = parsed if is_all_text else f"coalesce({slot.name}_value, {parsed})"
    if reading.censored.get(slot.column) == "missing":
        number = f"if({is_bound}, NULL, {number})"
    elif reading.censored.get(slot.column) == "half":
        number = f"{number} / if(regexp_matches({cell}, '^[<≤]'), 2, 1)"
    # A code such as -99 also means missing when it is stored as a number, or written as -99.0.
    if codes := [f"'{code}'::DOUBLE" for code in as_numbers(missing_codes(slot, reading))]:
        number = f"if({number} IN ({', '.join(codes)}), NULL, {number})"
    columns = {slot.name: number, f"{slot.name}_fault": f"({fault})::{_FAULT}"}
    if slot.purpose in RULES and slot.column in reading.censored:
        columns[f"{slot.name}_bound"] = _range_of_bound(cell, parsed)
    if slot.may_be_date:
        is_other = f"{parsed} IS NOT NULL OR {is_coded_day_sql(date, missing_codes(slot, reading), reading.timezone)}"
        columns[f"{slot.name}_date"] = f"if({is_other}, NULL, {date})"
    return columns


def _range_of_bound(cell: str, number: str) -> str:
    """The interval that a bound stands for, and NULL for any other cell. A strict one ends at the next double."""
    lowest, highest = "'-infinity'::DOUBLE", "'infinity'::DOUBLE"
    ranges = {
        "^(<=|≤)": (lowest, number),
        "^<": (lowest, f"nextafter({number}, {lowest})"),
        "^(>=|≥)": (number, highest),
        "^>": (f"nextafter({number}, {highest})", highest),
    }
    clauses = [
        f"WHEN regexp_matches({cell}, '{sign}') THEN {interval(*ends, 'DOUBLE')}" for sign, ends in ranges.items()
    ]
    return f"CASE WHEN {number} IS NULL THEN NULL {' '.join(clauses)} END"


def is_bound_sql(cell: str) -> str:
    return f"regexp_matches({cell}, '{_BOUND}')"


def _date_columns(connection: Connection, table: str, slot: Slot, reading: Reading) -> dict[str, str]:
    cell = f"cells.{slot.name}"
    number = f"try_cast(replace({cell}, ',', '.') AS DOUBLE)"
    from_count = counted_date_sql(number, reading)
    query = f"SELECT 2 * (count({number}) - count({from_count})) > count({cell}) FROM {table} AS cells"
    if one(connection, f"{query} WHERE NOT is_malformed"):
        raise InputError(day_counts_problem(slot.column))
    date = f"coalesce({slot.name}_day, {from_count})"
    is_missing = f"{cell} IS NULL OR {is_coded_day_sql(date, missing_codes(slot, reading), reading.timezone)}"
    is_real = f"{date} >= '{FIRST_YEAR}-01-01' AND {date} < '{LAST_YEAR + 1}-01-01'"
    return {
        slot.name: f"CASE WHEN {is_missing} THEN NULL WHEN {is_real} THEN {date} END",
        f"{slot.name}_fault": f"(CASE WHEN {is_missing} OR {is_real} THEN NULL ELSE 'text' END)::{_FAULT}",
    }
