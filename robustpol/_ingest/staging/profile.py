"""Guesses what each column of an extract is, for ``init``."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from robustpol._core import (
    FIRST_YEAR,
    LAST_YEAR,
    Connection,
    InputError,
    connect,
    header_key,
    label_key,
    too_many_categories,
)
from robustpol._ingest.formats.placeholders import PROGRAMS_NULLS, is_placeholder
from robustpol._ingest.formats.readers import open_table
from robustpol._ingest.formats.remarks import Remarks
from robustpol._ingest.formats.table import Table, locate
from robustpol._ingest.staging.cells import load_cells
from robustpol._ingest.staging.date_doubts import doubt_dates
from robustpol._ingest.staging.dates import counted_date_sql, read_dates
from robustpol._ingest.staging.days import looks_like_a_date
from robustpol._ingest.staging.doubts import doubt_numbers
from robustpol._ingest.staging.labels import respell
from robustpol._ingest.staging.notation import make_plain, odd_slots, placeholders_in
from robustpol._ingest.staging.numbers import number_sql
from robustpol._ingest.staging.redcap import why_repeated
from robustpol._ingest.staging.spellings import Spellings
from robustpol._study import Reading, Slot

# A column is numeric if this share of its values are numbers, and it has more distinct ones than a code list.
NUMERIC_SHARE = 0.9
MAX_NUMERIC_CODES = 6

_ID_NAME = re.compile(
    r"(?i:(^|[^a-z])(id|mrn|key|no|nr|nbr|number)$|^(id|seqn|pid)|(pt|pat|patient|subj|subject|case|enc|record|usubj)id$)|[a-z]I[dD]$"
)

_CODE_NAME = re.compile(
    r"(?i)(?<![a-z])(icd[a-z]{0,2}|(ms|apr)?drg|cpt|hcpcs|ndc|snomed|loinc|rxnorm|rxcui|zip|ccs|dx|diag|diagnosis|cd|"
    r"(zip|post|postal)?code|(item|concept)?id)(?![a-z])"
)
_AMOUNT_NAME = re.compile(
    r"(?i)(?<![a-z])(n|num|number|count|age|days?|months?|years?|time|since|weight|score|cost|los|rate|cd\d+)(?![a-z])"
)

LARGE_AMOUNT = re.compile(r"(?i)cost|charge|income|paid|price|amount|(?<!ac)count|load|copies|platelet|plt|seconds")

ColumnType = Literal["numeric", "categorical", "unique", "empty", "constant", "date", "free text"]


@dataclass(frozen=True)
class Column:
    """A profiled column. ``values`` is numbers if numeric, and otherwise label keys. ``numbers`` is NaN for text.

    ``labels`` gives each key's commonest spelling, commonest first. A column of dates has them as ``dates``, in
    UTC, with their ``date_format`` if the order of day and month mattered, or else the ``date_problem``.
    A numeric one has the texts that are taken for ``missing``. ``notes`` are what staging would remark on.
    A column ``has_zone`` if some of its times name one.
    """

    name: str
    type: ColumnType
    values: pd.Series
    numbers: pd.Series
    numeric_share: float
    missing_share: float
    distinct: int
    labels: dict[str, str]
    position: int
    dates: pd.Series | None = None
    date_format: str | None = None
    date_problem: str | None = None
    missing: tuple[str, ...] = ()
    has_bounds: bool = False
    notes: tuple[str, ...] = ()
    has_zone: bool = False

    @property
    def is_named_like_an_id(self) -> bool:
        return bool(_ID_NAME.search(self.name)) and self.distinct > len(self.values) / 10


@dataclass(frozen=True)
class Profile:
    """An extract's columns, from its first rows. ``unusable`` counts those with no name, or a repeated one."""

    columns: dict[str, Column]
    facts: dict[str, str]
    unusable: int
    required: list[Column]
    notes: list[str]
    why_repeated: str | None


def profile(path: Path, reading: Reading, required: Sequence[str]) -> Profile:
    try:
        return profile_table(open_table(path, reading, required), reading, required)
    except InputError as error:
        raise InputError(f"{path.name} cannot be read: {error}") from None


