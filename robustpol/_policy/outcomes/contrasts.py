"""The R-learner's second stage: the differences between options, from the baseline's residuals.

The contrasts τ minimise Nie and Wager's R-loss, Σ w (y − m(z) − Σ_k τ_k(z) r_k)², where r_k = 1{x = k} − e_k(z) is the
treatment residual. For one contrast, that is a regression of (y − m) / r with weights w r².
"""

from dataclasses import dataclass, replace

import numpy as np

from robustpol._core import Floats, Mask
from robustpol._policy.graphs.parts import Parts
from robustpol._policy.outcomes import tuning
from robustpol._policy.outcomes.least_squares import least_squares
from robustpol._policy.outcomes.regression import Learner, regress, shares_by_evidence
from robustpol._policy.outcomes.specs import Ensemble
from robustpol._policy.outcomes.task import Sample


@dataclass(frozen=True)
class _Contrast:
    """One option against others, as a weighted regression."""

    sample: Sample
    target: Floats
    weights: Floats
    learner: Learner

    def variation(self) -> float:
        """How far the contrast varies along the columns, by Nyblom's statistic. It needs no folds."""
        rows = self.sample.has_fold
        scores = (self.weights * (self.target - np.average(self.target, weights=self.weights)))[rows]
        sums = (np.cumsum(scores[np.argsort(column[rows], kind="stable")]) for column in self.sample.coarse.T)
        return float(sum(np.square(own).mean() for own in sums) / (scores @ scores + 1e-12))


class Contrasts:
    """The options' contrasts, which start at 0. Each step adds what the records bear out of the residual.

    ``shares`` are the propensities, tilted by the options' ``weights``. ``baseline`` is held out.
    """

    def __init__(self, sample: Sample, residual: Floats, weights: Floats, shares: Floats, baseline: Floats) -> None:
        self._sample, self._residual, self._weights = sample, residual, weights
        self._shares, self._baseline = shares, baseline
        self._constants, self._fits = np.zeros(sample.options), [Ensemble()] * sample.options
        self.names = ["constant"] * sample.options
        self.held_out = np.zeros((len(sample), sample.options))

    @property
    def sums(self) -> tuple[Ensemble, ...]:
        pairs = zip(self._fits, self._constants, strict=True)
        return tuple(fit + Ensemble(constant=constant) for fit, constant in pairs)

    def add_constants(self, may_be_equal: bool) -> None:
        """Each option's difference from the first. If they ``may_be_equal``, it is shrunk by the evidence."""
        constants, share = self.estimate()
        constants = constants * (share if may_be_equal else 1)
        self._constants += constants
        self.held_out += constants

    def add_fits(self, learner: Learner, parts: Parts, label: str) -> None:
        """Differences that vary with the features, from the option that varies least to the one that varies most.

        Each is fitted against a pool of the earlier ones, which keeps its errors out of the differences among those.
        """
        order, everyone = np.arange(self._sample.options), np.ones(self._sample.options, dtype=bool)
        if len(order) > 2:
            order = np.argsort([self._against(k, everyone, learner).variation() for k in order.tolist()], kind="stable")
            # Each contrast is one more chance to be misled.
            learner = replace(learner, doubt=learner.doubt + np.log(len(order) - 1))
        for place, option in enumerate(order[1:].tolist(), 2):
            pool = np.isin(np.arange(len(order)), order[:place])
            contrast = self._against(option, pool, learner)
            regression = regress(contrast.sample, contrast.target, contrast.weights, contrast.learner)
            if regression.blends:
                self._fits[option], self.names[option] = regression.fit(parts, label), regression.name
                members = pool[self._sample.taken]
                self.held_out[:, option] += regression.out_of_fold(self._sample, members, self._fits[option], parts)

    def _left(self) -> Floats:
        left: Floats = self._residual - (self.held_out * (self._sample.took - self._shares)).sum(axis=1)
        return left

    def _against(self, option: int, pool: Mask, learner: Learner) -> _Contrast:
        """The contrast between one option of the pool and the rest of it."""
        rows = pool[self._sample.taken]
        is_taken = self._sample.taken[rows] == option
        share = self._shares[rows, option] / self._shares[rows][:, pool].sum(axis=1)
        treatment_residual = is_taken - share.clip(1e-3, 1 - 1e-3)
        rarer = min(is_taken.sum(), (~is_taken).sum())
        trees = None
        if learner.trees and rarer >= 4 * tuning.LEAF_RECORDS_OF_A_SIDE:
            leaf_records = max(round(tuning.LEAF_RECORDS_OF_A_SIDE * len(is_taken) / rarer), learner.trees.leaf_records)
            trees = replace(learner.trees, leaf_records=leaf_records)
        sized = replace(learner, trees=trees)
        weights = self._weights[rows] * np.square(treatment_residual)
        return _Contrast(self._sample.take(rows), self._left()[rows] / treatment_residual, weights, sized)

    def estimate(self) -> tuple[Floats, float]:
        """Each option's constant difference from the first, and the share of them that the evidence bears out.

        The baseline and the shares enter on their own too, so that one which is merely too flat leaves no bias.
        """
        others, treatment_residual = self._sample.options - 1, (self._sample.took - self._shares)[:, 1:]
        columns = np.column_stack([treatment_residual, np.ones(len(self._sample)), self._baseline, self._shares[:, 1:]])
        estimate = least_squares(columns, self._left(), self._sample.cluster, self._weights)
        values, covariance = estimate.coefficients[:others], estimate.covariance[:others, :others]
        wald = values @ np.linalg.pinv(covariance + 1e-18 * np.eye(others), hermitian=True) @ values
        # Akaike's estimate of the gain in held-out log-likelihood.
        (share,) = shares_by_evidence(np.array([wald / 2 - others]), tuning.DOUBT_OF_A_CONSTANT)
        return np.append(0.0, values), float(share)
