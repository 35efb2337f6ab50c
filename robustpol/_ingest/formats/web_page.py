"""Reads a table in HTML, as report servers and database clients save one."""

from collections.abc import Iterator, Sequence
from html.parser import HTMLParser
from itertools import islice
from pathlib import Path

import pandas as pd

from robustpol._core import MAX_COLUMNS, InputError, listing
from robustpol._ingest.formats.decoding import detect_encoding, open_text
from robustpol._ingest.formats.headers import find_header
from robustpol._ingest.formats.rows import SAMPLE_ROWS, Body, Row
from robustpol._ingest.formats.table import PlainRows, Table, locate
from robustpol._study import Reading, Slot


def read_web_page(path: Path, reading: Reading, wanted: Sequence[str]) -> Table:
    encoding = detect_encoding(path, reading.encoding)

    def rows() -> Iterator[Row]:
        parser = _Rows()
        with open_text(path, encoding) as text:
            while block := text.read(1 << 16):
                parser.feed(block)
                yield from parser.take()
        if parser.open_tables:
            raise InputError("its table has no end, so it is cut short. Have it sent again.")

    header = find_header(list(islice(rows(), SAMPLE_ROWS)), wanted)
    if not header:
        raise InputError(f"it is a web page, and no table in it has the columns {listing(dict.fromkeys(wanted))}.")
    body = Body(header.row, {len(header.row.cells)}, header.lines)

    def batches(slots: Sequence[Slot]) -> Iterator[pd.DataFrame | PlainRows]:
        return body.batches(rows(), locate(header.row.cells, slots))

    return Table(header.row.cells, batches, {"format": "HTML", "encoding": encoding}, None, is_all_text=True)


class _Rows(HTMLParser):
    """A parser of table rows. A cell that spans rows is in each of them, and one that spans columns in the first."""

    def __init__(self) -> None:
        super().__init__()
        self.open_tables, self._count = 0, 0
        self._finished: list[Row] = []
        self._row: list[list[str]] | None = None
        self._cell: list[str] | None = None
        self._spans: dict[int, tuple[int, list[str]]] = {}

    def take(self) -> list[Row]:
        finished, self._finished = self._finished, []
        return finished

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        self.open_tables += tag == "table"
        if tag == "tr":
            self._end_row()
            self._row = []
        elif tag in ("td", "th") and self._row is not None:
            sizes = {name: min(int(size), MAX_COLUMNS) for name, size in attrs if size and size.isdecimal()}
            self._add_spanning(self._row)
            self._cell = []
            for cell in [self._cell, *([] for _ in range(sizes.get("colspan", 1) - 1))][: MAX_COLUMNS - len(self._row)]:
                self._spans[len(self._row)] = self._count + sizes.get("rowspan", 1), cell
                self._row.append(cell)
        elif tag == "br":
            self.handle_data(" ")

    def handle_endtag(self, tag: str) -> None:
        self.open_tables -= tag == "table" and self.open_tables > 0
        if tag in ("td", "th"):
            self._cell = None
        elif tag in ("tr", "table"):
            self._end_row()

    def handle_data(self, data: str) -> None:
        if self._cell is not None:
            self._cell.append(data)

    def _add_spanning(self, row: list[list[str]]) -> None:
        while self._spans.get(len(row), (0, []))[0] > self._count:
            row.append(self._spans[len(row)][1])

    def _end_row(self) -> None:
        if self._row is not None:
            self._add_spanning(self._row)
            self._count += 1
            self._finished.append(Row(self._count, [" ".join("".join(cell).split()) for cell in self._row]))
        self._row = self._cell = None
