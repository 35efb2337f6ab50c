"""The endings of the files that can be read."""

from pathlib import Path

TEXT_SUFFIXES = (".csv", ".tsv", ".tab", ".psv", ".txt", ".dat", ".jsonl", ".ndjson")
DATA_SUFFIXES = {
    *TEXT_SUFFIXES,
    *(".xlsx", ".xlsm", ".xls", ".parquet", ".pq", ".xpt", ".sas7bdat", ".dta", ".sav", ".zsav", ".por"),
}


def data_suffix(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix
