"""Stages a source's rows in a temporary DuckDB table, with only the study's columns, typed."""

import math
from dataclasses import dataclass

from robustpol._errors import InputError
from robustpol._formats.table import Table, locate
from robustpol._gate.cells import load_cells, missing_codes
from robustpol._gate.dates import counted_date_sql, day_counts_problem, is_coded_day_sql, read_dates
from robustpol._gate.flags import flag_columns, place_labels
from robustpol._gate.formulas import compute
from robustpol._gate.numbers import decimal_marks, number_sql
from robustpol._gate.spellings import Spellings
from robustpol._limits import FIRST_YEAR, LAST_YEAR, MAX_CATEGORIES, too_many_categories, too_many_options
from robustpol._sql import Connection, literal, one
from robustpol._study.layout import Layout
from robustpol._study.slots import Slot
from robustpol._study.sources import Reading

_BOUND = "^[<>≤≥]=?\\s*"


@dataclass(frozen=True)
class Staged:
    """A temporary table of ``row_number``, ``is_malformed`` and a column for each of the layout's slots.

    Beside each number, date or flag, ``<slot>_fault`` says why a cell that was not missing could not be read. Where a
    number may be a date, ``<slot>_date`` holds those that are. The ``erased_rows`` are not among the ``rows``.
    ``assumed`` has the labels of each flag that count as no for the first time, with their rows.
    """

    table: str
    layout: Layout
    rows: int
    facts: dict[str, str]
    labels: dict[str, list[str]]
    erased_rows: list[int]
    assumed: dict[str, dict[str, int]]


def stage(
    connection: Connection, source: Table, layout: Layout, spellings: Spellings, is_erased: str | None = None
) -> Staged:
    """``is_erased`` is a SQL condition over the slots, for rows of which nothing may be kept, not even a label."""
    slots, reading = layout.slots, layout.reading
    locate(source.header, slots)

    def has_few_labels(table: str) -> bool:
        """Refuses a column with the wrong job before the rest of a large file is read."""
        for slot in slots:
            if slot.kind == "label":
                _labels(connection, table, slot, layout, spellings)
        return True

    cells = load_cells(connection, source, slots, reading, has_few_labels)
    delete = f"DELETE FROM {cells} WHERE {is_erased} RETURNING row_number"
    erased = [row for (row,) in connection.execute(delete).fetchall()] if is_erased else []
    numbers = [slot for slot in slots if slot.kind == "number"]
    marks: dict[str, str] = dict.fromkeys((slot.name for slot in numbers), reading.decimal or ".")
    if not reading.decimal:
        marks = decimal_marks(connection, _sound_numbers(cells, numbers, reading), numbers, source.usual_decimal)

    parsed = "".join(
        f", {number_sql(_digits(slot, reading), marks[slot.name])} AS {slot.name}_read" for slot in numbers
    )
    dates = read_dates(connection, cells, [slot for slot in slots if slot.takes_dates], reading)
    parsed += "".join(f", {sql} AS {name}_day" for name, sql in dates.sql.items())
    columns, labels, assumed = ["row_number", "is_malformed"], {}, {}
    for slot in slots:
        if slot.kind == "number":
            columns += _number_columns(slot, reading, source.is_all_text)
        elif slot.kind == "date":
            columns += _date_columns(connection, cells, slot, reading)
        elif slot.kind == "label":
            texts = _labels(connection, cells, slot, layout, spellings)
            spellings.remember(slot.column, texts)
            respelled = {text: spellings.of(slot.column, text) for text in texts}
            labels[slot.column] = sorted(set(respelled.values()))
            columns.append(f"{_lookup(slot.name, respelled)} AS {slot.name}")
        elif slot.kind == "flag":
            placed = place_labels(connection, cells, slot)
            columns += flag_columns(slot, placed)
            if new := {text: rows for text, rows in placed.assumed.items() if not spellings.has(slot.column, text)}:
                spellings.remember(slot.column, new)
                assumed[slot.column], labels[slot.column] = new, sorted(new)
        else:
            columns.append(slot.name)
    name = f"staged_{cells}"
    read = f"SELECT cells.*{parsed} FROM {cells} AS cells{dates.joins}"
    rows = one(connection, f"CREATE TEMP TABLE {name} AS SELECT {', '.join(columns)} FROM ({read}) AS cells")
    connection.execute(f"DROP TABLE {cells}")
    dates.drop(connection)
    for slot in layout.stored_slots:
        if slot.formula:
            compute(connection, name, slot, reading)
    facts = source.facts | dates.facts | ({"decimal mark": "comma"} if "," in marks.values() else {})
    return Staged(name, layout, rows, facts, labels, erased, assumed)


