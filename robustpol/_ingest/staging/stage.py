"""Stages a source's rows in a temporary DuckDB table, with only the study's columns, typed."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from robustpol._core import (
    MAX_CATEGORIES,
    Connection,
    InputError,
    literal,
    one,
    too_many_categories,
    too_many_options,
)
from robustpol._ingest.formats.remarks import Remarks
from robustpol._ingest.formats.table import Table, locate
from robustpol._ingest.staging.amounts import read_amounts
from robustpol._ingest.staging.cells import load_cells, row_number_sql, value_counts
from robustpol._ingest.staging.date_doubts import doubt_dates, doubt_zones, shifted_note
from robustpol._ingest.staging.derived import with_derived
from robustpol._ingest.staging.doubts import Baseline, doubt_numbers
from robustpol._ingest.staging.flags import classify_labels, flag_columns, flag_labels, scale_columns
from robustpol._ingest.staging.formulas import compute
from robustpol._ingest.staging.inclusion import blank_excluded, keep_faulty_rows
from robustpol._ingest.staging.labels import respell
from robustpol._ingest.staging.redcap import form_slots, unfilled_form_doubts, why_repeated
from robustpol._ingest.staging.spellings import Spellings
from robustpol._ingest.staging.written import Written, keep_written, written_slots
from robustpol._ingest.staging.zones import counting_days_in
from robustpol._study import Layout, Slot


@dataclass(frozen=True)
class Staged:
    """A temporary table of ``row_number``, ``is_malformed`` and a column for each of the layout's slots.

    Beside each number, date or flag, ``<slot>_fault`` says why a cell that was not missing could not be read. Where a
    number may be a date, ``<slot>_date`` holds those that are. ``<slot>_form`` says how a date was written. Where a
    rule reads a bound, ``<slot>_bound`` holds its range. The ``erased_rows`` are not among the ``rows``.
    ``assumed`` has the labels of each flag that count as no for the first time, with their rows.
    The ``excluded`` rows are among the ``rows``, and are blank but for their ids. ``written`` is for a user's suite.
    """

    table: str
    layout: Layout
    rows: int
    facts: dict[str, str]
    labels: dict[str, list[str]]
    erased_rows: list[int]
    assumed: dict[str, dict[str, int]]
    remarks: Remarks
    why_repeated: str | None
    excluded: int = 0
    written: Written | None = None

    @property
    def included(self) -> str:
        """SQL for the table without the excluded rows."""
        return f"(FROM {self.table} WHERE is_included = 1)" if self.excluded else self.table

    def drop(self, connection: Connection) -> None:
        for table in (self.table, *([self.written.table] if self.written else [])):
            connection.execute(f"DROP TABLE {table}")


def stage(
    connection: Connection,
    source: Table,
    layout: Layout,
    spellings: Spellings,
    is_erased: str | None = None,
    baseline: Baseline | None = None,
) -> Staged:
    """Stages a source. Its numbers are compared with the ``baseline`` of earlier deliveries.

    ``is_erased`` is a SQL condition over the slots, for rows of which nothing may be kept, not even a label.
    """
    slots, reading, remarks, own = layout.slots, layout.reading, source.remarks, layout.source_slots
    for position, slot in zip(locate(source.header, own), own, strict=True):
        if source.header[position] in source.nested:
            raise InputError(
                f"column '{slot.column}' holds objects or lists. Name a value inside it, as in {slot.column}.text or "
                f"{slot.column}[1].code."
            )
    condition = next((slot for slot in layout.stored_slots if slot.role == "inclusion" and slot.formula), None)
    labels: dict[str, list[str]] = {}
    assumed: dict[str, dict[str, int]] = {}

    def has_few_labels(table: str) -> bool:
        """Refuses a column with the wrong job before the rest of a large file is read."""
        for slot in own:
            if slot.type == "label" and not condition:
                _labels(connection, table, slot, layout, spellings)
        return True

    def typed(cells: str, origin: Table, todo: list[Slot], kept: list[str], condition: Slot | None = None) -> str:
        """Replaces the table with one in which these slots are typed."""
        columns = [f"cells.{name}" for name in kept]
        with read_amounts(connection, cells, todo, origin, reading) as amounts:
            if condition:
                blank_excluded(connection, cells, amounts, condition, layout)
            for slot in todo:
                if slot in amounts.columns:
                    columns += [f"{sql} AS {name}" for name, sql in amounts.columns[slot].items()]
                elif slot.type == "label":
                    found = _labels(connection, cells, slot, layout, spellings)
                    respelled = respell(slot, found, reading, spellings, remarks)
                    labels[slot.column] = sorted(set(filter(None, respelled.values())))
                    columns.append(f"{_lookup(slot.name, respelled)} AS {slot.name}")
                elif slot.order:
                    columns += scale_columns(slot, flag_labels(connection, cells, slot))
                elif slot.type == "flag":
                    flag = classify_labels(flag_labels(connection, cells, slot), slot)
                    columns += flag_columns(slot, flag)
                    if new := {text: n for text, n in flag.assumed.items() if not spellings.has(slot.column, text)}:
                        spellings.remember(slot.column, new)
                        assumed[slot.column] = new
                    if kept_labels := [*new, *flag.endings * slot.is_ending]:
                        labels[slot.column] = sorted({*labels.get(slot.column, ()), *kept_labels})
                else:
                    columns.append(slot.name)
            connection.execute(f"CREATE TEMP TABLE staged_{cells} AS SELECT {', '.join(columns)} FROM {amounts.rows}")
        connection.execute(f"DROP TABLE {cells}")
        return f"staged_{cells}"

    forms, as_written = form_slots(source.header, slots), written_slots(source, layout)
    loaded = [*own, *forms.values(), *as_written]
    cells = load_cells(connection, source, loaded, reading, has_few_labels, is_bulk=source.is_all_text)
    written = keep_written(connection, cells, source, as_written) if layout.suite else None
    remarks.doubts += unfilled_form_doubts(connection, cells, forms)
    origin, todo, kept = source, slots, ["row_number", "is_malformed"]
    if derived := [slot for slot in slots if slot not in own]:
        # Labels wait until the erased rows are gone, which only a derived id may show.
        first = [slot for slot in own if slot.type in ("number", "date") or slot.role == "derived input"]
        todo, waiting = [slot for slot in slots if slot not in first], [slot.name for slot in own if slot not in first]
        cells = typed(cells, source, first, kept + waiting)
        kept = [name for name in connection.table(cells).columns if name not in waiting]
        with counting_days_in(connection, reading.timezone):
            cells = with_derived(connection, cells, derived, layout)
        kept += [name for name in connection.table(cells).columns if name.endswith(("_is_inexact", "_interval"))]
        origin = replace(source, is_all_text=False, usual_decimal=".")
    erased = []
    if is_erased:
        found = f"FROM {cells} AS cells WHERE {is_erased}"
        erased = [row for (row,) in connection.execute(f"SELECT {row_number_sql(source)} {found}").fetchall()]
        connection.execute(f"DELETE {found}")
    name = typed(cells, origin, todo, kept, condition)
    rows = one(connection, f"SELECT count(*) FROM {name}")
    for slot in layout.stored_slots:
        if slot.formula:
            compute(connection, name, slot, reading)
    excluded = 0
    if condition:
        keep_faulty_rows(connection, name, condition, layout)
        excluded = one(connection, f"SELECT count(*) FROM {name} WHERE is_included IS DISTINCT FROM 1")
    facts = source.facts | ({"timezone": reading.timezone} if reading.timezone else {})
    staged = Staged(
        name, layout, rows, facts, labels, erased, assumed, remarks, why_repeated(source), excluded, written
    )
    _doubt(connection, staged, source, {} if baseline is None else baseline)
    return staged


def _doubt(connection: Connection, staged: Staged, source: Table, baseline: Baseline) -> None:
    """Remarks on the numbers and dates that may not mean what they say."""
    layout, remarks = staged.layout, staged.remarks
    slots = [slot for slot in layout.slots if slot.role not in ("suite", "propensity")]
    numbers = [slot for slot in slots if slot.type == "number"]
    remarks.doubts += doubt_numbers(connection, staged.table, numbers, layout.reading, source.value_labels, baseline)
    doubt_dates(connection, staged.included, [slot for slot in slots if slot.takes_dates], layout.reading, remarks)
    # A date that is computed from others has whatever zone they had.
    derived = {slot.column for slot in slots if (own := layout.recipe(slot)) and any(i.may_be_date for i in own.inputs)}
    derived -= {slot.column for slot in layout.source_slots}
    remarks.zones[False] = [column for column in remarks.zones[False] if column not in derived]
    doubt_zones(remarks)
    remarks.notes += shifted_note(remarks.shifted)


def _labels(connection: Connection, table: str, slot: Slot, layout: Layout, spellings: Spellings) -> dict[str, int]:
    """A column's spellings with their rows, commonest first, if they are few enough."""
    found = value_counts(connection, table, slot, 50 * MAX_CATEGORIES)
    distinct = len({spellings.key(slot.column, text) for text in found})
    # A small delivery can show each of many real categories once, so the whole history is judged at training.
    rows = sum(found.values())
    is_judged = distinct > MAX_CATEGORIES or (layout.role == "history" and distinct == rows)
    problem = too_many_categories(slot.column, distinct, rows) if is_judged else None
    if problem := too_many_options(slot.column, distinct) if slot.role == "decision" else problem:
        raise InputError(problem)
    return found


def _lookup(column: str, respelled: Mapping[str, str | None]) -> str:
    changed = {old: "NULL" if new is None else literal(new) for old, new in respelled.items() if old != new}
    changes = " ".join(f"WHEN {literal(old)} THEN {new}" for old, new in changed.items())
    return f"CASE {column} {changes} ELSE {column} END" if changes else column
