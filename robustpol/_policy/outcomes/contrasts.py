"""The R-learner's second stage: the differences between options, from the baseline's residuals.

The contrasts τ minimise Nie and Wager's R-loss, Σ w (y − m(z) − Σ_k τ_k(z) r_k)², where r_k = 1{x = k} − e_k(z) is the
treatment residual. For one contrast, that is a regression of (y − m) / r with weights w r².
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import chdtri

from robustpol._core import Floats, Mask
from robustpol._policy.graphs.parts import Parts, fit_each
from robustpol._policy.outcomes.regression import Boosting, LeastSquaresFit, Regression, least_squares, regress
from robustpol._policy.outcomes.specs import Ensemble
from robustpol._policy.outcomes.task import NO_FOLD, Sample

# A difference that need not exist is kept if chance would give so large a one less often than this.
SIGNIFICANCE = 0.05

# With fewer records of an option, that test cannot be trusted for a slope.
RECORDS_FOR_A_SLOPE = 30

# Each leaf of a contrast's trees should hold about this many records of the rarer side, and the sample four leaves.
LEAF_RECORDS_OF_A_SIDE = 8


@dataclass(frozen=True)
class _Contrast:
    """One option against others, as a weighted regression."""

    sample: Sample
    target: Floats
    weights: Floats
    trees: Boosting | None

    def in_folds(self) -> "_Contrast":
        """Only these records bear on the gain, so only they need travel to a cluster."""
        rows = self.sample.fold != NO_FOLD
        return _Contrast(self.sample.take(rows), self.target[rows], self.weights[rows], self.trees)

    def regress(self, seed: int) -> Regression:
        return regress(self.sample, self.target, self.weights, self.trees, seed)

    def gain(self, seed: int) -> float:
        return self.regress(seed).gain


class Contrasts:
    """The options' contrasts, which start at 0. Each step adds what the records bear out of the residual.

    ``shares`` are the propensities, tilted by the options' ``weights``. ``baseline`` is held out.
    """

    def __init__(self, sample: Sample, residual: Floats, weights: Floats, shares: Floats, baseline: Floats) -> None:
        self._sample, self._residual, self._weights = sample, residual, weights
        self._shares, self._baseline = shares, baseline
        self._constants, self._fits = np.zeros(sample.options), [Ensemble()] * sample.options
        self._names = [""] * sample.options
        self.slopes = np.zeros(sample.options)
        self.held_out = np.zeros((len(sample), sample.options))

    @property
    def sums(self) -> tuple[Ensemble, ...]:
        pairs = zip(self._fits, self._constants, strict=True)
        return tuple(Ensemble(constant=fit.constant + constant, graphs=fit.graphs) for fit, constant in pairs)

    @property
    def names(self) -> tuple[str, ...]:
        in_step = "in step with the baseline" if self.slopes.any() else ""
        return tuple(" + ".join(filter(None, (name, in_step))) or "constant" for name in self._names)

    def add_constants(self, unless_chance: bool) -> bool:
        """Each option's difference from the first. Returns whether they are more than chance."""
        (constants,), is_beyond_chance = self._estimate(np.ones(len(self._sample)))
        if is_beyond_chance or not unless_chance:
            self._constants += constants
            self.held_out += constants
        return is_beyond_chance

    def add_slopes(self) -> None:
        """Differences that grow with the baseline."""
        if np.ptp(self._baseline) < 1e-9 or self._sample.took.sum(axis=0).min() < RECORDS_FOR_A_SLOPE:
            return
        (slopes, constants), is_beyond_chance = self._estimate(self._baseline, np.ones(len(self._sample)))
        if is_beyond_chance:
            self.slopes += slopes
            self._constants += constants
            self.held_out += constants + np.outer(self._baseline, slopes)

    def add_fits(self, trees: Boosting, parts: Parts, label: str, seed: int) -> None:
        """Differences that vary with the features, from the option that varies least to the one that varies most.

        Each is fitted against a pool of the earlier ones, which keeps its errors out of the differences among those.
        """
        options = self._sample.options
        gains = np.arange(options, dtype=np.float64)
        if options > 2:
            contrasts = [self._against(k, np.ones(options, dtype=bool), trees).in_folds() for k in range(options)]
            gains = np.array(fit_each("fit-outcome", partial(_Contrast.gain, seed=seed), contrasts, len(self._sample)))
        varying = [int(option) for option in np.argsort(gains, kind="stable")[1:] if gains[option] > 0]
        pool = ~np.isin(np.arange(options), varying)
        for option in varying:
            pool[option] = True
            regression = self._against(option, pool, trees).regress(seed)
            if regression.name != "constant":
                self._fits[option], self._names[option] = regression.fit(parts, label), regression.name
                members = pool[self._sample.taken]
                self.held_out[:, option] += regression.out_of_fold(self._sample, members, self._fits[option], parts)

    def _left(self) -> Floats:
        left: Floats = self._residual - (self.held_out * (self._sample.took - self._shares)).sum(axis=1)
        return left

    def _against(self, option: int, pool: Mask, trees: Boosting) -> _Contrast:
        """The contrast between one option of the pool and the rest of it."""
        rows = pool[self._sample.taken]
        is_taken = self._sample.taken[rows] == option
        share = self._shares[rows, option] / self._shares[rows][:, pool].sum(axis=1)
        treatment_residual = is_taken - share.clip(1e-3, 1 - 1e-3)
        rarer = min(is_taken.sum(), (~is_taken).sum())
        leaf_records = max(round(LEAF_RECORDS_OF_A_SIDE * len(is_taken) / rarer), trees.leaf_records)
        sized = replace(trees, leaf_records=leaf_records) if rarer >= 4 * LEAF_RECORDS_OF_A_SIDE else None
        weights = self._weights[rows] * np.square(treatment_residual)
        return _Contrast(self._sample.take(rows), self._left()[rows] / treatment_residual, weights, sized)

    def _estimate(self, *terms: Floats) -> tuple[Floats, bool]:
        """A coefficient for each term and option, and whether those of the first term are more than chance.

        The baseline and the shares enter on their own too, so that one which is merely too flat leaves no bias.
        """
        others, treatment_residual = self._sample.options - 1, (self._sample.took - self._shares)[:, 1:]
        controls = [np.ones(len(treatment_residual)), self._baseline, self._shares[:, 1:]]
        columns = np.column_stack([*(treatment_residual * term[:, None] for term in terms), *controls])
        estimate = least_squares(columns, self._left(), self._sample.patient, self._weights)
        coefficients = estimate.coefficients[: others * len(terms)].reshape(len(terms), others)
        return np.pad(coefficients, ((0, 0), (1, 0))), others > 0 and _is_beyond_chance(estimate, others)


def _is_beyond_chance(estimate: LeastSquaresFit, count: int) -> bool:
    """A Wald test of the first ``count`` coefficients."""
    values, covariance = estimate.coefficients[:count], estimate.covariance[:count, :count]
    statistic = values @ np.linalg.pinv(covariance + 1e-18 * np.eye(count), hermitian=True) @ values
    return bool(statistic > chdtri(count, SIGNIFICANCE))
