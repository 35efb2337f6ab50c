"""Stages a source's rows in a temporary DuckDB table, with only the study's columns, typed."""

import uuid
from dataclasses import dataclass

from robustpol._sources.numbers import decimal_marks, number_sql
from robustpol._sources.spellings import Spellings
from robustpol._sources.table import Table, locate
from robustpol._sql import Connection, literal, one
from robustpol._study.layout import Layout, Slot

_PADDING = " \t\r\n\u00a0\u200b\u202f\ufeff"


@dataclass(frozen=True)
class Staged:
    """A temporary table of ``row_number``, ``is_malformed`` and a column for each of the layout's slots.

    Beside each number, ``<slot>_fault`` says why a cell that was not missing could not be read.
    """

    table: str
    layout: Layout
    rows: int
    facts: dict[str, str]
    labels: dict[str, list[str]]


def stage(connection: Connection, source: Table, layout: Layout, spellings: Spellings) -> Staged:
    name = f"staged_{uuid.uuid4().hex}"
    raw, cells = f"{name}_raw", f"{name}_cells"
    slots = layout.slots
    _load(connection, source, slots, raw)
    tidy = ", ".join(f"{_tidy(slot, layout)} AS {slot.name}" for slot in slots)
    connection.execute(f"CREATE TEMP TABLE {cells} AS SELECT row_number, is_malformed, {tidy} FROM {raw}")
    connection.execute(f"DROP TABLE {raw}")

    numbers = [slot for slot in slots if slot.kind == "number"]
    marks: dict[str, str] = dict.fromkeys((slot.name for slot in numbers), layout.reading.decimal or ".")
    if not layout.reading.decimal:
        marks = decimal_marks(connection, f"(FROM {cells} WHERE NOT is_malformed)", numbers, source.usual_decimal)

    columns, labels = ["row_number", "is_malformed"], {}
    for slot in slots:
        if slot.kind == "number":
            columns += _number_columns(slot, marks[slot.name])
        elif slot.kind == "label":
            respelled = _respell(connection, cells, slot, spellings)
            labels[slot.column] = sorted(set(respelled.values()))
            columns.append(f"{_lookup(slot.name, respelled)} AS {slot.name}")
        else:
            columns.append(slot.name)
    connection.execute(f"CREATE TEMP TABLE {name} AS SELECT {', '.join(columns)} FROM {cells} AS cells")
    connection.execute(f"DROP TABLE {cells}")
    facts = source.facts | ({"decimal mark": "comma"} if "," in marks.values() else {})
    return Staged(name, layout, one(connection, f"SELECT count(*) FROM {name}"), facts, labels)


def _load(connection: Connection, source: Table, slots: list[Slot], table: str) -> None:
    positions = locate(source.header, [slot.column for slot in slots])
    columns = ", ".join(f"{slot.name} VARCHAR" for slot in slots)
    connection.execute(f"CREATE TEMP TABLE {table} (row_number BIGINT, is_malformed BOOLEAN, {columns})")
    for batch in source.batches(positions):
        connection.append(table, batch)


def _tidy(slot: Slot, layout: Layout) -> str:
    """The cell without padding, and NULL if it is blank or a missing-value code."""
    trimmed = f"trim({slot.name}, {literal(_PADDING)})"
    codes = ", ".join(literal(code.strip().upper()) for code in ("", *layout.reading.missing))
    return f"CASE WHEN upper({trimmed}) NOT IN ({codes}) THEN {trimmed} END"


def _number_columns(slot: Slot, mark: str) -> list[str]:
    cell = f"cells.{slot.name}"
    number = number_sql(cell, mark)
    fault = f"""
        CASE
            WHEN {cell} IS NULL OR {number} IS NOT NULL THEN NULL
            WHEN regexp_matches({cell}, '^[<>≤≥]') THEN 'censored'
            ELSE 'text'
        END"""
    return [f"{number} AS {slot.name}", f"{fault} AS {slot.name}_fault"]


def _respell(connection: Connection, table: str, slot: Slot, spellings: Spellings) -> dict[str, str]:
    found = connection.execute(
        f"SELECT {slot.name} FROM {table} WHERE {slot.name} IS NOT NULL AND NOT is_malformed "
        "GROUP BY ALL ORDER BY count(*) DESC, 1"
    ).fetchall()
    texts = [text for (text,) in found]
    spellings.remember(slot.column, texts)
    return {text: spellings.of(slot.column, text) for text in texts}


def _lookup(column: str, respelled: dict[str, str]) -> str:
    changes = [f"WHEN {literal(old)} THEN {literal(new)}" for old, new in respelled.items() if old != new]
    return f"CASE {column} {' '.join(changes)} ELSE {column} END" if changes else column
