"""The endings of the files that can be read."""

import re
from pathlib import Path

TEXT_SUFFIXES = (".csv", ".tsv", ".tab", ".psv", ".txt", ".dat", ".jsonl", ".ndjson")
# A folder's files are read if they have one of these.
DATA_SUFFIXES = {
    *TEXT_SUFFIXES,
    *(".xlsx", ".xlsm", ".xls", ".parquet", ".pq", ".xpt", ".sas7bdat", ".dta", ".sav", ".zsav", ".por"),
}
# These may as well be a backup, a log or a description, so the source must name them.
NAMED_SUFFIXES = {".zip", ".bz2", ".xz", ".json", ".rpt", ".lst", ".out", ".spool", ".prn", ".html", ".htm"}
KNOWN_SUFFIXES = DATA_SUFFIXES | NAMED_SUFFIXES


def data_suffix(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix


def unpacked_suffix(name: str) -> str:
    return Path(re.sub(r"\.(gz|bz2|xz)$", "", name.lower())).suffix
