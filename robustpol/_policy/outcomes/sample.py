"""The fitting records as the outcome learner sees them, and standard errors that allow for repeated patients."""

from dataclasses import dataclass, fields, replace

import numpy as np

from robustpol._core import Floats, Ints, Mask
from robustpol._policy.outcomes.specs import with_products
from robustpol._policy.propensity.folds import assign_folds, selection_rows

# Trees are grown on columns of at most this many values. With more, weighted records take long to sort into bins.
TREE_BINS = 64

NO_FOLD = -1


@dataclass(frozen=True)
class Sample:
    """``taken`` indexes the columns of ``propensity``, which was predicted without the record where that matters.

    ``coarse`` is ``design`` in bins. In a large sample most records have NO_FOLD, and serve only the final fits.
    """

    design: Floats
    coarse: Floats
    taken: Ints
    propensity: Floats
    patient: Ints
    fold: Ints

    @classmethod
    def of(cls, design: Floats, taken: Ints, propensity: Floats, draw: Floats) -> "Sample":
        fold, rows = np.full(len(taken), NO_FOLD), selection_rows(taken)
        fold[rows] = assign_folds(taken[rows])
        return cls(design, _in_bins(design), taken, propensity, np.unique(draw, return_inverse=True)[1], fold)

    def __len__(self) -> int:
        return len(self.taken)

    @property
    def options(self) -> int:
        return int(self.propensity.shape[1])

    @property
    def took(self) -> Mask:
        took: Mask = self.taken[:, None] == np.arange(self.options)
        return took

    def take(self, rows: Mask) -> "Sample":
        return self if rows.all() else Sample(*(getattr(self, field.name)[rows] for field in fields(self)))

    def with_products(self, pairs: tuple[tuple[int, int], ...]) -> "Sample":
        design = with_products(self.design, pairs)
        return replace(
            self, design=design, coarse=np.hstack([self.coarse, _in_bins(design[:, self.design.shape[1] :])])
        )

    def without(self, column: int) -> "Sample":
        """The column stays in its place, and tells nothing."""
        is_kept = np.arange(self.design.shape[1]) != column
        return replace(self, design=self.design * is_kept, coarse=self.coarse * is_kept)

    def own(self, by_option: Floats) -> Floats:
        """Each record's entry for the option that it took."""
        return by_option[np.arange(len(self)), self.taken]


@dataclass(frozen=True)
class Estimate:
    coefficients: Floats
    covariance: Floats

    @property
    def errors(self) -> float:
        """How many standard errors the first coefficient lies above 0."""
        return float(self.coefficients[0] / max(np.sqrt(max(self.covariance[0, 0], 0.0)), 1e-12))


def least_squares(columns: Floats, target: Floats, patient: Ints, weights: Floats | None = None) -> Estimate:
    """With a sandwich covariance, which holds whatever the records' variances, and counts each patient once."""
    weighted = columns if weights is None else columns * weights[:, None]
    inverse = np.linalg.pinv(weighted.T @ columns, rcond=1e-10, hermitian=True)
    coefficients = inverse @ (weighted.T @ target)
    # A record pulls the fit towards itself. Without this allowance, small samples would seem too sure.
    leverage = np.einsum("ij,ij->i", weighted @ inverse, columns).clip(0, 0.9)
    errors = (target - columns @ coefficients) / (1 - leverage)
    scores = np.column_stack([np.bincount(patient, column * errors) for column in weighted.T])
    return Estimate(coefficients, inverse @ (scores.T @ scores) @ inverse)


def _in_bins(design: Floats) -> Floats:
    """Each value gives way to the middle one of its bin, so that trees still split between values on the grid."""
    coarse = np.array(design, order="F")
    for column in coarse.T:
        ordered = np.sort(column)
        if np.count_nonzero(np.diff(ordered)) >= TREE_BINS:
            marks = ordered[np.arange(1, 2 * TREE_BINS) * len(ordered) // (2 * TREE_BINS)]
            column[:] = marks[::2][np.searchsorted(marks[1::2], column)]
    return coarse
