"""One weighted regression: a constant, then stages that each fit what the earlier ones leave.

No candidate is chosen. Each counts in proportion to exp(−held-out loss), and adding nothing is a candidate too, so weak
evidence adds a little and strong evidence a lot. This is known as exponential weighting.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from robustpol._core import Floats, Ints, Mask
from robustpol._policy.graphs.parts import Parts
from robustpol._policy.outcomes import tuning
from robustpol._policy.outcomes.specs import Ensemble
from robustpol._policy.outcomes.stages import Linear, Products, Split, Stage, Trees
from robustpol._policy.outcomes.task import Sample


@dataclass(frozen=True)
class Learner:
    """A regression's settings. ``doubt`` is the prior log-odds, in nats, that a stage has nothing to add.

    Products and trees are slow, so they take only so many ``repeats`` of the fold assignment.
    """

    trees: Trees | None
    doubt: float = tuning.DOUBT_OF_A_BASELINE
    repeats: int = 1

    def stages(self, sample: Sample) -> list[Stage]:
        if not sample.design.shape[1] or len(sample) < tuning.RECORDS_FOR_A_LINEAR_FIT:
            return []
        trees = [self.trees] if self.trees and len(sample) >= tuning.RECORDS_FOR_TREES else []
        return [Linear(), Products(), *trees]


NUISANCE = Learner(Trees(depth=3, leaf_records=20))


@dataclass(frozen=True)
class Regression:
    """Each stage's shares for its candidates, not yet fitted on all the records.

    ``held_out`` has the predictions for the records that have a fold.
    """

    sample: Sample
    target: Floats
    weights: Floats
    constant: float
    blends: tuple[tuple[Stage, Floats], ...]
    held_out: Floats

    @property
    def name(self) -> str:
        return " + ".join(stage.name for stage, _ in self.blends) or "constant"

    def fit(self, parts: Parts, label: str) -> Ensemble:
        fit = Ensemble(constant=self.constant)
        for stage, shares in self.blends:
            left = self.target - fit.predict(self.sample.design, parts)
            fit += stage.fit(self.sample, left, self.weights, shares, parts, label)
        return fit

    def out_of_fold(self, everyone: Sample, is_member: Mask, fit: Ensemble, parts: Parts) -> Floats:
        """Predictions for a sample that holds this one's records: held out where there are any, else the fit's."""
        is_held_out = is_member & everyone.has_fold
        predictions = np.empty(len(everyone))
        predictions[is_held_out] = self.held_out
        if not is_held_out.all():
            predictions[~is_held_out] = fit.predict(everyone.design[~is_held_out], parts)
        return predictions


def regress(sample: Sample, target: Floats, weights: Floats, learner: Learner) -> Regression:
    weights = weights / weights.mean()
    constant, rows = float(np.average(target, weights=weights)), sample.has_fold
    folded, centred, own_weights = sample.take(rows), target[rows] - constant, weights[rows]
    splits = [Split(is_training, centred) for is_training in folded.splits()]
    held_out, blends = np.zeros(len(folded)), []
    for stage in learner.stages(folded) if splits and np.abs(centred).max() > 1e-9 else ():
        splits = splits if isinstance(stage, Linear) else splits[: len(folded.splits(learner.repeats))]
        by_split, is_held_out = stage.candidates(folded, own_weights, splits), [~split.is_training for split in splits]
        predictions = np.einsum("sic,si->ic", by_split, is_held_out) / np.sum(is_held_out, axis=0).clip(min=1)[:, None]
        shares = shares_by_evidence(_gains(predictions, centred - held_out, own_weights, folded.cluster), learner.doubt)
        if shares.any():
            blends.append((stage, shares))
            held_out = held_out + predictions @ shares
            splits = [replace(s, left=s.left - own @ shares) for s, own in zip(splits, by_split, strict=True)]
    return Regression(sample, target, weights, constant, tuple(blends), constant + held_out)


def cross_fit(sample: Sample, target: Floats, weights: Floats, learner: Learner = NUISANCE) -> Floats:
    """Each record's out-of-fold prediction, from a regression that is not kept."""
    regression, parts = regress(sample, target, weights, learner), Parts()
    if sample.has_fold.all():
        return regression.held_out
    return regression.out_of_fold(sample, np.ones(len(sample), dtype=bool), regression.fit(parts, "nuisance"), parts)


def shares_by_evidence(gains: Floats, doubt: float) -> Floats:
    """The shares of candidates with these ``gains`` in log-likelihood over adding nothing, which takes the rest."""
    shares: Floats = softmax(np.append(gains - np.log(len(gains)), doubt))[:-1]
    least = tuning.LEAST_SHARE
    return np.where((shares.sum() >= least) & (shares >= least * shares.max()), shares, 0.0)


def _gains(predictions: Floats, left: Floats, weights: Floats, cluster: Ints) -> Floats:
    """Each candidate's gain in normal log-likelihood. The variance is a sandwich's, so a cluster counts once."""
    if not predictions.any():
        return np.full(predictions.shape[1], -np.inf)
    gains = weights @ (np.square(left[:, None]) - np.square(left[:, None] - predictions))
    best = predictions[:, np.where(predictions.any(axis=0), gains, -np.inf).argmax()]
    scores = np.bincount(cluster, weights * (left - best) * best)
    scaled: Floats = gains * (weights @ np.square(best)) / (2 * scores @ scores + 1e-24)
    return scaled
