"""Writes the warehouse afresh when much of it is empty. DuckDB reuses freed blocks, but seldom gives them back."""

from pathlib import Path

from robustpol._core import FILE_MODE, Connection, identifier, literal, move_into_place, one
from robustpol._storage.files.migrations import format_version

# The file is written again if this share of it, and at least this many bytes, is free.
FREE_SHARE = 0.15
FREE_BYTES = 2_000_000

# Before this format, each run left its few rows in blocks of their own, which do not count as free.
FIRST_PACKED_FORMAT = 4


def is_wasteful(connection: Connection, path: Path) -> bool:
    if 0 < format_version(connection, path) < FIRST_PACKED_FORMAT:
        return True
    query = "SELECT free_blocks * block_size FROM pragma_database_size() WHERE database_name = current_database()"
    return bool(one(connection, query) > max(FREE_BYTES, FREE_SHARE * path.stat().st_size))


def compact(connection: Connection, path: Path) -> None:
    """Closes the connection. The old file stays until the new one is whole."""
    draft = path.with_suffix(".compact")
    _remove(draft)
    try:
        with connection:
            # A log that outlived the old file would be replayed into the new one.
            connection.execute("CHECKPOINT")
            source = identifier(one(connection, "SELECT current_database()"))
            connection.execute(f"ATTACH {literal(str(draft))} AS compacted")
            connection.execute(f"COPY FROM DATABASE {source} TO compacted; CHECKPOINT compacted; DETACH compacted")
        draft.chmod(FILE_MODE)
        move_into_place(draft, path)
    finally:
        _remove(draft)


def _remove(draft: Path) -> None:
    for leftover in (draft, Path(f"{draft}.wal")):
        leftover.unlink(missing_ok=True)
