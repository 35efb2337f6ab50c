"""Doubly robust estimates of a policy's cost distribution, with bootstrap intervals.

Each record contributes what the outcome model expects under the policy, corrected by its own outcome where
the policy's option was the one taken. The estimate is right if either the weights or the outcome model are.
"""

from dataclasses import dataclass
from statistics import NormalDist
from typing import Self

import numpy as np
from numpy.typing import NDArray

from robustpol._arrays import Floats, Ints, Mask
from robustpol._assessment.schema import Difference
from robustpol._history.propensities import to_weights
from robustpol._history.records import History
from robustpol._scoring.on_policy import Forecast, OnPolicyRule
from robustpol._training.drafting import Draft

GRID_POINTS = 400
RESAMPLES = 500

Matrix = NDArray[np.float32]

_NORMAL_SCORES = np.array([NormalDist().inv_cdf((rank + 0.5) / RESAMPLES) for rank in range(RESAMPLES)])


@dataclass(frozen=True)
class Estimator:
    """``scores`` holds each option's sorted fitting scores, which give the shape of its cost around the forecast."""

    records: History
    propensity: Floats
    forecast: Forecast
    scores: list[Floats]
    grid: Floats
    resamples: Matrix
    alpha: float

    @classmethod
    def of(cls, draft: Draft, records: History, fitted: History) -> Self:
        rule, settings = draft.blueprint.rule, draft.blueprint.settings
        assert isinstance(rule, OnPolicyRule)
        batch, seen = (draft.blueprint.evaluate(h.features, h.propensity, draft.parts) for h in (records, fitted))
        past, own = rule.forecast(seen, settings), (np.arange(len(fitted)), fitted.taken)
        scores = (fitted.cost - past.quantile[own]) / past.scale[own]
        by_option = [np.sort(scores[(fitted.taken == k) & np.isfinite(scores)]) for k in range(len(fitted.options))]
        grid = np.unique(np.quantile(records.cost, np.linspace(0, 1, GRID_POINTS + 1), method="inverted_cdf"))
        # The first row is the sample itself. The others are Bayesian bootstrap weights.
        resamples = np.random.default_rng(settings.seed).standard_exponential((RESAMPLES + 1, len(records)), np.float32)
        resamples[0] = 1
        return cls(
            records, batch.propensity, rule.forecast(batch, settings), by_option, grid, resamples, settings.alpha
        )

    def applicable(self, choice: Ints) -> Ints:
        """The choice where the records can speak for it, and elsewhere −1, for current practice."""
        has_scores = np.array([len(scores) > 0 for scores in self.scores])[choice]
        return np.where(has_scores & np.isfinite(self.forecast.quantile[np.arange(len(choice)), choice]), choice, -1)

    def terms(self, choice: Ints) -> "Terms":
        taken, cost = self.records.taken, self.records.cost
        values, unmet = self._observed(cost), np.zeros((len(cost), len(self.grid) + 1), dtype=np.float32)
        for option, scores in enumerate(self.scores):
            if len(rows := np.flatnonzero(choice == option)):
                quantile, scale = self.forecast.quantile[rows, option], self.forecast.scale[rows, option]
                below = np.searchsorted(scores, (self.grid - quantile[:, None]) / scale[:, None], "right") / len(scores)
                expected = np.column_stack([below, quantile + scale * scores.mean() - self.grid[0]])
                weight, is_taken = to_weights(self.propensity[rows, option])[:, None], (taken[rows] == option)[:, None]
                error = values[rows] - expected
                values[rows] = expected + np.where(is_taken, weight, 0.0) * error
                unmet[rows] = np.square(error) * weight * (1 - is_taken * weight)
        return Terms(values, unmet)

    def _observed(self, cost: Floats) -> Matrix:
        # Centred, so that float32 keeps the differences.
        return np.column_stack([cost[:, None] <= self.grid, cost - self.grid[0]]).astype(np.float32)

    def summarise(self, terms: "Terms", among: Mask | slice = slice(None)) -> "Distribution":
        weights = self.resamples[:, among]
        means = (weights @ terms.values[among]).astype(np.float64) / weights.sum(
            axis=1, keepdims=True, dtype=np.float64
        )
        unmet = np.maximum(terms.unmet_variance[among].sum(axis=0, dtype=np.float64), 0)
        means[1:] += np.outer(_NORMAL_SCORES, np.sqrt(unmet) / weights.shape[1])
        # The estimate need not rise steadily. Sorting makes it so, and never takes it further from the truth.
        cdf = np.sort(means[:, :-1], axis=1).clip(0, 1)
        rank = np.minimum((cdf < 1 - self.alpha - 1e-6).sum(axis=1), len(self.grid) - 1)
        return Distribution(cdf[0], self.grid[rank], means[:, -1] + self.grid[0])


@dataclass(frozen=True)
class Terms:
    """Each record's contribution to the CDF at each point of the grid and, last, to the mean.

    A sample often lacks the few records with a large weight and a bad outcome, and the bootstrap cannot miss
    what it never saw. ``unmet_variance`` adds up to what the variance would be if the options made no
    difference, so that every record's outcome stands for the policy's, less the variance that was seen.
    """

    values: Matrix
    unmet_variance: Matrix


@dataclass(frozen=True)
class Distribution:
    """In ``tails`` and ``means`` the estimate comes first, and then its resamples."""

    cdf: Floats
    tails: Floats
    means: Floats


def difference(costs: Floats, baseline: Floats, sign: float) -> Difference:
    """Paired over the same resamples, and turned into the outcome's direction."""
    change = sign * (costs - baseline) + 0.0
    low, high = np.quantile(change[1:], 0.025, method="lower"), np.quantile(change[1:], 0.975, method="higher")
    return Difference(estimate=change[0], low=min(low, change[0]), high=max(high, change[0]))
