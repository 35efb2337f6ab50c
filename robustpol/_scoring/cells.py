"""Turns the calibration records of one region that took one option into limits."""

import numpy as np

from robustpol._arrays import Floats
from robustpol._conformal.weighted_quantile import QuantileTable, weight_bounds
from robustpol._conformal.weights import ROUNDING
from robustpol._models.specs import STEADY_STEP
from robustpol._outcomes.values import Values
from robustpol._scoring.rule import Calibration
from robustpol._settings.policy import PolicySettings


class Cell:
    """A limit at the highest value cannot be passed, so it must not make up for the misses of lower limits.

    The table therefore holds among the lower limits alone. A case that it cannot serve gets the highest value,
    provided that the records would carry a limit at all. ``resolution`` is the cost of one working unit.
    """

    def __init__(self, records: Calibration, values: Values, resolution: float, settings: PolicySettings) -> None:
        self._values, self._resolution = values, resolution
        self._gamma, (self._best, self._worst) = settings.gamma, settings.cost_range
        costs, weights = values.rounded_up(records.cost), weight_bounds(records.weight, self._gamma)
        scores = (costs - records.quantile) / records.scale
        ceilings = (min(self._worst, values.highest) - records.quantile) / records.scale
        self._table = QuantileTable(scores, *weights, settings.alpha, ceilings)
        self._costs = np.append(costs[self._table.order], np.nan)
        self._overall = QuantileTable(scores, *weights, settings.alpha) if values.highest < self._worst else None

    def limits(self, quantile: Floats, scale: Floats, weights: Floats) -> Floats:
        heaviest = weight_bounds(weights, self._gamma)[1]
        rank = self._table.ranks(heaviest)
        with np.errstate(invalid="ignore"):
            score = self._table.scores[rank]
            limit = quantile + scale * score
            noise = ROUNDING * (np.abs(quantile) + np.abs(scale * score))
            noise += 2 * STEADY_STEP * self._resolution * (1 + np.abs(score))
            # With tied outcomes, 6.999999999 for 7 would put every 7 beyond the limit. A case just like the
            # record that sets the quantile gets that record's cost, and any other limit is rounded outwards.
            limit = np.where(np.abs(limit - self._costs[rank]) <= noise, self._costs[rank], limit + noise)
        if self._overall:
            is_carried = np.isfinite(self._overall.scores[self._overall.ranks(heaviest)])
            limit = np.where(is_carried, np.minimum(limit, self._values.highest), limit)
        limit = self._values.rounded_down(limit)
        return np.where(np.isfinite(quantile) & (limit < self._worst), np.maximum(limit, self._best), np.inf)
