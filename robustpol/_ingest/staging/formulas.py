"""Computes the study's expressions over a staged table, whose inputs are typed."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import duckdb

from robustpol._core import Connection, InputError, one
from robustpol._ingest.staging.amounts import is_bound_sql
from robustpol._ingest.staging.dates import counted_date_sql, is_year_sql
from robustpol._ingest.staging.zones import counting_days_in, instant_sql, local_sql
from robustpol._study import (
    RULES,
    Purpose,
    Reading,
    Slot,
    Term,
    Uncertain,
    Use,
    expression,
    interval,
    rewritten,
    ruling_sql,
    term_of,
    value_sql,
    verbatim,
)


@dataclass(frozen=True)
class Computation:
    """An expression over a staged table: SQL for each of its columns, and those that may have no exact value."""

    term: Term
    cells: dict[str, str]
    uncertain: dict[str, Uncertain]

    @property
    def sql(self) -> str:
        return value_sql(self.term, self.cells, self.uncertain)


def compute(connection: Connection, table: str, slot: Slot, reading: Reading) -> None:
    """Add the slot's column. It is NULL where the expression cannot be decided."""
    purposes = dict.fromkeys(own.purpose for own in slot.inputs)
    sql = ruling_sql(*(computation(connection, table, slot, reading, "flag", purpose).sql for purpose in purposes))
    connection.execute(f"ALTER TABLE {table} ADD COLUMN {slot.name} DOUBLE")
    with counting_days_in(connection, reading.timezone), computing(slot):
        # This writes the column in one go, where an UPDATE can take ten times as long.
        value = f"if(is_malformed, NULL, {sql}::DOUBLE)"
        connection.execute(f"ALTER TABLE {table} ALTER {slot.name} TYPE DOUBLE USING {value}")


def computation(
    connection: Connection,
    table: str,
    slot: Slot,
    reading: Reading,
    result: Use | None,
    purpose: Purpose,
    is_case_sensitive: bool = False,
) -> Computation:
    """The slot's expression over the table, whose values show which of its inputs are dates."""
    assert slot.formula
    formula = expression(slot.formula, result)
    inputs = dict(zip(formula.columns, (own for own in slot.inputs if own.purpose == purpose), strict=True))
    is_date = {c: _settle_amount(connection, table, own, reading) for c, own in inputs.items() if own.may_be_date}
    known = {column: answer for column, answer in is_date.items() if answer is not None}
    either = [c for c in known if not known[c] and _counts_days(connection, table, inputs[c], reading)]
    try:
        types = formula.types(known, either)
    except ValueError as error:
        held = " and ".join(f"'{column}' holds {'dates' if answer else 'numbers'}" for column, answer in known.items())
        hint = "" if all(known.values()) else " If the numbers count days, set date_format under [reading]."
        raise InputError(f"{slot.column} does not suit it, since {held}: {error}. Correct it.{hint}") from None
    cells = {column: _cell(own, types[column], reading) for column, own in inputs.items()}
    if purpose == "value":
        return Computation(verbatim(formula.sql(cells)), {}, {})
    case_sensitive = [c for c, own in inputs.items() if is_case_sensitive or own.column in reading.case_sensitive]
    term, staged = rewritten(term_of(formula, types), purpose, case_sensitive), connection.table(table).columns
    found = {column: _uncertain(own, staged, reading) for column, own in inputs.items() if purpose in RULES}
    return Computation(term, cells, {column: own for column, own in found.items() if own})


@contextmanager
def computing(slot: Slot) -> Iterator[None]:
    try:
        yield
    except (duckdb.DataError, duckdb.ProgrammingError, duckdb.NotSupportedError):
        # DuckDB's own message quotes the value.
        raise InputError(
            f"{slot.column} cannot be computed for some row, since a value does not suit a function or a cast in it. "
            "Correct the expression, or put try(...) around that part to leave such rows undecided."
        ) from None


def _settle_amount(connection: Connection, table: str, slot: Slot, reading: Reading) -> bool | None:
    """Whether most of its values are dates, and None if it has none. The others become faults, but for years."""
    query = f"SELECT count({slot.name}), count({slot.name}_date) FROM {table} WHERE NOT is_malformed"
    numbers, dates = connection.execute(query).fetchall()[0]
    if numbers and dates:
        is_number = f"{slot.name} IS NOT NULL AND NOT {is_year_sql(slot.name, reading)}"
        is_odd = is_number if dates > numbers else f"{slot.name}_date IS NOT NULL"
        connection.execute(f"UPDATE {table} SET {slot.name}_fault = 'text' WHERE {is_odd}")
    return dates > numbers if numbers or dates else None


def _counts_days(connection: Connection, table: str, slot: Slot, reading: Reading) -> bool:
    """Whether each of its numbers can stand for a date."""
    counted = counted_date_sql(slot.name, reading)
    return bool(one(connection, f"SELECT count({counted}) = count({slot.name}) FROM {table} WHERE NOT is_malformed"))


def _uncertain(slot: Slot, staged: list[str], reading: Reading) -> Uncertain | None:
    """Where a rule's input is a bound, or is derived from one."""
    name, ways = slot.name, []
    if f"{name}_is_inexact" in staged:
        ways.append(Uncertain(f"{name}_is_inexact", f"{name}_interval"))
    if f"{name}_bound" in staged:
        ways.append(Uncertain(f"{name}_bound IS NOT NULL", f"{name}_bound"))
    if slot.type == "text" and slot.column in reading.censored:
        # The text is exact, but a number that is cast from it is not.
        ways.append(Uncertain(is_bound_sql(name), interval(name, name, "VARCHAR")))
    if not ways:
        return None
    clauses = " ".join(f"WHEN {way.where} THEN {way.interval}" for way in ways)
    return Uncertain(f"({' OR '.join(way.where for way in ways)})", f"CASE {clauses} END")


def _cell(slot: Slot, dtype: str, reading: Reading) -> str:
    if dtype in ("DATE", "TIMESTAMP"):
        utc = f"coalesce({slot.name}_date, {counted_date_sql(slot.name, reading)})::TIMESTAMP"
        return f"{local_sql(utc, reading.timezone)}::DATE" if dtype == "DATE" else instant_sql(utc, reading.timezone)
    if slot.type != "text":
        return f"{slot.name}::{dtype}"
    if slot.column in reading.case_sensitive:
        return slot.name
    # As among labels, letter case does not count, and 1.0 is 1.
    return rf"(regexp_replace({slot.name}, '^(-?(0|[1-9][0-9]*))[.,]0+$', '\1') COLLATE NOCASE)"
