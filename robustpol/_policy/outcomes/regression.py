"""One weighted regression: a constant, then stages that each fit what the earlier ones leave.

No candidate is chosen. Each counts in proportion to exp(−held-out loss), and adding nothing is a candidate too, so weak
evidence adds a little and strong evidence a lot. These are the exponential weights of Leung and Barron.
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
    """A regression's settings. ``doubt`` is the prior log-odds, in nats, that a stage has nothing to add."""

    trees: Trees | None
    doubt: float = 0.0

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
        if isinstance(stage, Trees):
            splits = splits[: tuning.FOLDS * (stage.repeats if sample.folds.shape[1] == tuning.MOST_REPEATS else 1)]
        contest = _Contest(centred - held_out, own_weights, folded.patient, splits)
        shares = contest.blend(stage, folded, learner.doubt)
        if shares.any():
            blends.append((stage, shares))
            held_out = held_out + contest.held_out @ shares
            splits = [replace(s, left=s.left - own @ shares) for s, own in zip(splits, contest.by_split, strict=True)]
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


class _Contest:
    """One stage's candidates, ``by_split`` and ``held_out``, against what earlier stages have ``left``."""

    def __init__(self, left: Floats, weights: Floats, patient: Ints, splits: list[Split]) -> None:
        self._left, self._weights, self._patient, self._splits = left, weights, patient, splits
        self.by_split = [np.empty((len(left), 0))] * len(splits)
        self.held_out = np.empty((len(left), 0))

    def blend(self, stage: Stage, sample: Sample, doubt: float) -> Floats:
        """The candidates' shares. More are asked for while the latest is the best, and gains enough on the others."""
        is_held_out = np.array([~split.is_training for split in self._splits])
        times = is_held_out.sum(axis=0).clip(min=1)[:, None]
        for more in stage.candidates(sample, self._weights, self._splits):
            self.by_split = [np.hstack(pair) for pair in zip(self.by_split, more, strict=True)]
            self.held_out = (np.array(self.by_split) * is_held_out[:, :, None]).sum(axis=0) / times
            gains = self._gains()
            if gains[-1] <= gains[:-1].max(initial=0) + tuning.LEAST_GAIN * len(sample):
                break
        return shares_by_evidence(gains, doubt)

    def _gains(self) -> Floats:
        """Each candidate's gain in normal log-likelihood. The variance is a sandwich's, so a patient counts once."""
        left, weights, held_out = self._left[:, None], self._weights, self.held_out
        gains = weights @ (np.square(left) - np.square(left - held_out))
        best = held_out[:, np.where(held_out.any(axis=0), gains, -np.inf).argmax()]
        scores = np.bincount(self._patient, weights * (self._left - best) * best)
        variance = (scores @ scores + 1e-12) / (weights @ np.square(best) + 1e-12)
        scaled: Floats = gains / (2 * variance)
        return scaled
