"""What every learner of an outcome model is given, and what it returns."""

from dataclasses import dataclass, fields, replace
from typing import Generic, TypeVar

import numpy as np

from robustpol._core import Floats, Ints, Mask
from robustpol._policy.graphs.parts import Parts
from robustpol._policy.outcomes.forms import CoxModel, Outcomes
from robustpol._policy.outcomes.specs import Measure, Prediction, with_products
from robustpol._policy.propensity.folds import assign_folds, selection_rows
from robustpol._policy.propensity.specs import CandidateScore

Form = TypeVar("Form", bound=Outcomes, covariant=True)

# Trees are grown on columns of at most this many values. With more, weighted records take long to sort into bins.
TREE_BINS = 64

NO_FOLD = -1


@dataclass(frozen=True)
class Sample:
    """The fitting records as an outcome learner sees them.

    ``taken`` indexes the columns of ``propensity``, which was predicted without the record where that matters.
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
        """This sample with a column set to 0, so that it stays in its place and tells nothing."""
        is_kept = np.arange(self.design.shape[1]) != column
        return replace(self, design=self.design * is_kept, coarse=self.coarse * is_kept)

    def own(self, by_option: Floats) -> Floats:
        """Each record's entry for the option that it took."""
        return by_option[np.arange(len(self)), self.taken]


def _in_bins(design: Floats) -> Floats:
    """The design with each value at the middle one of its bin, so that trees still split on the grid."""
    coarse = np.array(design, order="F")
    for column in coarse.T:
        ordered = np.sort(column)
        if np.count_nonzero(np.diff(ordered)) >= TREE_BINS:
            marks = ordered[np.arange(1, 2 * TREE_BINS) * len(ordered) // (2 * TREE_BINS)]
            column[:] = marks[::2][np.searchsorted(marks[1::2], column)]
    return coarse


@dataclass(frozen=True)
class Task:
    """What an outcome learner is given.

    ``modelled`` gives the position and name of the option behind each column of the sample. ``time_column`` is the
    design's column for when the decision was taken, if it has one.
    """

    sample: Sample
    modelled: dict[int, str]
    alpha: float
    parts: Parts
    seed: int
    time_column: int | None = None

    @property
    def positions(self) -> tuple[int, ...]:
        return tuple(self.modelled)


@dataclass(frozen=True)
class LearnedOutcomes(Generic[Form]):
    """An outcome model, with its ``held_out`` predictions. ``target`` is the cost in working units.

    Options may be ranked by the ``measures``. Where follow-up can end early, ``ipcw`` is each record's inverse
    censoring weight under the model of ``censoring``.
    """

    model: Form
    held_out: Prediction
    target: Floats
    scores: list[CandidateScore]
    measures: tuple[Measure, ...] = ("mean", "tail")
    ipcw: Floats | None = None
    censoring: CoxModel | None = None
