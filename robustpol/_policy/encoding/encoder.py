"""Turns features into the numbers that models take: imputed, scaled and coded.

This stays in NumPy rather than in the ONNX graphs, where imputers do not load in float64 and one unseen
category fails a whole batch.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from robustpol._core import Floats, Frozen, Ints, Mask, label_order
from robustpol._policy.columnar import Columnar

# Categories with fewer records, or past the most frequent ones, share one code.
MIN_CATEGORY_RECORDS = 5
MAX_CODES = 100

# Among more categories than this, such as sites, a code takes this many records. The rest are target-encoded.
MANY_CATEGORIES, MIN_RECORDS_AMONG_MANY = 30, 100

# Scaled values are linear up to this many standard deviations and logarithmic beyond, so that one wild
# value can neither dominate a fit nor overflow.
LINEAR_RANGE = 8.0

# Scaled values lie on this grid. They and the midpoints between them are then exact in float32, the only
# precision in which boosted trees export correctly.
GRID = 2.0**-12

NEVER_SEEN = -1


@dataclass(frozen=True)
class Encoded(Columnar):
    """Features as models see them. ``is_novel`` marks rows with a value of a kind the history never had."""

    numeric: Floats
    codes: Ints
    sizes: tuple[int, ...]
    is_novel: Mask

    def __len__(self) -> int:
        return len(self.numeric)

    def with_numbers(self, time: Floats | None, scores: Floats) -> Self:
        """These rows with more numbers: any time, as the design's column ``Encoder.time_column``, then ``scores``."""
        if time is None and not scores.size:
            return self
        times = [] if time is None else [np.broadcast_to(time, len(self))]
        return replace(self, numeric=np.column_stack([self.numeric, *times, scores]))

    def with_option(self, option: Ints | int, options: int) -> Self:
        """These rows with the option as one more category, for a model of what follows the decision."""
        if options == 1:
            return self
        codes = np.column_stack([self.codes, np.broadcast_to(option, len(self))])
        return replace(self, codes=codes, sizes=(*self.sizes, options))

    def recoded(self, numeric: Floats) -> Self:
        """The same rows in another representation, which stands for all the features."""
        return replace(self, numeric=numeric, codes=self.codes[:, :0], sizes=())

    @cached_property
    def cells(self) -> dict[tuple[int, ...], Ints]:
        """The rows of each combination of categories."""
        if not self.sizes or not len(self):
            return {}
        order = np.lexsort(self.codes.T)
        starts = np.flatnonzero(np.diff(self.codes[order], axis=0).any(axis=1)) + 1
        return {tuple(self.codes[rows[0]].tolist()): rows for rows in np.split(order, starts)}

    @cached_property
    def design(self) -> Floats:
        """One matrix: the numeric columns, then indicators. Two categories need only one indicator."""
        indicators = [
            codes[:, None] == np.arange(1 if size == 2 else 0, size)
            for codes, size in zip(self.codes.T, self.sizes, strict=True)
        ]
        return np.hstack([self.numeric, *indicators], dtype=np.float64)


class Scaled(Frozen):
    """A numeric feature. A missing value becomes the median, and an indicator says so."""

    name: str
    median: float
    scale: float
    has_missing: bool
    lowest: float
    highest: float

    def is_far_out(self, values: Floats) -> Mask:
        """Which values lie a standard deviation past the extremes, which a broad mixture may not notice."""
        return (values < self.lowest - self.scale) | (values > self.highest + self.scale)

    def encode(self, values: Floats) -> Floats:
        with np.errstate(over="ignore"):
            scaled = np.nan_to_num((values - self.median) / self.scale)
        far = np.abs(scaled) > LINEAR_RANGE
        scaled[far] = np.sign(scaled[far]) * (LINEAR_RANGE + np.log1p(np.abs(scaled[far]) - LINEAR_RANGE))
        encoded: Floats = np.round(scaled / GRID) * GRID
        return encoded


