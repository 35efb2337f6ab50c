"""Reads JSON Lines: one flat object to a line."""

import json
from collections.abc import Iterator, Sequence
from decimal import Decimal
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from robustpol._errors import InputError
from robustpol._formats.decoding import detect_encoding, open_text, read_lines
from robustpol._formats.table import BATCH_ROWS, Table, locate, numbered
from robustpol._labels import header_key
from robustpol._study.slots import Slot
from robustpol._study.sources import Reading


def read_json_lines(path: Path, reading: Reading) -> Table:
    """A key that a line leaves out is a missing value. The header is the keys of all the lines."""
    encoding = detect_encoding(path, reading.encoding)

    def objects() -> Iterator[tuple[int, dict[str, Any] | None]]:
        with open_text(path, encoding) as text:
            for number, line in enumerate(read_lines(text), start=1):
                if line := line.strip().strip("\ufeff\x1a"):
                    yield number, _parse(line)

    spellings = dict.fromkeys(key for _, entry in objects() for key in entry or ())
    header = list({header_key(key): key for key in spellings}.values())
    if not header:
        raise InputError(
            "no line of it is a JSON object. JSON Lines has one object on each line, and no [ ] around them."
        )
    keys = {key: header_key(key) for key in spellings}

    def batches(slots: Sequence[Slot]) -> Iterator[pd.DataFrame]:
        wanted = [keys[header[position]] for position in locate(header, slots)]
        lines = objects()
        while batch := list(islice(lines, BATCH_ROWS)):
            entries = [{keys[key]: value for key, value in (entry or {}).items()} for _, entry in batch]
            columns = [[entry.get(key) for entry in entries] for key in wanted]
            malformed = [
                raw is None or len(raw) > len(entry) or any(isinstance(entry.get(key), dict | list) for key in wanted)
                for (_, raw), entry in zip(batch, entries, strict=True)
            ]
            yield numbered(columns, 0, malformed).assign(row_number=[number for number, _ in batch])

    return Table(header, batches, {"format": "JSON Lines", "encoding": encoding})


def _parse(line: str) -> dict[str, Any] | None:
    """None unless the line is one object with no key twice."""
    try:
        entry = json.loads(line, parse_float=Decimal, object_pairs_hook=_without_repeats)
    except (ValueError, RecursionError):
        return None
    return entry if isinstance(entry, dict) else None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    entry = dict(pairs)
    if len(entry) < len(pairs):
        raise ValueError("a key is repeated")
    return entry
