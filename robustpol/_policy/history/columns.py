"""Checks and converts the columns that come beside the features: dates, known propensities, tables by option."""

import warnings
from collections.abc import Sequence
from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd

from robustpol._core import PROPENSITY_SUM_TOLERANCE, Floats, InputError, Mask, counted, label_text, listing
from robustpol._policy.history.features import as_numbers, as_pandas


def as_column(values: Any, name: str, index: pd.Index) -> pd.Series:
    """One value for each record, matched to the features by position."""
    has_index, values = isinstance(values, pd.Series | pd.DataFrame), as_pandas(values)
    if isinstance(values, pd.DataFrame | np.ndarray) and values.shape[1:] == (1,):
        values = values.iloc[:, 0] if isinstance(values, pd.DataFrame) else values[:, 0]
    if not pd.api.types.is_list_like(values) or getattr(values, "ndim", 1) != 1 or len(values) != len(index):
        raise InputError(f"{name} must hold one value for each of the {len(index):,} rows of features.")
    column = pd.Series(values)
    if name != "decision" and pd.api.types.infer_dtype(column).startswith("timedelta"):
        raise InputError(
            f"{name} holds durations, which have no unit to report in. Give numbers, as with "
            f"{name} / pd.Timedelta(days=1) for days."
        )
    if has_index and not values.index.equals(index) and values.index.isin(index).all():
        warnings.warn(
            f"{name} has the index of features in another order. Rows are matched by position; "
            f"pass {name}.loc[features.index] to match them by label.",
            stacklevel=5,
        )
    return column.reset_index(drop=True)


def refuse(rows: Mask, problem: str, remedy: str) -> None:
    if rows.any():
        raise InputError(
            f"The history has {counted(int(rows.sum()), 'record')} with {problem}; the first is at position "
            f"{rows.argmax()}. {remedy}"
        )


def option_columns(table: object, name: str, options: Sequence[str], rows: int) -> list[pd.Series]:
    """A table's columns, the options' first and in order. ``name`` is the argument's, for errors."""
    if not isinstance(table := as_pandas(table), pd.DataFrame) or len(table) != rows:
        raise InputError(
            f"{name} must be a DataFrame with one column for each option, and {rows:,} rows like features."
        )
    names = [label_text(label) for label in table.columns]
    if any(names.count(option) != 1 for option in options):
        raise InputError(
            f"{name} needs exactly one column for each of the {len(options)} options, named by the option's label. "
            f"Its columns are {listing(names)}."
        )
    places = [names.index(option) for option in options]
    return [table.iloc[:, place] for place in dict.fromkeys([*places, *range(len(names))])]


def known_propensities(propensity: object, options: Sequence[str], rows: int) -> tuple[Floats, Mask]:
    """One column for each option, in order, and which rows are not a probability distribution."""
    matrix = np.column_stack([*map(as_numbers, option_columns(propensity, "propensity", options, rows))])
    is_distribution = ((matrix >= 0) & (matrix <= 1)).all(axis=1)
    is_distribution &= np.abs(np.nan_to_num(matrix).clip(0, 1).sum(axis=1) - 1) <= PROPENSITY_SUM_TOLERANCE
    return matrix[:, : len(options)], ~is_distribution


def as_steps(outcome: Any, order: Sequence[str], index: pd.Index) -> Floats:
    """Each label's place on an ordered scale, from 0 for the best. A missing one is NaN."""
    column = as_column(outcome, "outcome", index).astype(object)
    steps = pd.Index(order).get_indexer(pd.Index(column.map(label_text)))
    refuse(
        (steps < 0) & column.notna().to_numpy(), "an outcome that is not in outcome_order", "List every label there."
    )
    return np.where(column.notna(), steps, np.nan)


def as_days(decided_at: pd.Series) -> Floats:
    """Days since 1970, in UTC if no zone is given. Text must be ISO, or its day and month could be swapped."""
    if decided_at.dtype.kind in "biufcm":
        raise InputError("decided_at must hold dates or timestamps, and holds numbers. Convert it with pd.to_datetime.")
    if isinstance(decided_at.dtype, pd.PeriodDtype):
        decided_at = decided_at.dt.start_time
    moments = pd.to_datetime(decided_at, errors="coerce", format="ISO8601", utc=True)
    refuse(moments.isna().to_numpy(), "no date as decided_at", "Convert it with pd.to_datetime, or leave those out.")
    days: Floats = moments.dt.as_unit("s").astype("int64").to_numpy() / 86_400
    return days


def as_date(days: float) -> date:
    return date(1970, 1, 1) + timedelta(days=days // 1)
