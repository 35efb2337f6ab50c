"""Finds the header among a source's first rows, also where it takes two rows or leaves out the row names."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import zip_longest

from robustpol._core import header_key
from robustpol._ingest.formats.placeholders import is_placeholder
from robustpol._ingest.formats.rows import Row
from robustpol._ingest.formats.table import count_matches

_NUMBER = re.compile(r"[-+]?\d[\d.,]*")
_ID_NAME = re.compile(r"(?i).*(id|no|nr|number|key|mrn|seqn)")


@dataclass(frozen=True)
class Header:
    """A source's header. ``row`` has the names and the number of its last line, and ``lines`` are as written."""

    matches: int
    row: Row
    lines: list[list[str]]
    changes: list[str] = field(default_factory=list)


def find_header(sample: Sequence[Row], wanted: Sequence[str]) -> Header | None:
    """The first row that names most of the wanted columns, if any does."""
    found = [Header(count_matches(row.cells, wanted), row, [row.cells]) for row in sample]
    place = max(range(len(found)), key=lambda place: found[place].matches, default=None)
    if place is None or not found[place].matches:
        return None
    for upper in (place, place - 1):
        names = _joined(*sample[upper:]) if 0 <= upper < len(sample) - 2 else None
        if names and (matches := count_matches(names, wanted)) >= found[place].matches:
            lines = [row.cells for row in sample[upper : upper + 2]]
            return Header(matches, Row(sample[upper + 1].number, names), lines)
    return found[place]


def with_row_names(header: Header, sample: Sequence[Row], lines: Sequence[str]) -> Header:
    """The header with a place for R's row names, if each row starts with one.

    A header may as well lack its last name, so the first cells must show that they are R's.
    """
    names = header.row.cells
    below = [row for row in sample if row.number > header.row.number and any(row.cells)]
    wide = [row for row in below if len(row.cells) == len(names) + 1]
    if len(wide) <= len(below) / 2 or not any(row.cells[-1] for row in wide):
        return header
    first, second = ([row.cells[place] for row in wide] for place in (0, 1))
    is_counted = all(cell.isdecimal() for cell in first) and first == sorted(first, key=int)
    is_quoted = all(lines[row.number - 1].startswith('"') for row in (header.row, *wide))
    is_no_id = not _ID_NAME.fullmatch(names[0]) or len(set(second)) == len(second) > 10
    if len(set(first)) < len(first) or not (is_quoted or (is_counted and is_no_id)):
        return header
    change = "its rows have one cell more than its header, and the first is taken for R's row name."
    return replace(header, row=header.row._replace(cells=["", *names]), changes=[change])


def _joined(upper: Row, lower: Row, *below: Row) -> list[str] | None:
    """The names, if the upper row has headings over several columns, which the lower row names."""
    pairs = [(top.strip(), own.strip()) for top, own in zip_longest(upper.cells, lower.cells, fillvalue="")]
    numeric = {i for row in below[:20] for i, cell in enumerate(row.cells) if _NUMBER.fullmatch(cell.strip())}
    has_a_heading = any(i and own and not top for i, (top, own) in enumerate(pairs))
    is_title = sum(bool(top) for top, _ in pairs) < 2
    # A first row of data can hold nothing but text too, but then it has codes for missing where numbers belong.
    over_numbers = [own for i, (_, own) in enumerate(pairs) if own and i in numeric]
    names_numbers = bool(over_numbers) and not any(map(is_placeholder, over_numbers))
    if is_title or not has_a_heading or not names_numbers or any(_NUMBER.fullmatch(own) for _, own in pairs):
        return None
    repeats, names, heading = Counter(header_key(own) for _, own in pairs), [], ""
    for top, own in pairs:
        heading = top or heading
        names.append(f"{heading} {own}" if own and repeats[header_key(own)] > 1 else own or top)
    return names
