"""Reads what DuckDB holds with types: a Parquet file, a query's result, or derived columns."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager

import pandas as pd

from robustpol._core import Connection
from robustpol._ingest.formats.table import BATCH_ROWS, Table, locate, numbered, parsing
from robustpol._study import Slot

_DUCKDB_VECTOR_ROWS = 2048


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
    return Table(header, batches, {"format": kind}, nested=nested, bulk=bulk)


def cells_sql(value: str, kind: str, slot: Slot) -> str:
    """The slot's text, and for a number its value, as staging loads them."""
    cell, is_float = _cell(value, kind, slot), kind in ("FLOAT", "DOUBLE")
    number = f"{value}::VARCHAR::DOUBLE" if kind == "FLOAT" else cell
    if slot.kind == "number":
        text, number = (cell, "NULL") if cell.endswith("VARCHAR") else ("NULL", f"nullif({number}, 'NaN')")
        return f"{text}::VARCHAR AS {slot.name}, {number}::DOUBLE AS {slot.name}_value"
    whole = f"if({value} = floor({value}) AND abs({value}) < 1e15, {value}::BIGINT::VARCHAR, {value}::VARCHAR)"
    return f"{whole if is_float else cell} AS {slot.name}"


def _cell(value: str, kind: str, slot: Slot) -> str:
    """Whatever is not a number for the study leaves as text, which keeps all the digits of a long id."""
    is_number = kind.startswith(("DECIMAL", "BOOLEAN")) or kind.endswith(("INT", "INTEGER"))
    if _is_nested(kind):
        return f"to_json({value})::VARCHAR"
    if kind == "JSON":
        return f"({value} ->> '$')::VARCHAR"
    if kind == "INTERVAL" and slot.kind == "number":
        return f"to_seconds(epoch({value}))::VARCHAR"
    if kind in ("FLOAT", "DOUBLE"):
        return value
    return f"{value}::{'DOUBLE' if is_number and slot.kind == 'number' else 'VARCHAR'}"


def _is_nested(kind: str) -> bool:
    return kind.startswith(("STRUCT", "MAP")) or kind.endswith("]")