def _digits(slot: Slot, reading: Reading) -> str:
    """The cell, without its < or > if the study says how to read those."""
    cell = f"cells.{slot.name}"
    return f"regexp_replace({cell}, '{_BOUND}', '')" if slot.column in reading.censored else cell


def _sound_numbers(table: str, slots: list[Slot], reading: Reading) -> str:
    columns = ", ".join(f"{_digits(slot, reading)} AS {slot.name}" for slot in slots)
    return f"(SELECT {columns} FROM {table} AS cells WHERE NOT is_malformed)"


def _number_columns(slot: Slot, reading: Reading, is_all_text: bool) -> list[str]:
    cell, parsed = f"cells.{slot.name}", f"{slot.name}_read"
    is_bound = f"regexp_matches({cell}, '{_BOUND}')"
    date = f"{slot.name}_day"
    is_read = f"{parsed} IS NOT NULL" + (f" OR {date} IS NOT NULL" if slot.may_be_date else "")
    fault = f"CASE WHEN {cell} IS NULL OR {is_read} THEN NULL WHEN {is_bound} THEN 'censored' ELSE 'text' END"
    number = parsed if is_all_text else f"coalesce({slot.name}_value, {parsed})"
    if reading.censored.get(slot.column) == "missing":
        number = f"if({is_bound}, NULL, {number})"
    elif reading.censored.get(slot.column) == "half":
        number = f"{number} / if(regexp_matches({cell}, '^[<≤]'), 2, 1)"
    # A code such as -99 also means missing when it is stored as a number, or written as -99.0.
    if codes := [f"'{code}'::DOUBLE" for code in map(_as_number, missing_codes(slot, reading)) if math.isfinite(code)]:
        number = f"if({number} IN ({', '.join(codes)}), NULL, {number})"
    columns = [f"{number} AS {slot.name}", f"({fault})::ENUM('censored', 'text') AS {slot.name}_fault"]
    if slot.may_be_date:
        is_other = f"{parsed} IS NOT NULL OR {is_coded_day_sql(date, missing_codes(slot, reading))}"
        columns.append(f"if({is_other}, NULL, {date}) AS {slot.name}_date")
    return columns


def _date_columns(connection: Connection, table: str, slot: Slot, reading: Reading) -> list[str]:
    cell = f"cells.{slot.name}"
    number = f"try_cast(replace({cell}, ',', '.') AS DOUBLE)"
    counted = counted_date_sql(number, reading.date_format)
    query = f"SELECT 2 * (count({number}) - count({counted})) > count({cell}) FROM {table} AS cells"
    if one(connection, f"{query} WHERE NOT is_malformed"):
        raise InputError(day_counts_problem(slot.column))
    date = f"coalesce({slot.name}_day, {counted})"
    is_missing = f"{cell} IS NULL OR {is_coded_day_sql(date, missing_codes(slot, reading))}"
    is_real = f"{date} >= '{FIRST_YEAR}-01-01' AND {date} < '{LAST_YEAR + 1}-01-01'"
    fault = f"CASE WHEN {is_missing} OR {is_real} THEN NULL ELSE 'text' END"
    return [
        f"CASE WHEN {is_missing} THEN NULL WHEN {is_real} THEN {date} END AS {slot.name}",
        f"({fault})::ENUM('censored', 'text') AS {slot.name}_fault",
    ]


def _as_number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def _labels(connection: Connection, table: str, slot: Slot, layout: Layout, spellings: Spellings) -> list[str]:
    """A column's spellings, commonest first, if they are few enough."""
    found = connection.execute(
        f"SELECT {slot.name}, count(*) FROM {table} WHERE {slot.name} IS NOT NULL AND NOT is_malformed "
        f"GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT {50 * MAX_CATEGORIES}"
    ).fetchall()
    distinct = len({spellings.key(slot.column, text) for text, _ in found})
    # A small delivery can show each of many real categories once, so the whole history is judged at training.
    rows = sum(count for _, count in found)
    is_judged = distinct > MAX_CATEGORIES or (layout.role == "history" and distinct == rows)
    problem = too_many_categories(slot.column, distinct, rows) if is_judged else None
    if problem := too_many_options(slot.column, distinct) if slot.name == "decision" else problem:
        raise InputError(problem)
    return [text for text, _ in found]


def _lookup(column: str, respelled: dict[str, str]) -> str:
    changes = [f"WHEN {literal(old)} THEN {literal(new)}" for old, new in respelled.items() if old != new]
    return f"CASE {column} {' '.join(changes)} ELSE {column} END" if changes else column
