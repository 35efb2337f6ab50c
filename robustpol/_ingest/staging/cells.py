"""Loads a source's cells into a temporary DuckDB table: trimmed, and NULL where they are missing."""

import math
import re
import uuid
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import datetime, time
from decimal import Decimal
from typing import Any

import duckdb
import numpy as np
import pandas as pd

from robustpol._core import MAX_ROWS, Connection, InputError, label_text, literal
from robustpol._ingest.formats.placeholders import MISSING_CODES, PROGRAMS_NULLS
from robustpol._ingest.formats.table import BATCH_ROWS, CELL_BREAK, PlainRows, Quantity, Table, locate
from robustpol._study import Reading, Slot

PADDING = " \0\t\r\n\u00a0\u200b\u202f\ufeff"
# The label of a blank cell in a flag where that means no.
BLANK = ""


def load_cells(
    connection: Connection,
    source: Table,
    slots: Sequence[Slot],
    reading: Reading,
    keep_going: Callable[[str], bool] = lambda table: True,
    is_bulk: bool = False,
) -> str:
    """Makes and names a temporary table of ``row_number``, ``is_malformed`` and each slot as text.

    Where the format has types, a cell that it holds as a number goes to ``<slot>_value`` instead, so that no
    decimal mark is applied to it. ``keep_going`` sees the table once it has BATCH_ROWS rows, and can refuse or stop.
    A number that a spreadsheet shows with a unit is in both. With ``is_bulk``, DuckDB may read the file itself,
    and then keeps the rows in order and leaves ``row_number`` to ``row_number_sql``.
    """
    table = f"cells_{uuid.uuid4().hex}"
    columns = [f"{slot.name} VARCHAR" for slot in slots]
    columns += [f"{slot.name}_value DOUBLE" for slot in slots if slot.type == "number" and not source.is_all_text]
    connection.execute(f"CREATE TEMP TABLE {table} (row_number BIGINT, is_malformed BOOLEAN, {', '.join(columns)})")
    if is_bulk and _load_in_bulk(connection, table, source, slots, reading):
        return table

    rows, append = 0, f"INSERT INTO {table} BY NAME"
    for batch in source.batches(slots):
        if isinstance(batch, PlainRows):
            split = tidied_sql(_split_sql(source, slots), slots, reading)
            connection.execute(f"{append} {split}", [batch.first_line, batch.text])
        else:
            batch.columns = pd.Index(["row_number", "is_malformed", *(slot.name for slot in slots)])
            connection.register("batch", batch if source.is_all_text else _untyped(batch, slots))
            connection.execute(f"{append} {tidied_sql('FROM batch', slots, reading)}")
            connection.unregister("batch")
        if rows < BATCH_ROWS <= rows + len(batch) and not keep_going(table):
            break
        if (rows := rows + len(batch)) > MAX_ROWS:
            raise InputError(f"it has more than {MAX_ROWS:,} rows. Have it split into several.")
    return table


def row_number_sql(source: Table) -> str:
    """SQL for the row number, over the table under the name ``cells``. A text's first line is its header."""
    return f"coalesce(cells.row_number, cells.rowid + {1 + source.is_all_text})"


def tidied_sql(rows: str, slots: Sequence[Slot], reading: Reading) -> str:
    """The query's rows, with these slots' cells trimmed, and NULL where they are missing."""
    slots = [slot for slot in slots if slot.role != "written"]
    trimmed = ", ".join(f"{_trimmed(slot.name)} AS {slot.name}" for slot in slots)
    tidied = ", ".join(f"{_tidy(slot, reading)} AS {slot.name}" for slot in slots)
    return f"SELECT * REPLACE ({tidied}) FROM (SELECT * REPLACE ({trimmed}) FROM ({rows}))"


def _load_in_bulk(connection: Connection, table: str, source: Table, slots: Sequence[Slot], reading: Reading) -> bool:
    if not (bulk := source.bulk(slots)):
        return False
    with suppress(duckdb.InvalidInputException, duckdb.ConversionException, duckdb.IOException):
        connection.execute(f"INSERT INTO {table} BY NAME {tidied_sql(bulk[0], slots, reading)}")
        rows, odd = connection.execute(f"SELECT count(*), count_if(is_malformed) FROM {table}").fetchall()[0]
        if not odd and bulk[1] in (None, rows) and rows <= MAX_ROWS:
            return True
    connection.execute(f"TRUNCATE {table}")
    return False


def value_counts(connection: Connection, table: str, slot: Slot, most: int, where: str = "true") -> dict[Any, int]:
    """The slot's commonest values, with their rows."""
    rows = f"{table} WHERE {slot.name} IS NOT NULL AND NOT is_malformed AND {where}"
    query = f"SELECT {slot.name}, count(*) FROM {rows} GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT {most}"
    return dict(connection.execute(query).fetchall())


def missing_codes(slot: Slot, reading: Reading) -> set[str]:
    codes = (*MISSING_CODES, *reading.missing, *reading.missing_in.get(slot.column, ()))
    return {code.strip().upper() for code in codes} - {code.strip().upper() for code in reading.not_missing} | {""}


