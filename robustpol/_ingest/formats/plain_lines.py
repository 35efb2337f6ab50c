"""Finds the lines of a text file that need no parser, so that DuckDB can split them in bulk.

A plain line is a whole data row of the right width, whose quotes, if any, each wrap a whole cell. Any other
line goes to the parser, as does the last of each run of plain ones: whether it is a footer decides that for
the lines before it.
"""

import re
from collections.abc import Callable, Iterator
from typing import IO

import numpy as np

from robustpol._core import MAX_LINE_CHARACTERS, Ints, Mask
from robustpol._ingest.formats.decoding import check_length
from robustpol._ingest.formats.rows import Body
from robustpol._ingest.formats.table import CELL_BREAK, PlainRows

BLOCK_CHARACTERS = 8_000_000

_NEWLINE, _QUOTE = b'\n"'

# A line needs a letter or digit, since it may otherwise be blank or a ruler, and no control character.
_ALPHANUMERIC, _CONTROL = 1, 2
_BYTE_CLASSES = bytes(
    _CONTROL if byte < 32 and byte not in b"\t\n" else _ALPHANUMERIC * bytes([byte]).isalnum() for byte in range(256)
)


class Lines:
    """Iterates over a file's lines for the parser, less those that ``skip_plain`` sets aside."""

    def __init__(self, text: IO[str], separator: str, body: Body, is_data: Callable[[str], bool]) -> None:
        self._text, self._separator, self._body, self._is_data = text, separator, body, is_data
        self._block, self._position = _Block(b"", 1, separator, body), 0
        self._finished: list[PlainRows] = []

    def __iter__(self) -> Iterator[str]:
        while self._has_more():
            self._position += 1
            yield self._block.line(self._position - 1)

    def skip_plain(self) -> int:
        """Sets aside the plain lines that come next, and returns their number. Call between rows."""
        if not self._has_more() or not self._block.is_plain[self._position]:
            return 0
        block, start = self._block, self._position
        last = block.end_of_run(start) - 1
        while last > start and not self._is_data(block.line(last)):
            block.is_plain[last] = False
            last -= 1
        block.is_set_aside[start:last], self._position = True, last
        return last - start

    def take_plain(self) -> list[PlainRows]:
        """What was set aside of the blocks read to their end since the last call."""
        finished, self._finished = self._finished, []
        return finished

    def _has_more(self) -> bool:
        if self._position == len(self._block):
            if self._block.is_set_aside.any():
                self._finished.append(self._block.set_aside())
            content = self._text.read(BLOCK_CHARACTERS) + self._text.readline(MAX_LINE_CHARACTERS)
            first = self._block.first + len(self._block)
            self._block = _Block(content.encode(errors="replace"), first, self._separator, self._body)
            self._position = 0
        return self._position < len(self._block)


class _Block:
    """Whole lines in UTF-8, of which the first has number ``first``."""

    def __init__(self, content: bytes, first: int, separator: str, body: Body) -> None:
        self.first, self._content = first, content
        self._bytes = np.frombuffer(content if content[-1:] in b"\n" else content + b"\n", dtype=np.uint8)
        self._ends = np.flatnonzero(self._bytes == _NEWLINE)
        self._starts = np.append(0, self._ends + 1)[:-1]
        self._quotes = np.flatnonzero(self._bytes == _QUOTE)
        self._breaks = self._outside_quotes(np.flatnonzero(self._bytes == ord(separator)))

        classes = np.frombuffer(content.translate(_BYTE_CLASSES) + b"\0", dtype=np.uint8)
        self.is_plain: Mask = np.bitwise_or.reduceat(classes, self._starts) == _ALPHANUMERIC
        self.is_plain &= self._has_the_width(body) & (self._ends - self._starts < MAX_LINE_CHARACTERS - 1)
        self.is_plain[self._oddly_quoted(ord(separator))] = False
        self.is_plain[: max(body.header.number - first + 1, 0)] = False
        # Any line with the header's longest name may be the header again.
        name = b"|".join(re.escape(max(line, key=len).encode(errors="replace")) for line in body.header_lines)
        self.is_plain[self._line_of([match.start() for match in re.finditer(name, content)])] = False
        self._stops = np.append(np.flatnonzero(~self.is_plain), len(self))
        self.is_set_aside = np.zeros(len(self), dtype=bool)

    def __len__(self) -> int:
        return len(self._ends)

    def line(self, position: int) -> str:
        return check_length(self._content[self._starts[position] : self._ends[position] + 1].decode())

    def end_of_run(self, position: int) -> int:
        return int(self._stops[self._stops.searchsorted(position)])

    def set_aside(self) -> PlainRows:
        text = self._bytes.copy()
        text[self._breaks] = ord(CELL_BREAK)
        is_kept = np.repeat(self.is_set_aside, self._ends - self._starts + 1)
        is_kept[self._quotes], is_kept[self._ends] = False, True
        return PlainRows(self.first, text[is_kept].tobytes().decode(), int(self.is_set_aside.sum()))

    def _line_of(self, offsets: Ints | list[int]) -> Ints:
        return np.searchsorted(self._ends, offsets)

    def _follows_an_opening_quote(self, offsets: Ints) -> Mask:
        before_line = np.searchsorted(self._quotes, self._starts)[self._line_of(offsets)]
        is_odd: Mask = (np.searchsorted(self._quotes, offsets) - before_line) % 2 == 1
        return is_odd

    def _outside_quotes(self, offsets: Ints) -> Ints:
        return offsets[~self._follows_an_opening_quote(offsets)] if len(self._quotes) else offsets

    def _oddly_quoted(self, separator: int) -> Ints:
        """The lines with a quote that is left open, or is not at the edge of a cell."""
        # Before the block's first byte, position −1 finds the newline at its end.
        outer = self._bytes[self._quotes + np.where(self._follows_an_opening_quote(self._quotes), 1, -1)]
        stray = self._quotes[(outer != separator) & (outer != _NEWLINE)]
        return np.append(self._line_of(stray), np.flatnonzero(self._follows_an_opening_quote(self._ends)))

    def _has_the_width(self, body: Body) -> Mask:
        """Whether each line has a row's width. Cells past the header's must be empty, so separators end the line."""
        before = np.searchsorted(self._breaks, self._starts)
        widths, named = np.diff(before, append=len(self._breaks)) + 1, len(body.header.cells)
        fits, wide = np.isin(widths, list(body.widths)), np.flatnonzero(widths > named)
        fits[wide] &= self._breaks[before[wide] + named - 1] == self._ends[wide] - (widths[wide] - named)
        return fits
