"""Reads Excel workbooks. Cells keep their types, and an error such as #DIV/0! stays text."""

import io
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from robustpol._errors import InputError
from robustpol._extras import import_extra
from robustpol._formats.rows import SAMPLE_ROWS, Body, Row, best_header
from robustpol._formats.table import PlainRows, Table, locate, parsing
from robustpol._labels import header_key, label_text
from robustpol._messages import listing
from robustpol._study.slots import Slot
from robustpol._study.sources import Reading

Sheets = dict[str, Callable[[], Iterator[list[Any]]]]

_ZERO_PADDED = re.compile(r"00+")
# Excel keeps 15 digits of a number, and fills the rest with zeros.
_LOSES_DIGITS = 1e15


def read_excel(path: Path, reading: Reading, wanted: Sequence[str], is_legacy: bool) -> Table:
    workbook = partial(_open_xls if is_legacy else _open_xlsx, path)
    with parsing("an Excel workbook"), workbook() as sheets:
        names = [name for name in sheets if not reading.sheet or header_key(name) == header_key(reading.sheet)]
        if not names:
            raise InputError(
                f"it has no sheet '{reading.sheet}', only {listing(sheets)}. Correct sheet under [reading]."
            )
        samples = {name: list(islice(_rows(sheets[name]()), SAMPLE_ROWS)) for name in names}
    headers = {name: best_header(sample, wanted) for name, sample in samples.items()}
    most = max(matches for matches, _ in headers.values())
    name, *rivals = [name for name, (matches, _) in headers.items() if matches == most]
    header = headers[name][1]
    if not most or header is None:
        raise InputError(
            f"no sheet has a header row with the columns {listing(dict.fromkeys(wanted))}. Check these names."
        )
    if rivals:
        raise InputError(
            f"the sheets {listing([name, *rivals])} all have the study's columns. Set sheet under [reading]."
        )
    body = Body(header, widths={len(header.cells)})

    def batches(slots: Sequence[Slot]) -> Iterator[pd.DataFrame | PlainRows]:
        with parsing("an Excel workbook"), workbook() as sheets:
            yield from body.batches(_rows(sheets[name](), len(header.cells)), locate(header.cells, slots))

    return Table(header.cells, batches, {"format": "Excel", "sheet": name, "header row": str(header.number)}, None)


def _rows(sheet: Iterator[list[Any]], width: int | None = None) -> Iterator[Row]:
    """Cells cannot shift in a sheet, so rows are cut or filled to the header's width."""
    for number, values in enumerate(sheet, start=1):
        values = values if width is None else (values + [None] * width)[:width]
        yield Row(number, ["" if value is None else label_text(value) for value in values], values=values)


def _as_shown(value: Any, number_format: str | None) -> Any:
    """Ids keep the leading zeros that the cell's format gives them, and show when they have lost digits."""
    if type(value) not in (int, float):
        return value
    if abs(value) >= _LOSES_DIGITS:
        return f"{value:.15E}"
    if number_format and _ZERO_PADDED.fullmatch(number_format) and value == int(value):
        return f"{int(value):0{len(number_format)}d}"
    return value


@contextmanager
def _open_xlsx(path: Path) -> Iterator[Sheets]:
    openpyxl = import_extra("openpyxl", "excel", "Reading Excel")

    def values(sheet: Any) -> Iterator[list[Any]]:
        # Some writers state a size that is too small, which would silently end the sheet early.
        sheet.reset_dimensions()
        return ([_as_shown(cell.value, cell.number_format) for cell in row] for row in sheet.iter_rows())

    # Its warnings are about styles, or quote a cell.
    with path.open("rb") as stream, warnings.catch_warnings(action="ignore"):
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
        yield {sheet.title: partial(values, sheet) for sheet in book.worksheets}


@contextmanager
def _open_xls(path: Path) -> Iterator[Sheets]:
    xlrd = import_extra("xlrd", "excel", "Reading Excel")

    def value(book: Any, cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        return _as_shown(cell.value, book.format_map[book.xf_list[cell.xf_index].format_key].format_str)

    def values(book: Any, sheet: Any) -> Iterator[list[Any]]:
        return ([value(book, cell) for cell in row] for row in sheet.get_rows())

    with xlrd.open_workbook(path, formatting_info=True, logfile=io.StringIO()) as book:
        yield {sheet.name: partial(values, book, sheet) for sheet in book.sheets()}
