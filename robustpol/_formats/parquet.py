"""Reads Parquet with DuckDB."""

import glob
from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd

from robustpol._formats.table import BATCH_ROWS, Table, locate, numbered, parsing
from robustpol._sql import connect, literal
from robustpol._study.slots import Slot

_DUCKDB_VECTOR_ROWS = 2048


def read_parquet(path: Path) -> Table:
    source = f"read_parquet({literal(glob.escape(str(path)))}, hive_partitioning = false)"
    with parsing("Parquet"), connect(temp_directory="") as connection:
        columns = connection.execute(f"DESCRIBE FROM {source}").fetchall()
    header, types = [column[0] for column in columns], [column[1] for column in columns]

    def batches(slots: Sequence[Slot]) -> Iterator[pd.DataFrame]:
        positions = locate(header, slots)
        chosen = [_expression(position, types[position], slot) for position, slot in zip(positions, slots, strict=True)]
        with parsing("Parquet"), connect(temp_directory="") as connection:
            connection.execute(f"SELECT {', '.join(chosen)} FROM {source}")
            first = 1
            while len(frame := connection.fetch_df_chunk(BATCH_ROWS // _DUCKDB_VECTOR_ROWS)):
                yield numbered([column for _, column in frame.items()], first)
                first += len(frame)

    return Table(header, batches, {"format": "Parquet"})


def _expression(position: int, kind: str, slot: Slot) -> str:
    """Whatever is not a number for the study leaves as text, which keeps all the digits of a long id."""
    is_number = kind.startswith(("DECIMAL", "BOOLEAN")) or kind.endswith(("INT", "INTEGER"))
    if kind == "INTERVAL" and slot.kind == "number":
        return f"to_seconds(epoch(#{position + 1}))::VARCHAR"
    if kind in ("FLOAT", "DOUBLE"):
        return f"#{position + 1}"
    return f"#{position + 1}::{'DOUBLE' if is_number and slot.kind == 'number' else 'VARCHAR'}"
