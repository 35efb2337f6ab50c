"""Finds the published views in the warehouse, and says what the table of each should look like."""

import tomllib
import zlib
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any

from robustpol._core import Connection, identifier

# The first of these that a view has is its key. The rows that share a key are compared and replaced together.
KEYS = ("case_id", "record_id", "scored_on", "run_id", "model_version", "occurred_at")

_KINDS = {
    "BOOLEAN": "BOOLEAN",
    **dict.fromkeys(("TINYINT", "UTINYINT", "SMALLINT", "USMALLINT", "INTEGER"), "INTEGER"),
    **dict.fromkeys(("UINTEGER", "BIGINT", "UBIGINT", "HUGEINT"), "BIGINT"),
    **dict.fromkeys(("FLOAT", "DOUBLE", "DECIMAL"), "DOUBLE"),
    "DATE": "DATE",
    "TIMESTAMP": "TIMESTAMP",
    "TIMESTAMP WITH TIME ZONE": "TIMESTAMPTZ",
}
# PostgreSQL cuts longer names short, and keeps these for itself. A feature may well be called cmax.
_NAME_BYTES = 63
_RESERVED = ("tableoid", "xmin", "xmax", "cmin", "cmax", "ctid")


@dataclass(frozen=True)
class Column:
    """A column of a mirrored table. ``source`` is its name in the view, and ``kind`` its DuckDB type.

    Its database may hold text only up to ``longest`` bytes, and no infinity.
    """

    name: str
    source: str
    kind: str
    comment: str | None
    longest: int | None = None
    holds_infinity: bool = True

    @property
    def value(self) -> str:
        return self.portable(identifier(self.source), self.kind)

    def portable(self, value: str, kind: str) -> str:
        """SQL for the value as the database can hold it: a time in UTC, and text without NUL."""
        if kind.endswith("[]"):
            return f"list_transform({value}, lambda entry: {self.portable('entry', kind.removesuffix('[]'))})"
        if kind == "TIMESTAMPTZ":
            return f"make_timestamp(epoch_us({value}))"
        if kind == "DOUBLE" and not self.holds_infinity:
            return f"if(isfinite({value}::DOUBLE), {value}::DOUBLE, NULL)"
        if kind != "VARCHAR":
            return f"{value}::{kind}"
        text = f"replace({value}::VARCHAR, chr(0), chr(65533))"
        if not self.longest:
            return text
        # A letter has up to four bytes. The hash keeps apart two ids that begin alike.
        shortened = f"left({text}, {self.longest // 4 - 9}) || '…' || md5({text})[:8]"
        return f"if(strlen({text}) > {self.longest}, {shortened}, {text})"


@dataclass(frozen=True)
class View:
    name: str
    columns: tuple[Column, ...]
    comment: str | None

    @property
    def is_about_patients(self) -> bool:
        return any(column.source in ("case_id", "record_id", "id") for column in self.columns)

    @property
    def key(self) -> Column | None:
        by_name = {column.source: column for column in self.columns}
        # Among records, any name but record_id is a feature's.
        names = ("record_id",) if self.name == "records" else KEYS
        return next((by_name[name] for name in names if name in by_name), None)


def find_views(connection: Connection) -> list[View]:
    found: dict[str, list[Column]] = {}
    for view, name, kind in connection.execute(
        "SELECT table_name, column_name, data_type FROM duckdb_columns() WHERE database_name = current_database() "
        "AND schema_name = 'main' AND NOT internal ORDER BY table_name, column_index"
    ).fetchall():
        found.setdefault(view, []).append(Column(_fitting(name), name, _kind(kind), _comment(view, name)))
    return [View(name, tuple(columns), _comments()["views"].get(name)) for name, columns in found.items()]


def _kind(duckdb_type: str) -> str:
    entry = duckdb_type.removesuffix("[]")
    kind = _KINDS.get(entry.partition("(")[0], "VARCHAR")
    return kind if entry == duckdb_type else f"{kind}[]"


def _fitting(name: str) -> str:
    if len(spelled := name.encode()) > _NAME_BYTES:
        return f"{spelled[: _NAME_BYTES - 9].decode(errors='ignore')}_{zlib.crc32(spelled):08x}"
    return f"{name}_feature" if name in _RESERVED else name


def _comment(view: str, column: str) -> str | None:
    own: dict[str, str] = _comments().get(view, {})
    if view == "records":
        return own.get(column, f"The study's column '{column}'.")
    return own.get(column, _comments()["columns"].get(column))


@cache
def _comments() -> dict[str, Any]:
    return tomllib.loads((files("robustpol.warehouse") / "comments.toml").read_text(encoding="utf-8"))
