"""The one way in for features. Past it, columns are sorted by name and are float64 or text categories."""

import warnings
from collections import Counter
from typing import Any, Self

import numpy as np
import pandas as pd
from pandas.api import types

from robustpol._core import Floats, Frozen, InputError, Mask, label_order, label_text, listing, suggestion
from robustpol._policy.conformal.weights import LARGEST_VALUE

_WAS_FOREIGN = "robustpol_was_foreign"


class FeatureSchema(Frozen):
    numeric: tuple[str, ...]
    categorical: tuple[str, ...]

    @classmethod
    def of(cls, frame: pd.DataFrame, group: str | None = None) -> Self:
        """The schema of a frame. The group is a category whatever its dtype."""
        if group is not None and group not in frame.columns:
            raise InputError(
                f"group must name a column of features, and '{group}' does not.{suggestion(group, frame.columns)}"
            )
        if not len(frame.columns):
            raise InputError("features has no columns. Give at least one feature known before the decision.")
        if dates := [name for name, dtype in frame.dtypes.items() if dtype.kind in "mM"]:
            raise InputError(
                f"Dates and durations cannot be features: {listing(dates)}. Turn them into numbers, "
                "such as age in years."
            )
        numeric = {name for name, dtype in frame.dtypes.items() if types.is_any_real_numeric_dtype(dtype)} - {group}
        names = sorted(frame.columns, key=label_order)
        return cls(
            numeric=tuple(name for name in names if name in numeric),
            categorical=tuple(name for name in names if name not in numeric),
        )

    def conform(self, frame: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, Mask]]:
        """The schema's columns in standard form, and by column the rows whose number is unusable."""
        expected = (*self.numeric, *self.categorical)
        places = [str(place) for place in range(len(frame.columns))]
        if frame.attrs.get(_WAS_FOREIGN) and set(expected) == set(places) != set(frame.columns):
            warnings.warn(
                "The policy was fitted without column names, so columns are matched by position.", stacklevel=2
            )
            frame = frame.set_axis(places, axis="columns")
        if missing := [name for name in expected if name not in frame.columns]:
            unseen = [name for name in frame.columns if name not in expected]
            raise InputError(
                f"features lacks columns that the policy was fitted with: {listing(missing)}. "
                + (f"It has columns that the policy has not seen: {listing(unseen)}. " if unseen else "")
                + "Columns are matched by name, and an array's columns are named '0', '1' and so on."
            )
        columns: dict[str, Any] = {}
        unusable = {}
        for name in self.numeric:
            values = as_numbers(frame[name])
            unusable[name] = ~(np.abs(values) <= LARGEST_VALUE) & frame[name].notna().to_numpy()
            columns[name] = np.where(unusable[name], np.nan, values)
        for name in self.categorical:
            columns[name] = as_categories(frame[name])
        return pd.DataFrame(columns), unusable


def as_frame(features: Any) -> pd.DataFrame:
    """A DataFrame with the input's index and text column names."""
    features = as_pandas(features)
    if not isinstance(features, pd.DataFrame):
        array = features if isinstance(features, np.ndarray) else np.asarray(features, dtype=object)
        if array.ndim != 2:
            raise InputError(
                "features must be a DataFrame or a dense two-dimensional array, with one row for each "
                "patient. For a single feature, use .to_frame() or .reshape(-1, 1)."
            )
        features = pd.DataFrame(array).infer_objects()
    names = [str(name) for name in features.columns]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"features has several columns named {listing(repeated)}. Give each its own name.")
    frame: pd.DataFrame = features.set_axis(names, axis="columns")
    return frame


def as_pandas(values: Any) -> Any:
    """A frame or a column of Polars or Arrow as one of pandas, with its names. Anything else stays as it is."""
    if not any(kind.__module__.partition(".")[0] in ("polars", "pyarrow") for kind in type(values).__mro__):
        return values
    if hasattr(values, "collect"):
        raise InputError("A lazy frame holds no rows yet. Call its collect() first.")
    if (names := getattr(values, "column_names", None) or getattr(values, "columns", None)) is None:
        # Arrow gives a category by its values, and without its nulls.
        is_coded = hasattr(getattr(values, "type", None), "value_type")
        return pd.Series(values.to_pylist(), dtype=object) if is_coded else pd.Series(np.asarray(values))
    columns = values.columns if hasattr(values, "column_names") else map(values.get_column, names)
    frame = pd.DataFrame(dict(enumerate(map(as_pandas, columns)))).set_axis(list(names), axis="columns")
    frame.attrs[_WAS_FOREIGN] = True
    return frame


def as_numbers(column: pd.Series) -> Floats:
    """NaN where a value is missing or is not a number."""
    if column.dtype.kind in "mMc":
        return np.full(len(column), np.nan)
    return pd.to_numeric(column, errors="coerce").to_numpy(dtype=np.float64, na_value=np.nan)


def as_categories(column: pd.Series) -> pd.Categorical:
    positions, labels = pd.factorize(column)
    codes, texts = pd.factorize(np.array([label_text(label) for label in labels], dtype=object))
    return pd.Categorical.from_codes(np.append(codes, -1)[positions], categories=pd.Index(texts, dtype=object))
