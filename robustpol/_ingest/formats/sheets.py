"""What a sheet shows or hides, beyond the values of its cells."""

import re
import zipfile
from dataclasses import dataclass, field
from typing import Any
from xml.etree.ElementTree import iterparse

_MARKS = re.compile(rb"[<:]f[ >/]|mergeCell|hidden=")
_PLACE = re.compile(r"\$?([A-Z]+)\$?(\d+)")


@dataclass
class Formatting:
    """A sheet's merged cells, hidden rows and unsaved formulas. Rows count from 1 and columns from 0.

    ``merged`` gives each block's last row by its first cell, and ``unsaved`` each column's uncalculated rows.
    """

    merged: dict[tuple[int, int], int] = field(default_factory=dict)
    hidden_rows: set[int] = field(default_factory=set)
    unsaved: dict[int, list[int]] = field(default_factory=dict)


def formatting_of_xlsx(archive: zipfile.ZipFile, part: str, is_to_recalculate: bool) -> Formatting:
    """The formatting, which openpyxl omits when it streams. A writer that cannot calculate saves nothing, or 0."""
    style, row, column, calculated = Formatting(), 0, -1, set[int]()
    zeros: dict[int, list[int]] = {}
    if not _has_marks(archive, part):
        return style
    with archive.open(part) as stream:
        for _, element in iterparse(stream):
            tag = element.tag.rpartition("}")[2]
            if tag == "mergeCell" and len(corners := _PLACE.findall(element.get("ref", ""))) == 2:
                (letters, first), (_, last) = corners
                style.merged[int(first), _column(letters)] = int(last)
            elif tag == "row":
                row, column = int(element.get("r", row + 1)), -1
                if element.get("hidden") in ("1", "true"):
                    style.hidden_rows.add(row)
                for cell in element:
                    column = _column(place[1]) if (place := _PLACE.match(cell.get("r", ""))) else column + 1
                    if cell.find("{*}f") is None:
                        continue
                    saved = cell.findtext("{*}v")
                    if not saved and cell.get("t") not in ("str", "inlineStr"):
                        style.unsaved.setdefault(column, []).append(row)
                    elif saved == "0":
                        zeros.setdefault(column, []).append(row)
                    else:
                        calculated.add(column)
                element.clear()
    if is_to_recalculate and not calculated:
        style.unsaved |= zeros
    return style


def formatting_of_xls(sheet: Any) -> Formatting:
    merged = {(top + 1, left): bottom for top, bottom, left, _ in sheet.merged_cells}
    return Formatting(merged, {place + 1 for place, row in sheet.rowinfo_map.items() if row.hidden})


def _has_marks(archive: zipfile.ZipFile, part: str) -> bool:
    """Whether the sheet may have such formatting. Most have none, and a search is far quicker than parsing."""
    with archive.open(part) as stream:
        tail = b""
        while block := stream.read(1 << 20):
            if _MARKS.search(tail + block):
                return True
            tail = block[-16:]
    return False


def _column(letters: str) -> int:
    number = 0
    for letter in letters:
        number = 26 * number + ord(letter) - ord("A") + 1
    return number - 1
