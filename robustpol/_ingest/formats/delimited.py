"""Reads comma-, semicolon-, tab-, bar- and space-separated text, and columns that line up, with no guess at types."""

import csv
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import islice
from pathlib import Path
from typing import IO

import pandas as pd

from robustpol._core import MAX_LINE_CHARACTERS, InputError, counted, listing
from robustpol._ingest.formats.decoding import detect_encoding, open_text, read_lines
from robustpol._ingest.formats.fixed_width import Grid, aligned_grid, ruled_grid
from robustpol._ingest.formats.headers import find_header, with_row_names
from robustpol._ingest.formats.plain_lines import Lines
from robustpol._ingest.formats.regular import regular_rows
from robustpol._ingest.formats.remarks import Remarks
from robustpol._ingest.formats.rows import SAMPLE_ROWS, Body, Row
from robustpol._ingest.formats.table import PlainRows, Table, locate
from robustpol._study import Reading, Slot

SEPARATORS = {",": "comma", ";": "semicolon", "\t": "tab", "|": "bar", "│": "box", " ": "space"}

# A run of spaces is one separator, which only the parser knows. Lines are split in bulk at a single byte.
_PLAIN_SEPARATORS = SEPARATORS.keys() - {" ", "│"}


def read_delimited(path: Path, reading: Reading, wanted: Sequence[str]) -> Table:
    """Opens a text file, with the separator and header row under which most of the wanted columns appear."""
    encoding = detect_encoding(path, reading.encoding)
    with open_text(path, encoding) as text:
        lines = list(islice(read_lines(text), SAMPLE_ROWS))
    if not any(line.strip() for line in lines):
        raise InputError("it is empty. Remove it, or have it sent again.")

    samples = {mark: list(_split(lines, mark)) for mark in reading.separator or SEPARATORS}
    headers = {mark: found for mark, sample in samples.items() if (found := find_header(sample, wanted))}
    separator = max(headers, key=lambda mark: headers[mark].matches, default=reading.separator or " ")
    header, sample, remarks = headers.get(separator), samples[separator], Remarks()
    grid = ruled_grid(lines) if separator in " \t" else None
    if not grid and header and separator == " ":
        grid = aligned_grid(lines, header.row.number)
    cut = list(grid.rows(lines)) if grid else []
    if (lined_up := find_header(cut, wanted)) and lined_up.matches >= (header.matches if header else 0):
        header, sample = lined_up, cut
    elif header:
        grid, header = None, with_row_names(header, sample, lines)
    if header is None:
        raise InputError(
            f"none of its first {SAMPLE_ROWS} lines names the columns {listing(dict.fromkeys(wanted))}. "
            "It needs a header row. If it has one, check these names, and set separator or encoding under [reading]."
        )
    names, body = header.row.cells, Body.under(header.row, header.lines, sample)
    remarks.changes += header.changes
    facts = {
        "format": "text",
        "encoding": encoding,
        "separator": "fixed width" if grid else SEPARATORS.get(separator, separator),
        "header row": str(header.row.number),
    }

    def batches(slots: Sequence[Slot]) -> Iterator[pd.DataFrame | PlainRows]:
        with open_text(path, encoding) as text:
            rows = _cut(text, grid, body, remarks) if grid else _rows(text, separator, body)
            rows = _remarking_on_quotes(rows, body, remarks)
            yield from body.batches(rows, locate(names, slots))
        if body.skipped:
            facts["footer or ruler rows"] = str(body.skipped)

    table = Table(names, batches, facts, "." if separator == "," else None, is_all_text=True, remarks=remarks)
    if encoding in ("utf-8", "utf-8-sig") and separator in _PLAIN_SEPARATORS and not grid and not header.changes:
        table.bulk = partial(regular_rows, path, separator, body)
    return table


def _cut(text: IO[str], grid: Grid, body: Body, remarks: Remarks) -> Iterator[Row]:
    shifting = 0
    for row in grid.rows(read_lines(text)):
        words = " ".join(row.cells).split()
        shifting += row.number > body.header.number and len(words) == len(row.cells) > 1 and words != row.cells
        yield row
    if shifting:
        remarks.changes.append(f"{counted(shifting, 'row')} with a blank cell are cut where the columns line up.")


def _remarking_on_quotes(rows: Iterable[Row | PlainRows], body: Body, remarks: Remarks) -> Iterator[Row | PlainRows]:
    found = 0
    for row in rows:
        found += isinstance(row, Row) and row.has_bare_quotes and len(row.cells) in body.widths
        yield row
    if found:
        remarks.corrections.append(f"in {counted(found, 'row')}, a quote that wraps no cell is read as text.")


def _rows(text: IO[str], separator: str, body: Body) -> Iterator[Row | PlainRows]:
    if separator not in _PLAIN_SEPARATORS:
        yield from _split(read_lines(text), separator)
        return
    lines = Lines(
        text, separator, body, lambda line: not body.reads_like_a_footer(next(_split([line], separator)).cells)
    )
    for row in _split(lines, separator, lines.skip_plain):
        yield row
        yield from lines.take_plain()
    yield from lines.take_plain()


def _split(lines: Iterable[str], separator: str, skip: Callable[[], int] = lambda: 0) -> Iterator[Row]:
    """Rows with their line numbers. Between rows, ``skip`` may take lines away, and says how many.

    A stray quote makes a CSV parser swallow the following lines as one cell. Here it breaks only its own
    line, and the swallowed ones are read again.
    """
    source, again, used = iter(lines), deque[str](), list[str]()

    def feed() -> Iterator[str]:
        while line := again.popleft() if again else next(source, ""):
            used.append(line)
            # \x1a is the end-of-file mark of old Windows programs.
            yield line.strip(" \n\x1a") + "\n" if separator == " " else line.strip("\ufeff\x1a")

    number, reader, width = 1, _parser(feed(), separator), 0
    while True:
        used.clear()
        number += 0 if again else skip()
        try:
            cells = next(reader, None)
            if cells is None:
                return
            if len(used) == 1 or not _has_swallowed_rows(used, len(cells), width, separator):
                yield Row(number, cells)
                number, width = number + len(used), len(cells)
                continue
        except csv.Error:
            pass
        again.extendleft(reversed(used[1:]))
        yield _alone(used[0], number, separator)
        number, reader = number + 1, _parser(feed(), separator)


def _parser(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    # A clinical note in a column that the study does not use can pass the default of 128 kB.
    csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_CHARACTERS))
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)


def _has_swallowed_rows(lines: list[str], width: int, last_width: int, separator: str) -> bool:
    """Whether the lines of what parsed as one row each have the separators of a whole row, or of the one before."""
    counts = {line.count(separator) + 1 for line in lines if line.strip()}
    return (width > 1 and min(counts) >= width) or (1 < last_width < width and counts == {last_width})


def _alone(line: str, number: int, separator: str) -> Row:
    """A line that the strict parser refused. It is sound if its only fault is padding after a closing quote.

    Tabs and bars seldom occur in text, so many programs quote nothing between them, and a quote is a character.
    """
    unpadded = re.sub(rf'" +(?={re.escape(separator)}|$)', '"', line.rstrip("\n"))
    try:
        return Row(number, next(_parser([unpadded], separator)))
    except csv.Error:
        cells = line.rstrip("\n").split(separator)
        if separator in "\t|" and not any(re.fullmatch(r' *"[^"]*" *', cell) for cell in cells):
            return Row(number, cells, has_bare_quotes=True)
        return Row(number, [cell.strip(' "') for cell in cells], is_broken=True)
