"""Reads Parquet with DuckDB."""

import glob
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeVar

from robustpol._core import connect, header_key, identifier, literal, one
from robustpol._ingest.formats.arrow_schema import durations
from robustpol._ingest.formats.relations import read_relation
from robustpol._ingest.formats.table import Table, parsing
from robustpol._study import Slot

Rows = TypeVar("Rows")


def read_parquet(path: Path) -> Table:
    name = literal(glob.escape(str(path)))
    source = f"read_parquet({name}, hive_partitioning = false)"
    with parsing("Parquet"), connect(temp_directory="") as connection:
        schema = one(connection, f"SELECT value FROM parquet_kv_metadata({name}) WHERE key = 'ARROW:schema'")
        whole = [row[0] for row in connection.execute(f"DESCRIBE FROM {source}").fetchall() if row[1] == "BIGINT"]
        units = {column: unit for column, unit in (durations(schema) if schema else {}).items() if column in whole}
    intervals = [
        f"to_microseconds(({identifier(column)} * ({10**6} / {unit}))::BIGINT) AS {identifier(column)}"
        for column, unit in units.items()
    ]
    source = f"(SELECT * REPLACE ({', '.join(intervals)}) FROM {source})" if units else source
    table = read_relation(lambda: connect(temp_directory=""), source, "Parquet")

    def remarking(read: Callable[[Sequence[Slot]], Rows]) -> Callable[[Sequence[Slot]], Rows]:
        def remarked(slots: Sequence[Slot]) -> Rows:
            wanted = {header_key(slot.column) for slot in slots}
            table.remarks.corrections += [
                f"'{column}' holds durations, which are read as such and not as counts of their unit."
                for column in units
                if header_key(column) in wanted
            ]
            return read(slots)

        return remarked

    table.batches, table.bulk = remarking(table.batches), remarking(table.bulk)
    return table
