"""Computes the columns of [derived], which are then staged as a source's own are."""

from collections.abc import Sequence

from robustpol._core import Connection, one
from robustpol._ingest.formats.relations import cells_sql
from robustpol._ingest.staging.cells import tidied_sql
from robustpol._ingest.staging.formulas import computation, computing
from robustpol._study import Layout, Slot, Term, any_value, interval_type, uncertainty


def with_derived(connection: Connection, table: str, slots: Sequence[Slot], layout: Layout) -> str:
    """Replaces a table that has their inputs, typed, with one that has their cells too.

    A rule's input that is derived from a bound has ``<slot>_is_inexact``. Where that holds, ``<slot>_interval`` stands
    for its cell.
    """
    columns, rows, reading = [], table, layout.reading
    for slot in slots:
        recipe = layout.recipe(slot)
        assert recipe
        is_case_sensitive = slot.column in reading.case_sensitive
        own = computation(connection, table, recipe, reading, slot.result, slot.purpose, is_case_sensitive)
        sql = own.term.sql(own.cells)
        if uncertain := uncertainty(own.term, own.cells, own.uncertain):
            found = f"{slot.name}_found"
            rows = f"(SELECT *, CASE WHEN {uncertain.where} THEN {uncertain.interval} END AS {found} FROM {rows})"
            is_exact = f"{found} IS NOT NULL AND {found}.low IS NOT DISTINCT FROM {found}.high"
            sql = f"if({uncertain.where}, if({is_exact}, {found}.low, NULL), {sql})"
            columns.append(f"{uncertain.where} AND NOT ({is_exact}) AS {slot.name}_is_inexact")
            columns.append(f"{_interval_as(slot, own.term, found)} AS {slot.name}_interval")
        dtype = connection.execute(f"DESCRIBE SELECT {sql} FROM {rows}").fetchall()[0][1]
        if dtype in ("FLOAT", "DOUBLE"):
            # DuckDB divides by zero without an error.
            sql = f"if(isfinite({sql}), {sql}, NULL)"
        columns.append(cells_sql(f"if(is_malformed, NULL, {sql})", dtype, slot))
        with computing(recipe):
            one(connection, f"SELECT max(hash({sql})) FROM {rows} WHERE NOT is_malformed")
    computed = f"SELECT *, {', '.join(columns)} FROM {rows}"
    connection.execute(f"CREATE TEMP TABLE {table}_all AS {tidied_sql(computed, slots, reading)}")
    connection.execute(f"DROP TABLE {table}")
    return f"{table}_all"


def _interval_as(slot: Slot, term: Term, found: str) -> str:
    """The term's interval, in the type that the rule reads it as."""
    dtype = {"number": "DOUBLE", "flag": "BOOLEAN"}.get(slot.type, "VARCHAR")
    if not term.is_number and term.type != "BOOLEAN":
        return f"NULL::{interval_type(dtype)}"
    if slot.type == "number":
        return f"{found}::{interval_type(dtype)}"
    return f"CASE WHEN {found} IS NOT NULL THEN {any_value(dtype)} END"
