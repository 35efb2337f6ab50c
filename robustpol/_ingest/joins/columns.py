"""Stages one file of a table, and types its columns by the query's use of them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from robustpol._core import Connection, InputError, counted, header_key, identifier, one
from robustpol._ingest.formats.table import Table
from robustpol._ingest.staging.amounts import read_amounts
from robustpol._ingest.staging.cells import load_cells
from robustpol._ingest.staging.date_doubts import doubt_dates
from robustpol._ingest.staging.dates import counted_date_sql, day_counts_problem, holds_dates
from robustpol._ingest.staging.doubts import SAMPLE_ROWS, doubt_numbers
from robustpol._ingest.staging.zones import instant_sql, local_sql
from robustpol._ingest.validation.refusal import most_bad_rows
from robustpol._study import Query, QueryUse, Reading, Slot, SlotRole

_COMPUTING: set[QueryUse] = {"amount", "date"}
_CONVERTING: set[QueryUse] = {*_COMPUTING, "cast", "try"}
# Under these a column must have one type, so a cell that does not suit it is missing.
_STRICT: set[QueryUse] = {*_COMPUTING, "try", "order"}
_NAMING: set[QueryUse] = {"key", "label", "whole"}


@dataclass
class StagedFile:
    """A table's file, typed. ``columns`` is SQL over ``table``."""

    table: str
    rows: int
    columns: dict[str, str] = field(default_factory=dict)

    @property
    def sql(self) -> str:
        columns = [f"{sql} AS {identifier(name)}" for name, sql in self.columns.items()]
        return f"SELECT {', '.join(columns)} FROM {self.table} WHERE NOT is_malformed"


