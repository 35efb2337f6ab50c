"""Reads what DuckDB holds with types: a Parquet file, a query's result, or derived columns."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager

import pandas as pd

from robustpol._core import Connection
from robustpol._ingest.formats.table import BATCH_ROWS, Table, locate, numbered, parsing
from robustpol._study import Slot

_DUCKDB_VECTOR_ROWS = 2048
_NUMPY_TYPES = {"TINYINT": "int8", "SMALLINT": "int16", "INTEGER": "int32", "FLOAT": "float32", "DOUBLE": "float64"}


def read_relation(connecting: Callable[[], AbstractContextManager[Connection]], source: str, kind: str) -> Table:
    with parsing(kind), connecting() as connection:
        columns = connection.execute(f"DESCRIBE FROM {source}").fetchall()
    header, types = [column[0] for column in columns], [column[1] for column in columns]

    def chosen(slots: Sequence[Slot]) -> Iterator[tuple[str, str, Slot]]:
        for position, slot in zip(locate(header, slots), slots, strict=True):
            yield f"#{position + 1}", types[position], slot

    def batches(slots: Sequence[Slot]) -> Iterator[pd.DataFrame]:
        listed = ", ".join(_cell(*entry) for entry in chosen(slots))
        with parsing(kind), connecting() as connection:
            connection.execute(f"SELECT {listed} FROM {source}")
            first = 1
            while len(frame := connection.fetch_df_chunk(BATCH_ROWS // _DUCKDB_VECTOR_ROWS)):
                yield numbered([column for _, column in frame.items()], first)
                first += len(frame)

    def bulk(slots: Sequence[Slot]) -> tuple[str, None]:
        listed = ", ".join(cells_sql(*entry) for entry in chosen(slots))
        return f"SELECT NULL AS row_number, false AS is_malformed, {listed} FROM {source}", None

    nested = {name for name, own in zip(header, types, strict=True) if _is_nested(own)}
    dtypes = {name: _NUMPY_TYPES[own] for name, own in zip(header, types, strict=True) if own in _NUMPY_TYPES}
    return Table(header, batches, {"format": kind}, dtypes=dtypes, nested=nested, bulk=bulk)


def cells_sql(value: str, dtype: str, slot: Slot) -> str:
    """SQL for the slot's text, and for a number its value, as staging loads them."""
    cell, is_float = _cell(value, dtype, slot), dtype in ("FLOAT", "DOUBLE")
    number = f"{value}::VARCHAR::DOUBLE" if dtype == "FLOAT" else cell
    if slot.type == "number":
        text, number = (cell, "NULL") if cell.endswith("VARCHAR") else ("NULL", f"nullif({number}, 'NaN')")
        return f"{text}::VARCHAR AS {slot.name}, {number}::DOUBLE AS {slot.name}_value"
    whole = f"if({value} = floor({value}) AND abs({value}) < 1e15, {value}::BIGINT::VARCHAR, {value}::VARCHAR)"
    return f"{whole if is_float else cell} AS {slot.name}"


def _cell(value: str, dtype: str, slot: Slot) -> str:
    """SQL for a cell. What is no number for the study leaves as text, which keeps all the digits of a long id."""
    is_number = dtype.startswith(("DECIMAL", "BOOLEAN")) or dtype.endswith(("INT", "INTEGER"))
    if _is_nested(dtype):
        return f"to_json({value})::VARCHAR"
    if dtype == "JSON":
        return f"({value} ->> '$')::VARCHAR"
    if dtype == "INTERVAL" and slot.type == "number":
        return f"to_seconds(epoch({value}))::VARCHAR"
    if dtype == "TIMESTAMP WITH TIME ZONE":
        return f"(timezone('UTC', {value}) || '+00')::VARCHAR"
    if dtype in ("FLOAT", "DOUBLE"):
        return value
    return f"{value}::{'DOUBLE' if is_number and slot.type == 'number' else 'VARCHAR'}"


def _is_nested(dtype: str) -> bool:
    return dtype.startswith(("STRUCT", "MAP")) or dtype.endswith("]")