def profile_table(table: Table, reading: Reading, required: Sequence[str]) -> Profile:
    positions = locate(table.header, [Slot("", name, "text") for name in required])
    header = [name.strip() for name in table.header]
    repeats = Counter(map(header_key, header))
    names = [name for i, name in enumerate(header) if i in positions or (name and repeats[header_key(name)] == 1)]
    names = [name for name in names if name not in table.nested or name in required]
    # Where only the codes for missing have labels, the rest are numbers.
    by_code = {name for name, labels in table.value_labels.items() if all(map(is_placeholder, labels.values()))}
    slots = [
        Slot(f"column_{i}", name, "label", "code" if name in by_code else "column", may_be_date=True)
        for i, name in enumerate(names)
    ]
    with connect(temp_directory="") as connection:
        cells = load_cells(connection, table, slots, reading, keep_going=lambda _: False)
        rows, malformed = connection.execute(f"SELECT count(*), count_if(is_malformed) FROM {cells}").fetchall()[0]
        if rows and malformed > rows / 2:
            raise InputError(
                f"most of its rows do not have the header's {len(header)} cells. Have each column named, and each cell "
                "that holds the separator put in quotes."
            )
        columns = {slot.column: _column(connection, cells, slot, i, table, reading) for i, slot in enumerate(slots)}
        dated = [slot for slot in slots if columns[slot.column].type == "date"]
        for slot in dated:
            columns[slot.column] = _with_dates(connection, cells, slot, dated, columns[slot.column], reading)
    named = [columns[header[i]] for i in positions]
    return Profile(columns, table.facts, len(header) - len(names), named, list(table.remarks), why_repeated(table))


def _with_dates(
    connection: Connection, table: str, slot: Slot, dated: list[Slot], column: Column, reading: Reading
) -> Column:
    try:
        dates = read_dates(connection, table, [slot], reading, witnesses=dated)
    except InputError as error:
        return replace(column, date_problem=str(error))
    cell, day, remarks = f"cells.{slot.name}", f"{slot.name}_day", Remarks()
    number = f"try_cast({cell} AS DOUBLE)"
    connection.execute(
        f"CREATE OR REPLACE TEMP TABLE dated AS SELECT coalesce({day}, {counted_date_sql(number, reading)}) AS day, "
        f"{dates.form_sql(slot, number, reading)} AS day_form, is_malformed "
        f"FROM (SELECT cells.*, {dates.sql[slot.name]} AS {day} FROM {table} AS cells{dates.joins}) AS cells "
        "WHERE NOT is_malformed ORDER BY row_number"
    )
    doubt_dates(connection, "dated", [Slot("day", slot.column, "date")], reading, remarks)
    read = connection.execute("SELECT day FROM dated").df()["day"]
    real = read.where(read.dt.year.between(FIRST_YEAR, LAST_YEAR))
    column = replace(column, notes=tuple(remarks.doubts), has_zone=bool(remarks.zones[True]))
    return replace(column, dates=real if real.count() else None, date_format=dates.formats.get(slot.name))


