"""Guesses what each column of an extract is, for ``init``."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import pandas as pd

from robustpol._errors import InputError
from robustpol._formats.readers import open_table
from robustpol._formats.table import Table, locate
from robustpol._gate.cells import load_cells
from robustpol._gate.dates import counted_date_sql, read_dates
from robustpol._gate.days import looks_like_a_date
from robustpol._gate.numbers import number_sql
from robustpol._labels import header_key, label_key
from robustpol._limits import FIRST_YEAR, LAST_YEAR, too_many_categories
from robustpol._sql import Connection, connect
from robustpol._study.slots import Slot
from robustpol._study.sources import Reading

# A column is numeric if this share of its values are numbers, and it has more distinct ones than a code list.
NUMERIC_SHARE = 0.9
MAX_NUMERIC_CODES = 6

_ID_NAME = re.compile(
    r"(?i:(^|[^a-z])(id|mrn|key|no|nr|number)$|^(id|seqn|pid)|(pt|pat|patient|subj|subject|case|enc|record|usubj)id$)|[a-z]I[dD]$"
)

Kind = Literal["numeric", "categorical", "unique", "empty", "constant", "date", "free text"]


@dataclass(frozen=True)
class Column:
    """``values`` is numbers for a numeric column, and otherwise label keys. ``numbers`` is NaN for other text.

    ``labels`` gives each key's commonest spelling, commonest first. A column of dates has them as ``dates``, in
    UTC, with their ``date_format`` if the order of day and month mattered, or else the ``date_problem``.
    """

    name: str
    kind: Kind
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

    @property
    def date_range(self) -> tuple[pd.Timestamp, pd.Timestamp] | None:
        return None if self.dates is None else (self.dates.min(), self.dates.max())

    @property
    def is_named_like_an_id(self) -> bool:
        return bool(_ID_NAME.search(self.name)) and self.distinct > len(self.values) / 10


@dataclass(frozen=True)
class Profile:
    """From the first rows. ``unusable`` counts the columns with no name, or one that is repeated."""

    columns: dict[str, Column]
    facts: dict[str, str]
    unusable: int
    required: list[Column]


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
    slots = [Slot(f"column_{i}", name, "label", may_be_date=True) for i, name in enumerate(names)]
    with connect(temp_directory="") as connection:
        cells = load_cells(connection, table, slots, reading, keep_going=lambda _: False)
        columns = {slot.column: _column(connection, cells, slot, i) for i, slot in enumerate(slots)}
        dated = [slot for slot in slots if columns[slot.column].kind == "date"]
        for slot in dated:
            columns[slot.column] = _with_dates(connection, cells, slot, dated, columns[slot.column], reading)
    return Profile(columns, table.facts, len(header) - len(names), [columns[header[i]] for i in positions])


def _with_dates(
    connection: Connection, table: str, slot: Slot, dated: list[Slot], column: Column, reading: Reading
) -> Column:
    try:
        dates = read_dates(connection, table, [slot], reading, witnesses=dated)
    except InputError as error:
        return replace(column, date_problem=str(error))
    counted = counted_date_sql(f"try_cast(cells.{slot.name} AS DOUBLE)", reading.date_format)
    read = connection.execute(
        f"SELECT coalesce({dates.sql[slot.name]}, {counted}) AS day FROM {table} AS cells{dates.joins} "
        "WHERE NOT is_malformed ORDER BY row_number"
    ).df()["day"]
    real = read.where(read.dt.year.between(FIRST_YEAR, LAST_YEAR))
    return replace(column, dates=real if real.count() else None, date_format=dates.formats.get(slot.name))


def _column(connection: Connection, table: str, slot: Slot, position: int) -> Column:
    digits = f"ltrim({slot.name}, '<>=≤≥ ')"
    number = f"coalesce({number_sql(digits, '.')}, {number_sql(digits, ',')})"
    frame = connection.execute(
        f"SELECT {slot.name} AS text, {number} AS number FROM {table} WHERE NOT is_malformed ORDER BY row_number"
    ).df()
    texts = frame["text"].dropna()
    distinct = [str(text) for text in texts.value_counts().index]
    keys = frame["text"].map({text: label_key(text) for text in distinct})
    numeric_share = frame["number"].count() / max(len(texts), 1)
    missing_share = 1 - len(texts) / max(len(frame), 1)
    labels: dict[str, str] = {}
    for text in distinct:
        labels.setdefault(label_key(text), text)
    shares = numeric_share, missing_share
    column = Column(slot.column, "categorical", keys, frame["number"], *shares, len(labels), labels, position)
    is_whole = (frame["number"].dropna() % 1 == 0).all()
    has_leading_zeros = any(re.match(r"0\d", text) for text in distinct)
    sample = distinct[:: max(len(distinct) // 200, 1)]
    if sum(map(looks_like_a_date, sample)) > len(sample) * (0.5 if numeric_share < NUMERIC_SHARE else NUMERIC_SHARE):
        return replace(column, kind="date")
    if column.distinct < 2:
        return replace(column, kind="constant" if len(texts) else "empty")
    if len(distinct) == len(frame) and (is_whole or column.is_named_like_an_id):
        return replace(column, kind="unique")
    if (
        numeric_share >= NUMERIC_SHARE
        and not has_leading_zeros
        and (column.distinct > MAX_NUMERIC_CODES or not is_whole)
    ):
        return replace(column, kind="numeric", values=frame["number"])
    return replace(column, kind="free text") if too_many_categories("", column.distinct, len(texts)) else column
