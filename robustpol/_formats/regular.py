"""Has DuckDB read a large text file whose every line is one row. Any doubt leaves the file to the parser."""

import csv
import glob
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from robustpol._formats.archives import open_bytes
from robustpol._formats.rows import Body
from robustpol._formats.table import locate
from robustpol._study.slots import Slot
from robustpol._system.sql import literal

SMALLEST_BYTES = 1_000_000


def regular_rows(path: Path, separator: str, body: Body, slots: Sequence[Slot]) -> tuple[str, int] | None:
    """SQL for the rows of a file in UTF-8, and how many they must be. A row that may be no data is malformed."""
    names = body.header.cells
    if path.stat().st_size < SMALLEST_BYTES or body.header.number > 1 or body.widths != {len(names)}:
        return None
    lines, tail, padded_quote = 0, b"", f'{separator} "'.encode()
    with open_bytes(path) as stream:
        while block := stream.read(1 << 20):
            if b'"' in block and padded_quote in tail[-2:] + block:
                return None
            lines, tail = (
                lines + int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n"))),
                tail[-10_000:] + block if len(block) < 10_000 else block,
            )
    content = tail.rstrip(b"\r\n")
    last = next(csv.reader([content.rpartition(b"\n")[2].decode(errors="replace")], delimiter=separator), [])
    if not any(map(str.strip, last)) or body.reads_like_a_footer(last):
        return None
    with path.open("rb") as stream:
        compression = "gzip" if stream.read(2) == b"\x1f\x8b" else "none"
    cells = [f"c{place} AS {slot.name}" for place, slot in zip(locate(names, slots), slots, strict=True)]
    columns = ", ".join(f"c{place}: 'VARCHAR'" for place in range(len(names)))
    is_odd = f"c0 IS NULL OR c0 = {literal(names[0])} OR ascii(c0) NOT BETWEEN 48 AND 122 OR ascii(c0) IN (58, 61)"
    options = (
        f"columns = {{{columns}}}, delim = {literal(separator)}, quote = '\"', escape = '\"', header = true, "
        f"auto_detect = false, strict_mode = true, hive_partitioning = false, compression = '{compression}'"
    )
    source = f"read_csv({literal(glob.escape(str(path)))}, {options})"
    sql = f"SELECT NULL AS row_number, {is_odd} AS is_malformed, {', '.join(cells)} FROM {source}"
    return sql, lines - tail[len(content) :].count(b"\n")