class Coded(Frozen):
    """A categorical feature, or a numeric one with at most two values, which no Gaussian describes."""

    name: str
    values: tuple[str | float, ...]
    codes: tuple[int, ...]
    missing_code: int

    @classmethod
    def one_code_each(cls, name: str, column: pd.Series) -> Self:
        """A coding in which no category is pooled, however rare."""
        values = sorted(column.dropna().unique(), key=label_order)
        missing_code = len(values) if column.isna().any() else NEVER_SEEN
        return cls(name=name, values=tuple(values), codes=tuple(range(len(values))), missing_code=missing_code)

    @property
    def size(self) -> int:
        return max((*self.codes, self.missing_code)) + 1

    @property
    def pooled(self) -> list[str | float]:
        """The categories that share a code."""
        shared = [value for value, code in zip(self.values, self.codes, strict=True) if code == self.codes[-1]]
        return shared if len(shared) > 1 else []

    def encode(self, column: pd.Series) -> Ints:
        positions, distinct = pd.factorize(column)
        known = dict(zip(self.values, self.codes, strict=True))
        # factorize gives a missing value position −1, which picks the last entry.
        codes = [known.get(value, NEVER_SEEN) for value in distinct] + [self.missing_code]
        return np.array(codes, dtype=np.intp)[positions]


class Encoder(Frozen):
    scaled: tuple[Scaled, ...]
    coded: tuple[Coded, ...]

    @classmethod
    def fit(cls, features: pd.DataFrame) -> Self:
        scaled, coded = [], []
        for name, column in features.items():
            if column.dtype == np.float64 and column.nunique() > 2:
                scaled.append(_fit_scaled(str(name), column.to_numpy()))
            else:
                coded.append(_fit_coded(str(name), column))
        return cls(scaled=tuple(scaled), coded=tuple(coded))

    @property
    def time_column(self) -> int:
        return len(self.scaled)

    @property
    def design_features(self) -> list[str]:
        """The feature behind each column of ``Encoded.design``."""
        names = [number.name for number in self.scaled] + [number.name for number in self.scaled if number.has_missing]
        return names + [c.name for c in self.coded for _ in range(c.size if c.size > 2 else c.size - 1)]

    def encode(self, features: pd.DataFrame) -> Encoded:
        numeric = np.empty((len(features), len(self.scaled)))
        is_novel = np.zeros(len(features), dtype=bool)
        codes: list[Ints] = []
        sizes: list[int] = []
        for position, number in enumerate(self.scaled):
            values = features[number.name].to_numpy()
            numeric[:, position] = number.encode(values)
            is_novel |= number.is_far_out(values)
            if number.has_missing:
                codes.append(np.isnan(values).astype(np.intp))
                sizes.append(2)
            else:
                is_novel |= np.isnan(values)
        for category in self.coded:
            column = category.encode(features[category.name])
            is_novel |= column == NEVER_SEEN
            if category.size > 1:
                codes.append(np.maximum(column, 0))
                sizes.append(category.size)
        matrix = np.column_stack(codes) if codes else np.empty((len(features), 0), dtype=np.intp)
        return Encoded(numeric, matrix, tuple(sizes), is_novel)


def _fit_scaled(name: str, values: Floats) -> Scaled:
    present = values[~np.isnan(values)]
    low, median, high = np.quantile(present, [0.01, 0.5, 0.99], method="nearest")
    # Without the extremes, a few typing errors cannot squeeze all other values into one point.
    spread = np.clip(present, low, high) - median if high > low else present - median
    widest = np.abs(spread).max()
    scale = widest * np.std(spread / widest)
    return Scaled(
        name=name,
        median=median,
        scale=scale,
        has_missing=len(present) < len(values),
        lowest=present.min(),
        highest=present.max(),
    )


def _fit_coded(name: str, column: pd.Series) -> Coded:
    counts = {value: count for value, count in column.value_counts().to_dict().items() if count}
    ranked = sorted(counts, key=lambda value: (-counts[value], label_order(str(value))))
    needed = MIN_RECORDS_AMONG_MANY if len(counts) > MANY_CATEGORIES else MIN_CATEGORY_RECORDS
    common = min(sum(count >= needed for count in counts.values()), MAX_CODES)
    codes = tuple(min(rank, common) for rank in range(len(ranked)))
    missing_code = max(codes, default=-1) + 1 if column.isna().any() else NEVER_SEEN
    return Coded.model_validate({"name": name, "values": ranked, "codes": codes, "missing_code": missing_code})
