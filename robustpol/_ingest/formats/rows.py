"""Tells data rows from the title rows, blank rows and footers around them."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import pandas as pd

from robustpol._ingest.formats.table import BATCH_ROWS, PlainRows, numbered

# The header is looked for in this many rows, and the same rows show how wide the data is.
SAMPLE_ROWS = 200

_RULER = re.compile(r"[-=+:| \u2500-\u257f]+")
_LONG_RULE = re.compile(r"---|===|[\u2500-\u257f]{3}")
_PROSE = re.compile(r"\S\s+\S|:$|^[#(*=`-]|^(end|eof|confidential)$", re.IGNORECASE)
_TOTAL = re.compile(r"((grand |sub)?totals?|sum|mean|average|count):?", re.IGNORECASE)


class Row(NamedTuple):
    """A source's row. ``number`` is the line on which it starts, as an editor counts.

    ``cells`` is text. Where the format has types, ``values`` holds the same cells with them. A row
    that ``has_bare_quotes`` is sound only if they are part of its text.
    """

    number: int
    cells: list[str]
    is_broken: bool = False
    values: list[Any] | None = None
    has_bare_quotes: bool = False


@dataclass
class Body:
    """The rows under a header. ``skipped`` counts the footers and repeated headers passed so far."""

    header: Row
    widths: set[int]
    header_lines: list[list[str]]
    skipped: int = 0

    @classmethod
    def under(cls, header: Row, header_lines: list[list[str]], sample: Sequence[Row]) -> Self:
        """The body under a header. Rows have its width, unless most differ by no more than trailing separators."""
        rows = [row.cells for row in sample if row.number > header.number and any(row.cells)]
        width = len(header.cells)
        usual = Counter(map(len, rows)).most_common(1)[0][0] if rows else width
        only_trailing = not any(header.cells[usual:]) and not any(any(row[width:]) for row in rows if len(row) == usual)
        return cls(header, {width, usual} if only_trailing else {width}, header_lines)

    def batches(self, rows: Iterable[Row | PlainRows], positions: Sequence[int]) -> Iterator[pd.DataFrame | PlainRows]:
        batch: list[Row] = []
        for row in self._data_rows(rows):
            if isinstance(row, PlainRows):
                yield row
                continue
            batch.append(row)
            if len(batch) == BATCH_ROWS:
                yield self._frame(batch, positions)
                batch = []
        if batch:
            yield self._frame(batch, positions)

    def reads_like_a_footer(self, cells: list[str]) -> bool:
        filled, width = [cell for cell in cells if cell.strip()], len(self.header.cells)
        if len(filled) >= width:
            return False
        first = filled[0].strip()
        is_sparse = len(filled) == 1 or (len(cells) not in self.widths and len(filled) <= width / 2)
        return bool(_TOTAL.fullmatch(first) or (is_sparse and _PROSE.search(first)))

    def _frame(self, batch: list[Row], positions: Sequence[int]) -> pd.DataFrame:
        padding = [""] * len(self.header.cells)
        cells = [row.values or row.cells for row in batch]
        cells = [row if len(row) >= len(padding) else row + padding for row in cells]
        columns = [[row[position] for row in cells] for position in positions]
        numbers, malformed = [row.number for row in batch], [self._is_malformed(row) for row in batch]
        return numbered(columns, 0, malformed).assign(row_number=numbers)

    def _data_rows(self, rows: Iterable[Row | PlainRows]) -> Iterator[Row | PlainRows]:
        """The rows that hold data. One that reads like a footer is one only if no data row follows it."""
        self.skipped = 0
        held: list[Row] = []
        for row in rows:
            if isinstance(row, PlainRows):
                yield row
                continue
            filled = [cell for cell in row.cells if cell.strip()]
            if row.number <= self.header.number or not filled:
                continue
            if row.cells == self.header.cells or row.cells in self.header_lines or _is_ruler(filled):
                self.skipped += 1
            elif self.reads_like_a_footer(row.cells):
                held.append(row)
            else:
                yield from held
                held.clear()
                yield row
        self.skipped += len(held)

    def _is_malformed(self, row: Row) -> bool:
        return row.is_broken or len(row.cells) not in self.widths or any(row.cells[len(self.header.cells) :])


def _is_ruler(filled: list[str]) -> bool:
    """Whether the cells are a line of dashes. Only one need be long, since those under a short name are few."""
    return all(map(_RULER.fullmatch, filled)) and any(map(_LONG_RULE.search, filled))