def _column(connection: Connection, table: str, slot: Slot, position: int, source: Table, reading: Reading) -> Column:
    cell, remarks = slot.name, Remarks()
    written = connection.execute(f"SELECT {cell} FROM {table} WHERE NOT is_malformed ORDER BY row_number").df()[cell]
    counts = {str(text): int(rows) for text, rows in written.value_counts().items()}
    sample = list(counts)[:: max(len(counts) // 200, 1)]
    date_share = sum(map(looks_like_a_date, sample)) / max(len(sample), 1)
    has_digits = date_share <= 0.5 and sum(bool(re.search(r"\d", text)) for text in sample) > len(sample) / 3
    codes = _make_plain(connection, table, slot, remarks) if has_digits else {}
    digits = f"ltrim({cell}, '<>=≤≥ ')"
    number = f"coalesce({number_sql(digits, '.')}, {number_sql(digits, ',')})"
    frame = connection.execute(
        f"SELECT {number} AS number, {digits} <> {cell} AS is_bound FROM {table} WHERE NOT is_malformed "
        "ORDER BY row_number"
    ).df()
    nulls = [text for text in counts if re.fullmatch(PROGRAMS_NULLS, text)]
    present = sum(rows for text, rows in counts.items() if text not in nulls)
    numbers = frame["number"]
    if numbers.count() < NUMERIC_SHARE * (present - sum(codes.values())) or numbers.nunique() <= MAX_NUMERIC_CODES:
        codes = {}
    counts = {text: rows for text, rows in counts.items() if text not in nulls and text not in codes}
    present = sum(counts.values())
    labels: dict[str, str] = {}
    for text in counts:
        labels.setdefault(label_key(text), text)
    keys = written.map({text: label_key(text) for text in counts})
    shares = numbers.count() / max(present, 1), 1 - present / max(len(written), 1)
    column = Column(slot.column, "categorical", keys, numbers, *shares, len(labels), labels, position)
    guess = _guess_type(column, list(counts), date_share, is_mixed=bool(remarks.doubts))
    if guess == "categorical":
        remarks = Remarks()
        respell(slot, counts, reading, Spellings(reading.case_sensitive), remarks)
    if guess != "numeric":
        return replace(column, type=guess, notes=tuple(remarks) if guess == "categorical" else ())
    connection.register("numbers", frame.assign(row_number=frame.index, is_malformed=False))
    own = [Slot("number", slot.column, "number")]
    remarks.doubts += doubt_numbers(connection, "numbers", own, reading, source.value_labels, {})
    column = replace(column, type=guess, values=numbers, missing=tuple(codes), notes=tuple(remarks))
    return replace(column, has_bounds=bool(frame["is_bound"].any()))


def _make_plain(connection: Connection, table: str, slot: Slot, remarks: Remarks) -> dict[str, int]:
    """Rewrites the numbers, and returns the placeholders. What would refuse a run becomes a doubt."""
    if not odd_slots(connection, table, [slot]):
        return {}
    try:
        make_plain(connection, table, slot, False, remarks)
    except InputError as error:
        remarks.doubts.append(str(error))
    return placeholders_in(connection, table, slot)


def _guess_type(column: Column, texts: list[str], date_share: float, is_mixed: bool) -> ColumnType:
    numbers, present = column.numbers.dropna(), column.values.count()
    is_whole = bool((numbers % 1 == 0).all())
    if date_share > (0.5 if column.numeric_share < NUMERIC_SHARE else NUMERIC_SHARE):
        return "date"
    if column.distinct < 2:
        return "constant" if present else "empty"
    if len(texts) == len(column.values) and (column.is_named_like_an_id or (is_whole and not _is_count(column))):
        return "unique"
    is_numeric = column.numeric_share >= NUMERIC_SHARE or (is_mixed and column.distinct > 3 * MAX_NUMERIC_CODES)
    has_leading_zeros = any(re.match(r"0\d+([.,]\d+)?$", text) for text in texts)
    is_amount = is_numeric and not has_leading_zeros and (column.distinct > MAX_NUMERIC_CODES or not is_whole)
    if is_amount and not _holds_codes(column.name, numbers):
        return "numeric"
    return "free text" if too_many_categories("", column.distinct, present) else "categorical"


def _is_count(column: Column) -> bool:
    """Whether it is named like a large count or cost, which in a short file may well differ in every row."""
    return column.numeric_share == 1 and bool(LARGE_AMOUNT.search(column.name))


def _holds_codes(name: str, numbers: pd.Series) -> bool:
    """Whether numbers are codes: by name, or since a few long ones recur, far apart and not round as doses are."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name)
    if _CODE_NAME.search(words) and not _AMOUNT_NAME.search(words):
        return True
    distinct = numbers.unique()
    is_sparse = len(distinct) <= len(numbers) / 10 and np.ptp(distinct) > 20 * len(distinct) and min(distinct) >= 100
    return bool(is_sparse and (distinct % 1 == 0).all() and (distinct % 5 == 0).mean() < 0.6)
