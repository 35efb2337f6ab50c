"""``robustpol sql``."""

import csv
import io
import json
import math
import sys
from collections.abc import Iterator
from datetime import date, time
from decimal import Decimal
from pathlib import Path
from typing import Any

import duckdb

from robustpol._cli.terminal import print_table
from robustpol._core import Connection, UsageError
from robustpol._pipeline import reading
from robustpol._study import load_study

# Rich lays a table out in memory, so a longer result is cut, and says so.
TABLE_ROWS = 1_000

_FORMULA_STARTS = ("=", "+", "-", "@", "\uff1d", "\uff0b", "\uff0d", "\uff20")


def run_query(study_file: Path, query: str, output_format: str) -> None:
    with reading(load_study(study_file)) as connection:
        try:
            if not connection.extract_statements(query):
                raise UsageError("The query is empty. Try: SELECT * FROM advice")
            connection.execute(query)
            header = [column[0] for column in connection.description]
            {"table": _print_table, "csv": _print_csv, "json": _print_json}[output_format](header, connection)
        except duckdb.Error as error:
            raise UsageError(f"{error}\nThe warehouse is read-only, and SHOW TABLES lists its views.") from None


def _rows(connection: Connection) -> Iterator[tuple[Any, ...]]:
    while rows := connection.fetchmany(10_000):
        yield from rows


def _print_table(header: list[str], connection: Connection) -> None:
    rows = connection.fetchmany(TABLE_ROWS + 1)
    print_table(header, rows[:TABLE_ROWS])
    if len(rows) > TABLE_ROWS:
        print(f"Only the first {TABLE_ROWS:,} rows are shown. Use --format csv for all.", file=sys.stderr)


def _print_csv(header: list[str], connection: Connection) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(map(_inert, header))
    writer.writerows(map(_inert, row) for row in _rows(connection))


def _inert(value: object) -> object:
    """An apostrophe keeps a spreadsheet from running text as a formula. Numbers stay as they are."""
    if isinstance(value, str) and (value.lstrip().startswith(_FORMULA_STARTS) or value.startswith(("\t", "\r"))):
        return f"'{value}"
    return value


def _print_json(header: list[str], connection: Connection) -> None:
    if len(set(header)) < len(header):
        raise UsageError("Two result columns have the same name, and JSON would keep only one. Rename one with AS.")
    opening = "["
    for row in _rows(connection):
        print(opening, json.dumps(_jsonable(dict(zip(header, row, strict=True)))), sep="\n", end="")
        opening = ","
    print("[]" if opening == "[" else "\n]")


def _jsonable(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _jsonable(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_jsonable(entry) for entry in value]
    if isinstance(value, float | Decimal):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, date | time):
        return value.isoformat()
    return value if value is None or isinstance(value, str | int) else str(value)
