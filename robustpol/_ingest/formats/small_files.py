"""Makes one table of many small files, where each cell reads the same among them as in its own file."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from robustpol._ingest.formats.table import CELL_BREAK, PlainRows, Table, locate, numbered
from robustpol._study import Reading, Slot

# Staging works out a column's decimal mark, unit and order of dates from all its cells. These forms leave no doubt.
_NO_DIGIT = r"[ -/:-~]*"
_ISO_DATE = r"\d{4}-\d\d-\d\d([ T].*)?"
_WITH_POINT = r"([<>]=?)?-?\d+(\.\d+)?"
_WITH_EITHER_MARK = r"([<>]=?)?-?\d+([.,](\d\d?|\d{4,}))?"
_WITH_STATED_MARK = r"([<>]=?)?-?\d+([.,]\d+)?"


@dataclass(frozen=True)
class SmallFile:
    """A file's cells for the slots, by row number. Files of one ``dialect`` can share a table."""

    rows: dict[int, Sequence[Any]]
    dialect: tuple[bool, str | None]


def read_small(table: Table, slots: Sequence[Slot], reading: Reading, most_rows: int) -> SmallFile | None:
    """The table's rows, if they are few, whole and unambiguous, and its reader has nothing to remark."""
    positions, rows = locate(table.header, slots), dict[int, Sequence[Any]]()
    if table.value_labels or table.dtypes or any(table.header[position] in table.nested for position in positions):
        return None
    for batch in table.batches(slots):
        if len(rows) + len(batch) > most_rows:
            return None
        if isinstance(batch, PlainRows):
            lines = enumerate((line.split(CELL_BREAK) for line in batch.text.split("\n")), start=batch.first_line)
            rows |= {number: [cells[position] for position in positions] for number, cells in lines if cells != [""]}
        elif batch["is_malformed"].any() or any(dtype.kind != "O" for dtype in batch.dtypes.iloc[2:]):
            return None
        else:
            rows |= {number: cells for number, _, *cells in batch.to_numpy(dtype=object).tolist()}
    forms = [_clear_forms(slot, table.usual_decimal, reading) for slot in slots]
    is_clear = all(
        not form or not isinstance(cell, str) or re.fullmatch(form, cell.strip(), re.ASCII)
        for cells in rows.values()
        for form, cell in zip(forms, cells, strict=True)
    )
    if not (rows and is_clear) or any(table.remarks) or table.remarks.zones:
        return None
    return SmallFile(dict(sorted(rows.items())), (table.is_all_text, table.usual_decimal))


def as_one_table(files: Sequence[SmallFile], slots: Sequence[Slot]) -> Table:
    """The files' rows in order, numbered from 1."""
    cells = zip(*(row for file in files for row in file.rows.values()), strict=True)
    columns = dict(zip((slot.column for slot in slots), map(list, cells), strict=True))

    def batches(wanted: Sequence[Slot]) -> Iterator[pd.DataFrame]:
        yield numbered([columns[slot.column] for slot in wanted], 1)

    is_all_text, usual_decimal = files[0].dialect
    return Table(list(columns), batches, usual_decimal=usual_decimal, is_all_text=is_all_text)


def _clear_forms(slot: Slot, usual_decimal: str | None, reading: Reading) -> str | None:
    """A pattern for the slot's unambiguous cells, or None if all are."""
    if slot.type != "number" and not slot.takes_dates:
        return None
    forms = [_NO_DIGIT]
    if slot.type == "number":
        forms += [_WITH_STATED_MARK if reading.decimal else _WITH_POINT if usual_decimal == "." else _WITH_EITHER_MARK]
    if slot.takes_dates:
        forms += [".*" if reading.date_format and slot.type == "date" else _ISO_DATE]
    return "|".join(forms)
