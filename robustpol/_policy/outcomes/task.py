"""What every learner of an outcome model is given, and what it returns."""

from dataclasses import dataclass, fields, replace
from typing import Generic, TypeVar

import numpy as np

from robustpol._core import Floats, Ints, Mask
from robustpol._policy.graphs.parts import Parts
from robustpol._policy.history.hashing import hash_rows, number_bits, uniform
from robustpol._policy.outcomes import tuning
from robustpol._policy.outcomes.forms import CoxModel, Outcomes
from robustpol._policy.outcomes.specs import Measure, Prediction
from robustpol._policy.propensity.folds import selection_rows
from robustpol._policy.propensity.specs import CandidateScore

Form = TypeVar("Form", bound=Outcomes, covariant=True)


@dataclass(frozen=True)
class Sample:
    """The fitting records as an outcome learner sees them.

    ``taken`` indexes the columns of ``propensity``, which was predicted without the record where that matters.
    ``coarse`` is ``design`` in bins. ``folds`` has a column for each of several assignments, since one alone would let
    chance decide in a small sample. In a large one most records have no fold, and serve only the final fits.
    """

    design: Floats
    coarse: Floats
    taken: Ints
    propensity: Floats
    cluster: Ints
    folds: Ints
    has_fold: Mask

    @classmethod
    def of(cls, design: Floats, taken: Ints, propensity: Floats, draw: Floats, cluster: Ints | None = None) -> "Sample":
        """The sample. Records with the same ``draw`` share their folds, and by default form a ``cluster``."""
        has_fold = np.zeros(len(taken), dtype=bool)
        has_fold[selection_rows(taken, tuning.FOLDED_RECORDS)] = True
        bits, repeats = (
            number_bits(draw.astype(np.float64)),
            np.clip(tuning.REPEATED_RECORDS // len(taken), 1, tuning.MOST_REPEATS),
        )
        count = tuning.FOLDS_OF_FEW if len(taken) < tuning.FEW_RECORDS else tuning.FOLDS
        folds = np.column_stack([uniform(hash_rows([bits], len(bits), k)) * count for k in range(repeats)])
        cluster = np.unique(draw if cluster is None else cluster, return_inverse=True)[1]
        return cls(design, _in_bins(design), taken, propensity, cluster, folds.astype(np.intp), has_fold)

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

    def splits(self, repeats: int | None = None) -> list[Mask]:
        """The training records for each fold of the first so many assignments. Every record must have a fold."""
        splits = (column != fold for column in self.folds.T[:repeats] for fold in np.unique(column))
        return [is_training for is_training in splits if is_training.any()]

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
        if np.count_nonzero(np.diff(ordered)) >= tuning.TREE_BINS:
            marks = ordered[np.arange(1, 2 * tuning.TREE_BINS) * len(ordered) // (2 * tuning.TREE_BINS)]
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
    time_column: int | None = None

    @property
    def positions(self) -> tuple[int, ...]:
        return tuple(self.modelled)


@dataclass(frozen=True)
class LearnedOutcomes(Generic[Form]):
    """An outcome model, with its ``held_out`` predictions. ``target`` is the cost in working units.

    Options are ranked ``by`` the tail or the mean. Where follow-up can end early, ``ipcw`` is each record's inverse
    censoring weight under the model of ``censoring``, whose held-out log-hazards are ``censoring_scores``.
    """

    model: Form
    held_out: Prediction
    target: Floats
    scores: list[CandidateScore]
    by: Measure = "tail"
    ipcw: Floats | None = None
    censoring: CoxModel | None = None
    censoring_scores: Floats | None = None
