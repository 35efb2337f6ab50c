"""Cuts text whose columns line up. Splitting it at spaces would shift the cells after a blank one."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

from robustpol._ingest.formats.rows import Row

# So many of the first lines under the header must keep to the columns. The rest may be footers.
FITTING_SHARE = 0.8

_RULER = re.compile(r" *[-=]+( +[-=]+)+")


@dataclass(frozen=True)
class Grid:
    """The columns of fixed-width text. ``cuts`` are the places between them, where each line has a space."""

    cuts: list[int]
    has_ruler: bool

    def rows(self, lines: Iterable[str]) -> Iterator[Row]:
        for number, line in enumerate(map(_flat, lines), start=1):
            if self.fits(line):
                yield Row(number, [line[a:b].strip() for a, b in pairwise([0, *self.cuts, len(line)])])
            else:
                # Without a ruler, a long value may push the others along.
                yield Row(number, [line.strip()] if self.has_ruler else line.split())

    def fits(self, line: str) -> bool:
        return all(line[cut : cut + 1] in " " for cut in self.cuts)


def ruled_grid(lines: Sequence[str]) -> Grid | None:
    """The grid given by the dashes that a database client prints under each name."""
    flat = [_flat(line) for line in lines]
    for place, line in enumerate(flat):
        if place and _RULER.fullmatch(line):
            grid = Grid([dashes.start() - 1 for dashes in re.finditer(r"[-=]+", line)][1:], has_ruler=True)
            if grid.fits(flat[place - 1]) and _mostly_fit(grid, flat[place + 1 :]):
                return grid
    return None


def aligned_grid(lines: Sequence[str], header: int) -> Grid | None:
    """The grid given by the places between the header's names at which the lines below have only spaces."""
    names, *below = (_flat(line) for line in lines[header - 1 :])
    below = [line for line in below if line]
    if "  " not in names or not below or any('"' in line for line in (names, *below)):
        return None
    cuts = []
    for gap in re.finditer(" +", names):
        clear = {cut: sum(line[cut : cut + 1] in " " for line in below) for cut in range(*gap.span())}
        # A value of two words has a space too, but the column's edge comes after it.
        cut = max(clear, key=lambda cut: (clear[cut], cut))
        if gap.start() or sum(bool(line[:cut].strip()) for line in below) > len(below) / 2:
            cuts.append(cut)
    grid = Grid(cuts, has_ruler=False)
    return grid if _mostly_fit(grid, below) else None


def _mostly_fit(grid: Grid, lines: Sequence[str]) -> bool:
    """Whether most lines keep to the grid. A client's closing lines come after a blank one, and do not count."""
    rows = lines[: lines.index("")] if "" in lines[1:] and lines[0] else [line for line in lines if line]
    return sum(map(grid.fits, rows)) >= FITTING_SHARE * len(rows)


def _flat(line: str) -> str:
    """The line without tabs and form feeds, with which SQL*Plus pads and starts a page."""
    return line.strip("\ufeff\x1a\f").expandtabs().rstrip()
