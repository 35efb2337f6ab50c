"""The one place that connects to DuckDB, quotes for it, and finds the statements in warehouse/."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

import duckdb

Connection = duckdb.DuckDBPyConnection

_SETTINGS: dict[str, Any] = {
    "autoinstall_known_extensions": False,
    "python_enable_replacements": False,
    # DuckDB 1.x clients cannot open the default format of 2.0.
    "storage_compatibility_version": "v1.2.0",
}


def connect(path: Path | None = None, *, read_only: bool = False, **settings: Any) -> Connection:
    connection = duckdb.connect(path or ":memory:", read_only=read_only, config=_SETTINGS | settings)
    connection.execute("SET enable_progress_bar = false")
    return connection


def identifier(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def literal(text: str) -> str:
    """Text as a SQL literal, for statements that cannot take bound values."""
    return "'" + text.replace("'", "''").replace("\0", "' || chr(0) || '") + "'"


@cache
def statement(name: str) -> str:
    return (files("robustpol.warehouse") / f"{name}.sql").read_text(encoding="utf-8")


def one(connection: Connection, query: str, values: Any = None) -> Any:
    """The first column of the first row, or None."""
    row = connection.execute(query, values).fetchone()
    return row[0] if row else None


def insert(connection: Connection, table: str, row: Mapping[str, object]) -> None:
    """Appends one row, by the names of its columns."""
    names, marks = ", ".join(map(identifier, row)), ", ".join("?" * len(row))
    connection.execute(f"INSERT INTO {table} ({names}) VALUES ({marks})", list(row.values()))


@contextmanager
def transaction(connection: Connection, is_dry_run: bool = False) -> Iterator[None]:
    connection.begin()
    try:
        yield
    except BaseException:
        # After a fatal fault, such as a full disk, DuckDB has already given the transaction up.
        with suppress(duckdb.Error):
            connection.rollback()
        raise
    connection.rollback() if is_dry_run else connection.commit()
