"""Reads JSON: an array of objects, or one object to a line."""

import json
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from decimal import Decimal
from itertools import islice
from pathlib import Path
from typing import IO, Any

import pandas as pd

from robustpol._core import MAX_LINE_CHARACTERS, InputError, header_key
from robustpol._ingest.formats.decoding import detect_encoding, open_text, read_lines
from robustpol._ingest.formats.table import BATCH_ROWS, Table, locate, numbered
from robustpol._study import Reading, Slot

Entry = dict[str, Any]

# The paths into objects are listed from so many rows, and to this depth.
SAMPLE_ROWS, DEPTH = 1000, 3

# An array, alone or under the first key of an object.
_ARRAY = re.compile(r'[\s\ufeff]*(\{\s*"[^"]*"\s*:\s*)?\[\s*(?=[{\]])')
_BETWEEN = re.compile(r"\s*,?\s*")
_STEP = re.compile(r"([^.\[\]]+)|\[(\d+)\]")


def read_json(path: Path, reading: Reading, wanted: Sequence[str]) -> Table:
    """Opens a JSON file. An absent key is a missing value, and a nested one is named by path: name[1].given."""
    encoding = detect_encoding(path, reading.encoding)
    with open_text(path, encoding) as text:
        start = text.read(1 << 16)
    opening = _ARRAY.match(start)
    if opening and opening[1] and re.search(r"\}\s*\n\s*\{", start):
        opening = None

    def objects() -> Iterator[tuple[int, Entry | None]]:
        with open_text(path, encoding) as text:
            yield from enumerate(_array(text, opening.end()), start=1) if opening else _lines(text)

    rows, containers, paths = Counter[str](), Counter[str](), dict[str, None]()
    asked = [name for name in wanted if re.search(r"[.\[]", name)]
    for number, entry in objects():
        for key, value in (entry or {}).items():
            rows[key] += value is not None
            containers[key] += isinstance(value, dict | list)
        if entry:
            paths |= dict.fromkeys(_paths(entry, "", DEPTH) if number <= SAMPLE_ROWS else ())
            paths |= {name: None for name in asked if name not in paths and _follow(entry, name) is not None}
    if opening and not rows:
        rows.update(wanted)
    names = list({header_key(key): key for key in rows}.values())
    if not names:
        raise InputError("it holds no JSON objects. Give an array of objects, or one object on each line.")
    keys, nested = {key: header_key(key) for key in rows}, {key for key in names if containers[key] > rows[key] / 2}
    inner = list({header_key(name): name for name in paths if header_key(name) not in keys.values()}.values())
    header = [*names, *inner]

    def batches(slots: Sequence[Slot]) -> Iterator[pd.DataFrame]:
        chosen, found = [header[position] for position in locate(header, slots)], objects()
        while batch := list(islice(found, BATCH_ROWS)):
            entries = [{keys[key]: value for key, value in (entry or {}).items()} for _, entry in batch]
            malformed = [raw is None or len(raw) > len(entry) for (_, raw), entry in zip(batch, entries, strict=True)]
            columns = []
            for name in chosen:
                cells = [e.get(keys[name]) for e in entries] if name in keys else [_follow(e, name) for _, e in batch]
                if name in nested:
                    cells = [None if cell is None else json.dumps(cell, default=float) for cell in cells]
                malformed = [was or isinstance(cell, dict | list) for was, cell in zip(malformed, cells, strict=True)]
                columns.append(cells)
            yield numbered(columns, 0, malformed).assign(row_number=[number for number, _ in batch])

    facts = {"format": "JSON" if opening else "JSON Lines", "encoding": encoding}
    return Table(header, batches, facts, nested=nested, paths=set(inner), may_lack_columns=True)


def _paths(entry: Entry, prefix: str, depth: int) -> Iterator[str]:
    for key, value in entry.items():
        if isinstance(value, dict) and depth:
            yield from _paths(value, f"{prefix}{key}.", depth - 1)
        elif prefix and not isinstance(value, dict | list):
            yield prefix + key


def _follow(value: Any, path: str) -> Any:
    """The value at a path. Lists count from 1, as in a query."""
    for key, place in _STEP.findall(path):
        if key:
            value = value.get(key) if isinstance(value, dict) else None
        else:
            value = value[int(place) - 1] if isinstance(value, list) and 0 < int(place) <= len(value) else None
    return value


def _lines(text: IO[str]) -> Iterator[tuple[int, Entry | None]]:
    for number, line in enumerate(read_lines(text), start=1):
        if line := line.strip().strip("\ufeff\x1a"):
            try:
                yield number, _entry(_DECODER.decode(line))
            except (ValueError, RecursionError):
                yield number, None


def _array(text: IO[str], start: int) -> Iterator[Entry | None]:
    """The objects of an array, read a block at a time."""
    text.read(start)
    block, place, count = "", 0, 0
    while True:
        gap = _BETWEEN.match(block, place)
        place = gap.end() if gap else place
        if block.startswith("]", place):
            break
        try:
            value, place = _DECODER.raw_decode(block, place)
        except (ValueError, RecursionError):
            more = text.read(1 << 20)
            if not more or len(block) - place > MAX_LINE_CHARACTERS:
                raise InputError(
                    f"its JSON is cut short or damaged after {count:,} objects. Have it sent again."
                ) from None
            block, place = block[place:] + more, 0
        else:
            count += 1
            yield _entry(value)
    if re.search(r"[\[{]\s*[{\"]", re.sub(r'"[^"]*"\s*:\s*\{[^{}]*\}', "", block[place:] + text.read(1 << 20))):
        raise InputError("it holds more than one array of objects. Have each saved as a file of its own.")


def _entry(value: Any) -> Entry | None:
    return value if isinstance(value, dict) else None


def _without_repeats(pairs: list[tuple[str, Any]]) -> Entry | list[tuple[str, Any]]:
    """The object, unless it has a key twice, and so is no row and no value."""
    entry = dict(pairs)
    return entry if len(entry) == len(pairs) else pairs


_DECODER = json.JSONDecoder(parse_float=Decimal, object_pairs_hook=_without_repeats)
