"""Applies the user's suite, so that one which passes on a file passes here too.

Each expectation first sees the sound rows as the study reads them. One that fails there may be about the file: its
columns, its types, or how a cell is written. It then sees the file as pandas would load it, and may pass there.
"""

import io
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from robustpol._core import Connection, InputError, header_key
from robustpol._ingest.staging.spellings import Spellings
from robustpol._ingest.staging.stage import Staged
from robustpol._ingest.validation.results import Result
from robustpol._ingest.validation.runner import evaluate
from robustpol._ingest.validation.suites import user_expectations
from robustpol._study import UserExpectation, UserSuite

# These forbid a value. A code for missing, or another spelling of a label, is that value however it is written.
_FORBIDDING = ("expect_column_values_to_not_be_null", "expect_column_values_to_not_be_in_set")
_OF_THE_HEADER = "expect_table_column"


def apply_suite(
    connection: Connection, staged: Staged, refused: str, suite: UserSuite, spellings: Spellings
) -> list[Result]:
    """The suite's results, for the rows that are not ``refused``. It sees all at once, since it may count them."""
    slots = {s.key: s for s in staged.layout.slots if s.type != "flag" and s.role not in ("input", "derived input")}
    names = {slot.column: slot.name for slot in slots.values()} | {c: slots[header_key(c)].name for c in suite.columns}
    sound = connection.execute(f"FROM {staged.included} ANTI JOIN {refused} USING (row_number) ORDER BY 1").df()
    for slot in slots.values():
        if slot.may_be_date and sound[f"{slot.name}_date"].notna().any():
            if sound[slot.name].notna().any():
                raise InputError(f"'{slot.column}' holds both numbers and dates. Have the export mended.")
            sound[slot.name] = sound[f"{slot.name}_date"]
    sound = sound.set_index("row_number")[list(names.values())].set_axis(list(names), axis="columns")
    results = evaluate(sound, user_expectations(suite, slots, spellings))
    # Only the file can tell which columns it has.
    results = [
        replace(own, success=False) if own.expectation.type.startswith(_OF_THE_HEADER) else own for own in results
    ]

    as_given = user_expectations(suite, slots)
    # Where every row is bad, the file has none to count.
    loadings = _as_loaded(connection, staged, has_rows=len(sound) > 0 or staged.excluded == staged.rows)
    while (failed := _to_hear_again(suite.expectations, results)) and (frame := next(loadings, None)) is not None:
        suited = [i for i in failed if _suits(suite.expectations[i], frame)]
        for i, second in zip(suited, evaluate(frame, [as_given[i] for i in suited]), strict=True):
            results[i] = _milder(results[i], second, sound.index)
    return results


def _to_hear_again(expectations: Sequence[UserExpectation], results: Sequence[Result]) -> list[int]:
    return [i for i, own in enumerate(expectations) if not results[i].success and own.type not in _FORBIDDING]


def _suits(expectation: UserExpectation, frame: pd.DataFrame) -> bool:
    """Whether the frame has its columns, as numbers if it compares those. Texts would be compared by their letters."""
    if not set(expectation.columns) <= set(frame.columns):
        return False
    return not expectation.compares_numbers or all(is_numeric_dtype(frame[name]) for name in expectation.columns)


def _milder(first: Result, second: Result, sound: pd.Index) -> Result:
    """The result that refuses less. One whose row_condition has missed rows says nothing about them."""
    if second.error or (first.rows and second.rows_checked < first.rows_checked):
        return first
    if second.success:
        return second
    if not second.rows:
        return second if first.error else first
    rows = sorted(set(second.rows).intersection(first.rows or sound))
    return replace(second, success=not rows, rows=rows)


def _as_loaded(connection: Connection, staged: Staged, has_rows: bool) -> Iterator[pd.DataFrame]:
    """The file as its user may have loaded it: with the types that pandas gives it, with dates too, and as text."""
    assert staged.written
    written = staged.written
    cells = connection.execute(f"FROM {written.table} WHERE {has_rows} ORDER BY row_number").df()
    texts = cells.set_index("row_number").astype(object)
    typed = pd.read_csv(io.StringIO(texts.to_csv()), index_col=0, low_memory=False)
    for name, dtype in written.dtypes.items():
        with suppress(ValueError, TypeError):
            typed[name] = typed[name].astype(np.dtype(dtype))
    dated = typed.copy()
    for name in typed.select_dtypes(exclude=["number", "bool"]).columns:
        with suppress(ValueError, TypeError):
            dated[name] = pd.to_datetime(typed[name], format="ISO8601")
    # The columns that no expectation reads are not loaded, and only hold their place.
    blank = pd.Series(pd.arrays.SparseArray(np.full(len(texts), np.nan)), index=texts.index)
    for frame in (typed, dated, texts.where(typed.notna(), None)):
        yield pd.DataFrame({name: frame[own] if own else blank for name, own in written.columns.items()})