class Stager:
    def __init__(
        self, connection: Connection, source: Table, query: Query, reading: Reading, max_bad_share: float | None
    ) -> None:
        self._connection, self._source, self._query = connection, source, query
        self._reading, self._max_bad_share = reading, max_bad_share

    def part(self, columns: Sequence[str]) -> StagedFile:
        connection, source = self._connection, self._source
        # The overrides find a column by their own spelling of it.
        spelled = {header_key(name): name for name in (*self._reading.missing_in, *self._reading.censored)}
        named = [c if c in source.nested else spelled.get(header_key(c), c) for c in columns]
        slots = [self._slot(i, column) for i, column in enumerate(named)]
        # A column that is converted in one place and read as text in another is loaded both ways.
        twins = {s.name: replace(s, name=f"{s.name}_text", type="text") for s in slots if self._is_both(s)}
        cells = load_cells(connection, source, [*slots, *twins.values()], self._reading, is_bulk=True)
        amounts = [self._as_amount(cells, slot) for slot in slots if self._holds_amounts(cells, slot)]
        texts = [slot for slot in slots if all(slot.name != other.name for other in amounts)]
        part, kept = StagedFile(f"typed_{cells}", 0), ["is_malformed", *(twin.name for twin in twins.values())]
        kept.append("row_number::INT AS row_number")
        kept += [f"{self._text(cells, slot)} AS {slot.name}" for slot in texts]
        with read_amounts(connection, cells, amounts, source, self._reading) as read:
            for slot, own in read.columns.items():
                kept += [f"{sql} AS {name}" for name, sql in own.items() if not name.endswith("_fault")]
                rest = "true" if self._query.uses(slot.column) & _STRICT else f"cells.{slot.name}"
                kept.append(f"if({own[f'{slot.name}_fault']} IS NULL, NULL, {rest}) AS {slot.name}_rest")
            part.rows = one(connection, f"CREATE TEMP TABLE {part.table} AS SELECT {', '.join(kept)} FROM {read.rows}")
        connection.execute(f"DROP TABLE {cells}")
        self._judge(part, "is_malformed", "are malformed", "They are left out.", "Have the file mended")
        typed = {slot.name: self._amount(part, slot, twins.get(slot.name)) for slot in amounts}
        part.columns = {slot.column: typed.get(slot.name, slot.name) for slot in slots}
        computed = [
            slot
            for slot in amounts
            if self._query.uses(slot.column) & _CONVERTING or slot.column in source.value_labels
        ]
        doubts = doubt_numbers(connection, part.table, computed, self._reading, source.value_labels, None)
        source.remarks.doubts += doubts
        doubt_dates(connection, part.table, [s for s in amounts if s.may_be_date], self._reading, source.remarks)
        return part

    def _slot(self, place: int, column: str) -> Slot:
        uses = self._query.uses(column)
        is_amount = bool(uses & _CONVERTING) or not (uses & {"text", *_NAMING} or not uses)
        role: SlotRole = "code" if uses & {"key", "whole"} else "column"
        is_flat = column not in self._source.nested
        return Slot(f"column_{place}", column, "number" if is_amount and is_flat else "text", role, may_be_date=is_flat)

    def _is_both(self, slot: Slot) -> bool:
        uses = self._query.uses(slot.column)
        return slot.type == "number" and ("text" in uses or ("label" in uses and not uses & _COMPUTING))

    def _holds_amounts(self, cells: str, slot: Slot) -> bool:
        uses = self._query.uses(slot.column)
        # A bound that is only passed on stays as written, so that a rule can take it as its range.
        if self._holds_answers(cells, slot) or (slot.column in self._reading.censored and uses == {"read"}):
            return False
        if slot.type == "number" and uses & _CONVERTING and "text" not in uses:
            return True
        if not slot.may_be_date or (slot.type == "text" and ("text" in uses or not uses - {"label"})):
            return False
        if holds_dates(self._connection, cells, slot):
            return True
        numeric, has_commas, has_long_ids = self._connection.execute(
            f"SELECT avg(regexp_matches(cell, '^\\PL{{0,3}}[0-9]')::INT), bool_or(cell SIMILAR TO '-?\\d+,\\d+'), "
            "bool_or(cell SIMILAR TO '\\d{16,}') "
            f"FROM (SELECT {slot.name} AS cell FROM {cells} WHERE cell IS NOT NULL LIMIT {SAMPLE_ROWS})"
        ).fetchall()[0]
        if slot.type == "text" or has_long_ids:
            return bool(has_commas and "key" not in uses)
        has_values = not self._source.is_all_text and one(
            self._connection, f"SELECT count({slot.name}_value) FROM {cells}"
        )
        return bool(has_values or numeric is None or numeric > 0.5 or uses & {"cast", "try"})

    def _holds_answers(self, cells: str, slot: Slot) -> bool:
        """Whether it has only true and false, and the query takes them for more than labels."""
        uses = self._query.uses(slot.column)
        if "text" in uses or not uses & {*_CONVERTING, "whole"}:
            return False
        filled = f"SELECT lower({slot.name}) IN ('true', 'false') AS is_answer FROM {cells} WHERE {slot.name} NOT NULL"
        is_first = one(self._connection, f"{filled} LIMIT 1")
        return bool(is_first and one(self._connection, f"SELECT bool_and(is_answer) FROM ({filled})"))

    def _as_amount(self, cells: str, slot: Slot) -> Slot:
        if slot.type == "text" and not self._source.is_all_text:
            self._connection.execute(f"ALTER TABLE {cells} ADD COLUMN {slot.name}_value DOUBLE")
        # Most columns of numbers show at once that they hold no dates.
        has_numbers = f"SELECT count(try_cast({slot.name} AS DOUBLE)) > count({slot.name}) / 2 FROM"
        is_plain = one(self._connection, f"{has_numbers} (FROM {cells} LIMIT {SAMPLE_ROWS})")
        return replace(slot, type="number", may_be_date=not is_plain or "date" in self._query.uses(slot.column))

    def _text(self, cells: str, slot: Slot) -> str:
        """SQL for a text column: as written, but for codes that are all plain numbers and are compared as such."""
        cell, uses = f"cells.{slot.name}", self._query.uses(slot.column)
        if self._holds_answers(cells, slot):
            return f"{cell}::BOOLEAN"
        if "text" in uses or not uses & {"key", "whole", "order"} or not slot.may_be_date:
            return cell

        def has(condition: str) -> bool:
            return bool(one(self._connection, f"SELECT 1 FROM {cells} AS cells WHERE {condition} LIMIT 1"))

        # pandas writes 7.0 in a column of whole numbers that has a gap.
        bare = cell if has(f"{cell} NOT LIKE '%.0'") else f"{cell}[:-3]"
        for dtype in ("BIGINT", "HUGEINT") if uses & {"whole", "order"} else ():
            if not has(f"try_cast({bare} AS {dtype})::VARCHAR IS DISTINCT FROM {bare}"):
                return f"{bare}::{dtype}"
        is_key = "key" in uses and has(f"{cell} IS NOT NULL")
        is_odd = f"NOT regexp_full_match({cell}, '-?(0|[1-9]\\d{{0,14}})(\\.\\d+)?')"
        if not is_key and uses & {"whole", "order"} and not has(is_odd):
            return f"{cell}::DOUBLE"
        return bare

    def _amount(self, part: StagedFile, slot: Slot, twin: Slot | None) -> str:
        number, uses, zone = slot.name, self._query.uses(slot.column), self._reading.timezone
        date = f"{slot.name}_date" if slot.may_be_date else "NULL::TIMESTAMP"
        numbers, dates, faults, is_whole = self._connection.execute(
            f"SELECT count({number}), count({date}), count({number}_rest), "
            f"bool_and({number} = floor({number}) AND abs({number}) < 1e15) FROM {part.table} WHERE NOT is_malformed"
        ).fetchall()[0]
        is_date = dates > numbers or "date" in uses
        sql, is_bad = f"{number}::BIGINT" if is_whole else number, f"{date} IS NOT NULL"
        if is_date:
            sql = f"coalesce({date}, {counted_date_sql(number, self._reading)})" if numbers else date
            is_bad = f"{number} IS NOT NULL AND {sql} IS NULL"
            local = local_sql(sql, zone)
            query = f"SELECT count({sql}), bool_and({local} = {local}::DATE) FROM {part.table}"
            read, is_days = self._connection.execute(query).fetchall()[0]
            if numbers > 2 * read:
                raise InputError(day_counts_problem(slot.column))
            sql = f"{local}::DATE" if is_days is not False else instant_sql(sql, zone)
            faults += numbers + dates - read
        elif not numbers + faults:
            # It has no value to tell numbers from dates, and an untyped NULL suits both.
            return "NULL"
        else:
            faults += dates
        if twin:
            is_respelled = "true" if is_date and "text" not in uses else f"contains({twin.name}, ',')"
            as_text = f"if({is_respelled}, coalesce({sql}::VARCHAR, {twin.name}), {twin.name})"
            return as_text if faults or "text" in uses else sql
        if faults and not uses & _STRICT:
            # The staging of the result, or the query's cast, judges such cells in the rows that matter.
            mark = "," if self._reading.decimal == "," and "cast" not in uses else "."
            dated = instant_sql(date, zone)
            return f"coalesce(replace({number}::VARCHAR, '.', '{mark}'), {dated}::VARCHAR, {number}_rest)"
        if faults:
            problem = f"have a value in '{slot.column}' that is no {'date' if is_date else 'number'}"
            remedy = "Set missing_in or censored under [reading], or use try_cast in the query"
            condition = f"NOT is_malformed AND ({number}_rest IS NOT NULL OR {is_bad})"
            self._judge(
                part, condition, problem, f"It is read as missing. {remedy}.", None if "try" in uses else remedy
            )
        return sql

    def _judge(self, part: StagedFile, condition: str, problem: str, effect: str, remedy: str | None) -> None:
        """Reports the bad rows, and refuses too many. Without a remedy, the query has asked for any share."""
        query = f"SELECT count(*), min(row_number) FROM {part.table} WHERE {condition}"
        bad, first = self._connection.execute(query).fetchall()[0]
        found = f"{bad:,} of its {counted(part.rows, 'row')} {problem}, first row {first}."
        if remedy and bad > most_bad_rows(part.rows, self._max_bad_share):
            raise InputError(f"{found} {remedy}, or raise max_bad_share under [validation].")
        if bad and remedy:
            self._source.remarks.doubts.append(f"{found} {effect}")
        elif bad:
            self._source.remarks.notes.append(f"{found} try_cast makes it missing.")
