"""Checks on the columns that come beside the features."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from robustpol._core import InputError, Mask, counted


def as_column(values: Any, name: str, index: pd.Index) -> pd.Series:
    """One value for each record, matched to the features by position."""
    if isinstance(values, pd.DataFrame | np.ndarray) and values.shape[1:] == (1,):
        values = values.iloc[:, 0] if isinstance(values, pd.DataFrame) else values[:, 0]
    if not pd.api.types.is_list_like(values) or getattr(values, "ndim", 1) != 1 or len(values) != len(index):
        raise InputError(f"{name} must hold one value for each of the {len(index):,} rows of features.")
    column = pd.Series(values)
    if isinstance(values, pd.Series) and not values.index.equals(index) and values.index.isin(index).all():
        warnings.warn(
            f"{name} has the index of features in another order. Rows are matched by position; "
            f"pass {name}.loc[features.index] to match them by label.",
            stacklevel=4,
        )
    return column.reset_index(drop=True)


def refuse(rows: Mask, problem: str, remedy: str) -> None:
    if rows.any():
        raise InputError(
            f"The history has {counted(int(rows.sum()), 'record')} with {problem}; the first is at position "
            f"{rows.argmax()}. {remedy}"
        )