def _split_sql(source: Table, slots: Sequence[Slot]) -> str:
    positions = locate(source.header, slots)
    cells = ", ".join(f"cells[{position + 1}] AS {slot.name}" for position, slot in zip(positions, slots, strict=True))
    return f"""
        WITH block AS (SELECT $1 - 1 AS line_before, string_split($2, chr(10)) AS lines),
        lines AS (SELECT line_before + generate_subscripts(lines, 1) AS row_number, unnest(lines) AS line FROM block),
        split AS (SELECT row_number, string_split(line, {literal(CELL_BREAK)}) AS cells FROM lines WHERE line <> '')
        SELECT row_number, false AS is_malformed, {cells} FROM split
    """


def _trimmed(column: str) -> str:
    """SQL for the cell without padding. Trimming is slow, so it is skipped where both ends lie between ! and ~."""
    cell = f"{column}::VARCHAR"
    is_bare = f"{cell} BETWEEN '!' AND '~' AND ({cell})[-1] BETWEEN '!' AND '~'"
    return f"if({is_bare}, {cell}, trim({cell}, {literal(PADDING)}))"


def _tidy(slot: Slot, reading: Reading) -> str:
    cell = slot.name
    if slot.type == "text":
        # ="007" is how an export keeps Excel from dropping leading zeros.
        cell = f"""if({cell} LIKE '="%"', {cell}[3:-2], {cell})"""
    if slot.takes_dates:
        # MySQL's date for none.
        cell = f"if({cell} LIKE '0000-00-00%', NULL, {cell})"
    codes = missing_codes(slot, reading)
    if slot.type in ("flag", "date") or (slot.type == "text" and slot.takes_value_labels):
        # Numbers and labels get the same later, with a remark.
        whole = [re.escape(code) + "[.,]0+" for code in sorted(codes) if code.lstrip("-").isdecimal()]
        cell = f"if(regexp_full_match({cell}, {literal('|'.join([PROGRAMS_NULLS, *whole]))}), NULL, {cell})"
    # Most cells start with a digit, and most codes do not.
    is_present = "false" if any(code[:1].isdigit() for code in codes) else f"{slot.name} >= '1' AND {slot.name} < ':'"
    is_no_code = f"NOT list_contains([{', '.join(map(literal, sorted(codes)))}], upper({cell}))"
    tidy = f"CASE WHEN {is_present} THEN {slot.name} WHEN {is_no_code} THEN {cell} END"
    return _with_blanks(tidy, slot, reading) if slot.blank_means_no else tidy


def _with_blanks(tidy: str, slot: Slot, reading: Reading) -> str:
    """SQL in which a missing cell is the label BLANK, unless it holds one of the study's own codes for missing."""
    own = {code.strip().upper() for code in (*reading.missing, *reading.missing_in.get(slot.column, ()))} - {""}
    code = rf"regexp_replace(upper({slot.name}), '[.,]0+$', '')"
    is_unknown = f"list_contains([{', '.join(map(literal, sorted(own)))}]::VARCHAR[], {code})"
    return f"coalesce({tidy}, if({is_unknown}, NULL, {literal(BLANK)}))"


def _untyped(batch: pd.DataFrame, slots: Sequence[Slot]) -> pd.DataFrame:
    columns: dict[str, Any] = {name: batch[name] for name in ("row_number", "is_malformed")}
    for slot in slots:
        column = batch[slot.name]
        if slot.type != "number":
            as_text = _shown if slot.may_be_date else _text
            columns[slot.name] = pd.Series([as_text(value) for value in column.to_numpy()], dtype=object)
        elif column.dtype.kind in "biuf":
            # A float32 that shows as 2.6 means 2.6, and not 2.5999999046.
            values = column.to_numpy().astype(str) if column.dtype == np.float32 else column
            columns[slot.name], columns[f"{slot.name}_value"] = None, np.asarray(values, dtype=np.float64)
        else:
            cells = [_text_and_value(value) for value in column.to_numpy()]
            columns[slot.name] = pd.Series([text for text, _ in cells], dtype=object)
            columns[f"{slot.name}_value"] = np.array([value for _, value in cells], dtype=np.float64)
    return pd.DataFrame(columns)


_NUMBERS = (int, float, Decimal, np.integer, np.floating, np.bool_)


def _text_and_value(value: Any) -> tuple[str | None, float]:
    if isinstance(value, Quantity):
        return _shown(value), float(value)
    return (None, _float(value)) if isinstance(value, _NUMBERS) else (_text(value), math.nan)


def _shown(value: Any) -> str | None:
    if not isinstance(value, Quantity):
        return _text(value)
    number = Decimal(repr(float(value))).scaleb(2 if value.unit == "%" else 0).normalize()
    return f"{number:f} {value.unit}"


def _float(number: Any) -> float:
    return float(Decimal(number)) if isinstance(number, int) else float(number)


def _text(value: Any) -> str | None:
    if isinstance(value, str):
        # JSON can hold half of a surrogate pair, which DuckDB refuses.
        return value if value.isascii() else value.encode(errors="replace").decode()
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return None
    if isinstance(value, Decimal):
        return str(int(value)) if value.is_finite() and value.adjusted() < 100 and value == int(value) else str(value)
    if isinstance(value, float | np.floating) and abs(value) > 2 ** (np.finfo(type(value)).nmant + 1):
        # Its last digits are lost, and in this form the suites refuse it as an id.
        return f"{value:E}"
    if isinstance(value, datetime) and value.time() == time() and value.tzinfo is None:
        return value.date().isoformat()
    return value.hex() if isinstance(value, bytes) else label_text(value)
