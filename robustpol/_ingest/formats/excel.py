"""Reads Excel workbooks. Cells keep their types, and an error such as #DIV/0! stays text."""

import io
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cache, partial
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from robustpol._core import InputError, counted, header_key, import_extra, label_text, listing
from robustpol._ingest.formats.headers import Header, find_header
from robustpol._ingest.formats.remarks import Remarks
from robustpol._ingest.formats.rows import SAMPLE_ROWS, Body, Row
from robustpol._ingest.formats.sheets import Formatting, formatting_of_xls, formatting_of_xlsx
from robustpol._ingest.formats.table import PlainRows, Quantity, Table, locate, parsing
from robustpol._study import Reading, Slot

_ZERO_PADDED = re.compile(r"00+")
# Excel keeps 15 digits of a number, and fills the rest with zeros.
_LOSES_DIGITS = 1e15


@dataclass(frozen=True)
class _Sheet:
    """A worksheet. ``rows`` gives each row's values, and the columns in which it is struck through."""

    rows: Callable[[], Iterator[tuple[list[Any], list[int]]]]
    style: Callable[[], Formatting]
    is_hidden: bool


def read_excel(path: Path, reading: Reading, wanted: Sequence[str], is_legacy: bool) -> Table:
    workbook = partial(_open_xls if is_legacy else _open_xlsx, path)
    with parsing("an Excel workbook"), workbook() as sheets:
        name, header = _choose(sheets, reading, wanted)
    names, remarks = header.row.cells, Remarks()
    body = Body(header.row, {len(names)}, header.lines)

    def batches(slots: Sequence[Slot]) -> Iterator[pd.DataFrame | PlainRows]:
        positions = locate(names, slots)
        with parsing("an Excel workbook"), workbook() as sheets:
            style = sheets[name].style()
            _refuse_unsaved(style, header.row, positions)
            yield from body.batches(_as_seen(sheets[name], style, header.row, positions, remarks), positions)

    facts = {"format": "Excel", "sheet": name, "header row": str(header.row.number)}
    return Table(names, batches, facts, None, remarks=remarks)


def _choose(sheets: dict[str, _Sheet], reading: Reading, wanted: Sequence[str]) -> tuple[str, Header]:
    names = [name for name in sheets if not reading.sheet or header_key(name) == header_key(reading.sheet)]
    if not names:
        raise InputError(f"it has no sheet '{reading.sheet}', only {listing(sheets)}. Correct sheet under [reading].")
    headers = {}
    for name in names:
        first = enumerate(islice(sheets[name].rows(), SAMPLE_ROWS), start=1)
        if header := find_header([_row(number, values) for number, (values, _) in first], wanted):
            headers[name] = header
    if not headers:
        raise InputError(
            f"no sheet has a header row with the columns {listing(dict.fromkeys(wanted))}. Check these names."
        )
    ranks = {name: (header.matches, not sheets[name].is_hidden) for name, header in headers.items()}
    name, *rivals = [name for name, rank in ranks.items() if rank == max(ranks.values())]
    if rivals:
        raise InputError(
            f"the sheets {listing([name, *rivals])} all have the study's columns. Set sheet under [reading]."
        )
    return name, headers[name]


def _refuse_unsaved(style: Formatting, header: Row, positions: list[int]) -> None:
    for position in positions:
        if rows := [row for row in style.unsaved.get(position, ()) if row > header.number]:
            raise InputError(
                f"column '{header.cells[position]}' has {counted(len(rows), 'formula')} with no saved value, the first "
                f"in row {rows[0]}. Open the workbook in a spreadsheet program and save it, or have values exported."
            )


def _as_seen(sheet: _Sheet, style: Formatting, header: Row, positions: list[int], remarks: Remarks) -> Iterator[Row]:
    """A sheet's rows with merged cells filled in. Cells cannot shift, so each row gets the header's width."""
    width, filled, hidden, struck = len(header.cells), Counter[int](), 0, 0
    blocks: dict[int, tuple[int, Any]] = {}
    for number, (values, crossed) in enumerate(sheet.rows(), start=1):
        values = (values + [None] * width)[:width]
        if number > header.number and any(value not in (None, "") for value in values):
            hidden += number in style.hidden_rows
            struck += any(position in positions for position in crossed)
            for position in positions if style.merged else ():
                if last := style.merged.get((number, position)):
                    blocks[position] = last, values[position]
                elif blocks.get(position, (0,))[0] >= number and values[position] != blocks[position][1]:
                    values[position] = blocks[position][1]
                    filled[position] += 1
        yield _row(number, values)
    for position, count in filled.items():
        remarks.changes.append(
            f"in '{header.cells[position]}', {counted(count, 'row')} have the value of their merged cell."
        )
    for count, state in ((hidden, "are hidden or filtered out"), (struck, "have a cell struck through")):
        if count:
            remarks.doubts.append(
                f"{counted(count, 'row')} {state}, and are read like the others. If they should not be, delete them."
            )


