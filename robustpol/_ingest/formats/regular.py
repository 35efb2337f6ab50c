"""Has DuckDB read a large text file whose every line is one row. Any doubt leaves the file to the parser."""

import csv
import glob
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from robustpol._core import MAX_LINE_CHARACTERS, literal
from robustpol._ingest.formats.archives import open_bytes
from robustpol._ingest.formats.rows import Body
from robustpol._ingest.formats.table import locate
from robustpol._study import Slot

SMALLEST_BYTES = 1_000_000
BLOCK_BYTES = 1 << 18


def regular_rows(path: Path, separator: str, body: Body, slots: Sequence[Slot]) -> tuple[str, int] | None:
    """SQL for the rows of a file in UTF-8, and how many they must be. A row that may be no data is malformed."""
    names = body.header.cells
    if path.stat().st_size < SMALLEST_BYTES or body.header.number > 1 or body.widths != {len(names)}:
        return None
    lines, tail = 0, b""
    with open_bytes(path) as stream:
        while block := stream.read(BLOCK_BYTES) + stream.readline(MAX_LINE_CHARACTERS):
            if (own := _whole_rows(block, separator, len(names))) is None:
                return None
            lines, tail = lines + own, block if block.strip(b"\r\n") else tail + block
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


def _whole_rows(block: bytes, separator: str, width: int) -> int | None:
    """The number of line breaks, unless the block has something that DuckDB reads more leniently than the parser.

    DuckDB drops empty cells past the header's, so a cell with an unquoted separator could shift a row unnoticed.
    """
    codes = np.frombuffer(block, np.uint8)
    is_break, is_separator = codes == ord("\n"), codes == ord(separator)
    if b"\x1a" in block or (b"\r" in block and block.count(b"\r") != block.count(b"\r\n")):
        return None
    if b'"' in block:
        is_quote = codes == ord('"')
        is_quoted = np.logical_xor.accumulate(is_quote)
        # A quote opens after a separator and closes before one, or it is doubled.
        quotes = np.flatnonzero(is_quote)
        outer = np.append(codes, np.uint8(ord("\n")))[quotes + np.where(is_quoted[quotes], -1, 1)]
        if (is_quoted & is_break).any() or not np.isin(outer, list(f'{separator}"\r\n'.encode())).all():
            return None
        is_separator &= ~is_quoted
    breaks, content = int(np.count_nonzero(is_break)), len(block.rstrip(b"\r\n"))
    rows = breaks - block.count(b"\n", content) + bool(content)
    return breaks if np.count_nonzero(is_separator) == rows * (width - 1) else None
