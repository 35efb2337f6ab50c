"""Chooses and fits the density behind the support check."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from robustpol._core import Floats, Mask
from robustpol._policy.encoding.encoder import Encoded
from robustpol._policy.graphs.parts import Parts
from robustpol._policy.propensity.densities import Shape, fit_density, search_shapes
from robustpol._policy.propensity.folds import FOLDS, SELECTION_RECORDS, assign_folds, out_of_fold
from robustpol._policy.propensity.specs import CandidateScore, Density, Support

# A case is out of support when it is RARITY times less likely than all but UNUSUAL_SHARE of the held-out
# records. For one Gaussian feature that is 4.5 standard deviations from the mean.
UNUSUAL_SHARE = 0.01
RARITY = 1000.0

# From this many records one fold is enough to choose a density. The threshold still takes all three.
RECORDS_FOR_ONE_FOLD = 500


@dataclass(frozen=True)
class _Trial:
    shape: Shape
    log_density: Floats

    def loss(self) -> float:
        return -float(self.log_density.mean())


def learn_support(features: Encoded, parts: Parts, seed: int) -> tuple[Support, list[CandidateScore], Floats]:
    """The support, the candidates' scores, and the log-densities of held-out records."""
    if len(features) < FOLDS:
        # Nothing can be held out, and no option has the records for a limit either.
        flat = Density(log_shares=tuple((0.0,) * size for size in features.sizes), mixture=None)
        return Support(density=flat, threshold=0.0), [], np.zeros(1)
    sample = features.take(np.arange(min(len(features), SELECTION_RECORDS)))

    strata = np.zeros(len(sample), dtype=np.intp)
    is_large, first_fold = len(sample) >= RECORDS_FOR_ONE_FOLD, assign_folds(strata) == 0

    def log_density(shape: Shape, training: Mask, held_out: Mask) -> Floats:
        scratch = Parts()
        return fit_density(sample.take(training), shape, scratch, seed).log_density(sample.take(held_out), scratch)

    def in_all_folds(shape: Shape) -> Floats:
        return out_of_fold(strata, partial(log_density, shape))

    def attempt(shape: Shape) -> _Trial:
        return _Trial(shape, log_density(shape, ~first_fold, first_fold) if is_large else in_all_folds(shape))

    width = features.numeric.shape[1]
    trials = search_shapes(attempt, _Trial.loss, width, cells=0)
    if features.sizes:
        trials += search_shapes(attempt, _Trial.loss, width, cells=len(sample.cells))
    winner = min(trials, key=_Trial.loss)
    scores = [
        CandidateScore(
            purpose="support",
            candidate="stratified" if trial.shape.is_stratified else "mixture",
            settings=str(trial.shape),
            feature_log_likelihood=-trial.loss(),
            is_chosen=trial is winner,
        )
        for trial in trials
    ]
    held_out = in_all_folds(winner.shape) if is_large else winner.log_density
    threshold = np.quantile(held_out, UNUSUAL_SHARE) - np.log(RARITY)
    return Support(density=fit_density(features, winner.shape, parts, seed), threshold=threshold), scores, held_out