def _row(number: int, values: list[Any]) -> Row:
    return Row(number, ["" if value is None else label_text(value) for value in values], values=values)


def _as_shown(value: Any, number_format: str | None) -> Any:
    """A cell's value as its format shows it. An id keeps its leading zeros, and shows when it has lost digits."""
    if isinstance(value, datetime) and value.year <= 1904 and not re.search("[yd]", (number_format or "y").lower()):
        # A format of hours alone shows no day, though a day or more has passed.
        return value - (datetime(1904, 1, 1) if value.year == 1904 else datetime(1899, 12, 30 + (value.month < 3)))
    if type(value) not in (int, float):
        return value
    if abs(value) >= _LOSES_DIGITS:
        return f"{value:.15E}"
    if number_format and _ZERO_PADDED.fullmatch(number_format) and value == int(value):
        return f"{int(value):0{len(number_format)}d}"
    return Quantity(value, unit) if (unit := _unit(number_format or "")) else value


@cache
def _unit(number_format: str) -> str:
    """What the format shows beside a positive number. A percent sign in quotes does not scale it."""
    shown = re.sub(r"[_*].|\[(?!\$)[^\]]*\]", "", number_format.partition(";")[0])
    quoted = r'"([^"]*)"|\\(.)|\[\$([^-\]]*)[^\]]*\]|([$€£¥])'
    if "%" in re.sub(quoted, "", shown):
        return "%"
    return "".join("".join(parts) for parts in re.findall(quoted, shown)).strip(" -()%").casefold()


@contextmanager
def _open_xlsx(path: Path) -> Iterator[dict[str, _Sheet]]:
    openpyxl = import_extra("openpyxl", "excel", "Reading Excel")

    def rows(sheet: Any) -> Iterator[tuple[list[Any], list[int]]]:
        # Some writers state a size that is too small, which would silently end the sheet early.
        sheet.reset_dimensions()
        has_strikes = any(font.strike for font in book._fonts)
        for row in sheet.iter_rows():
            struck = (
                [i for i, cell in enumerate(row) if cell.value is not None and cell.font.strike] if has_strikes else []
            )
            yield [_as_shown(cell.value, cell.number_format) for cell in row], struck

    def style(sheet: Any) -> Formatting:
        with zipfile.ZipFile(path) as archive:
            part = next(name for name in archive.namelist() if name.lower().endswith("/workbook.xml"))
            is_to_recalculate = bool(re.search(rb'fullCalcOnLoad="(1|true)"', archive.read(part)))
            return formatting_of_xlsx(archive, sheet._worksheet_path, is_to_recalculate)

    # Its warnings are about styles, or quote a cell.
    with path.open("rb") as stream, warnings.catch_warnings(action="ignore"):
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
        yield {
            s.title: _Sheet(partial(rows, s), partial(style, s), s.sheet_state != "visible") for s in book.worksheets
        }


@contextmanager
def _open_xls(path: Path) -> Iterator[dict[str, _Sheet]]:
    xlrd = import_extra("xlrd", "excel", "Reading Excel")

    def value(cell: Any) -> Any:
        number_format = book.format_map[book.xf_list[cell.xf_index].format_key].format_str
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_DATE and not re.search("[yd]", number_format.lower()) and cell.value < 10_000:
            return timedelta(seconds=round(86400 * cell.value, 3))
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        return _as_shown(cell.value, number_format)

    def rows(sheet: Any) -> Iterator[tuple[list[Any], list[int]]]:
        struck = {i for i, style in enumerate(book.xf_list) if book.font_list[style.font_index].struck_out}
        for row in sheet.get_rows():
            yield [*map(value, row)], [i for i, cell in enumerate(row) if cell.xf_index in struck and cell.value != ""]

    with xlrd.open_workbook(path, formatting_info=True, logfile=io.StringIO()) as book:
        yield {
            s.name: _Sheet(partial(rows, s), partial(formatting_of_xls, s), bool(s.visibility)) for s in book.sheets()
        }
