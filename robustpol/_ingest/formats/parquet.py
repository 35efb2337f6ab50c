"""Reads Parquet with DuckDB."""

import glob
from pathlib import Path

from robustpol._core import connect, literal
from robustpol._ingest.formats.relations import read_relation
from robustpol._ingest.formats.table import Table


def read_parquet(path: Path) -> Table:
    source = f"read_parquet({literal(glob.escape(str(path)))}, hive_partitioning = false)"
    return read_relation(lambda: connect(temp_directory=""), source, "Parquet")
