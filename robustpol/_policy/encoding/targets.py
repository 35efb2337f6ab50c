"""Target encoding, for a feature with too many categories to give each an indicator.

A category stands for how its records differ from the rest: in the options that they got, and in their outcomes. Each
mean is shrunk towards 0 by empirical Bayes. A past record gets the means of the other folds, to avoid leakage.
"""

from collections.abc import Sequence
from typing import Self

import numpy as np
import pandas as pd

from robustpol._core import Floats, Frozen, Ints
from robustpol._policy.encoding.encoder import GRID, Coded

# Many folds leave a past record's means nearly as sure as a new case's.
FOLDS = 20


class TargetEncoding(Frozen):
    """The ``scores`` of a feature's pooled ``values``, by value and target. Any other category scores 0."""

    name: str
    values: tuple[str | float, ...]
    scores: tuple[tuple[float, ...], ...]

    @classmethod
    def fit(
        cls, coded: Coded, column: pd.Series, errors: Floats, weights: Floats, patient: Ints
    ) -> tuple[Self, Floats]:
        """The encoding, and the records' out-of-fold scores. ``errors`` and ``weights`` are by record and target."""
        values, fold = coded.pooled, patient % FOLDS
        category = pd.Index(values, dtype=object).get_indexer(pd.Index(column, dtype=object))
        sums, sizes = np.zeros((2, FOLDS, len(values) + 1, errors.shape[1]))
        np.add.at(sums, (fold, category), errors)
        np.add.at(sizes, (fold, category), weights)
        sums[:, -1] = 0
        total, size = sums.sum(axis=0), sizes.sum(axis=0) + 1e-9
        within = np.square(errors).sum(axis=0) / weights.sum(axis=0).clip(min=1e-9) + 1e-12
        between = (np.square(total) / size - within)[:-1].sum(axis=0) / size[:-1].sum(axis=0)
        between = np.maximum(between, within / 1000)

        def shrunk(own_total: Floats, own_size: Floats) -> Floats:
            scores: Floats = np.round(own_total / (own_size + within / between) / np.sqrt(between) / GRID) * GRID
            return scores

        encoding = cls(name=coded.name, values=tuple(values), scores=tuple(map(tuple, shrunk(total, size)[:-1])))
        return encoding, shrunk(total - sums, size - sizes)[fold, category]

    def encode(self, column: pd.Series) -> Floats:
        positions, distinct = pd.factorize(column)
        known = {value: position for position, value in enumerate(self.values)}
        # A missing or unlisted category has position −1, which picks the zeros at the end.
        rows = np.array([known.get(value, -1) for value in distinct] + [-1])[positions]
        scores: Floats = np.pad(self.scores, ((0, 1), (0, 0)))[rows]
        return scores


def encode_targets(encodings: Sequence[TargetEncoding], features: pd.DataFrame) -> Floats:
    return np.hstack([np.empty((len(features), 0)), *(own.encode(features[own.name]) for own in encodings)])
