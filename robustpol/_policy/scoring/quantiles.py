"""Turns the calibration records of one region that took one option into limits."""

from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import Field

from robustpol._core import Floats, Frozen, PolicySettings
from robustpol._policy.conformal.rates import confident_alpha, discounted
from robustpol._policy.conformal.weighted_quantile import QuantileTable, weight_bounds
from robustpol._policy.conformal.weights import ROUNDING, effective_size
from robustpol._policy.outcomes.forms import StoredOutcomes
from robustpol._policy.outcomes.ties import Ties
from robustpol._policy.propensity.specs import STEADY_STEP
from robustpol._policy.scoring.plan import Calibration

# The allowance for optimism takes no more than this share of alpha, or a small region would get no limit at all.
MOST_ALLOWANCE = 0.15


class QuantileLimiter(Frozen):
    """The settings of a conformal limit on a quantile.

    If it ``sets_the_top_aside``, a patient whose forecast is the highest value gets that as the limit. A limit at the
    ``open_end`` would allow the worst outcome. The option is then advised without one. ``trend_variance`` allows for
    the error in carrying a forecast to the newest time, which calibration cannot see, and ``site_variance`` for
    the luck of the sites. ``optimism`` allows for the winner's curse where the calibration records also chose the
    advice, in standard errors of the share beyond a limit. If it ``snaps_forecasts``, one that is next to a value which
    the outcome takes counts as that value.
    """

    kind: Literal["quantile"] = "quantile"
    sets_the_top_aside: bool = False
    open_end: float | None = None
    trend_variance: float = Field(default=0.0, alias="trend_doubt")
    optimism: float = 0.0
    site_variance: float = 0.0
    snaps_forecasts: bool = False

    def cell(
        self, records: Calibration, outcomes: StoredOutcomes, option: int, settings: PolicySettings
    ) -> "QuantileCell":
        return QuantileCell(records, self, outcomes.values, outcomes.resolution(option), settings)


class QuantileCell:
    """The limits q + s × Q of one region and option, where Q is the weighted conformal quantile of (y − q) / s.

    A limit at the highest value cannot be passed, so it must not make up for the misses of lower limits. The table
    therefore holds among the lower limits alone. A case that it cannot serve gets the highest value, provided that the
    records would carry a limit at all. ``resolution`` is the cost of one working unit. Forecasts from ``top`` up stay
    out of the table.
    """

    def __init__(
        self,
        records: Calibration,
        limiter: QuantileLimiter,
        values: Ties,
        resolution: float,
        settings: PolicySettings,
    ) -> None:
        self._values, self._resolution = values, resolution
        self._snapped = values.snapped if limiter.snaps_forecasts else np.asarray
        records = replace(records, quantile=self._snapped(records.quantile))
        self._top = values.highest if limiter.sets_the_top_aside else np.inf
        self._gamma, (self._best, self._worst) = settings.gamma, settings.cost_range
        costs, weights = values.rounded_up(records.cost), weight_bounds(records.weight, self._gamma)
        scores = (costs - records.quantile) / records.scale
        self._overall = QuantileTable(scores, *weights, settings.alpha) if values.highest < self._worst else None

        rows, alpha = records.quantile < self._top, settings.alpha
        if limiter.optimism and rows.any():
            error = np.sqrt(
                alpha * (1 - alpha) / discounted(effective_size(records.weight[rows]), limiter.site_variance)
            )
            alpha -= min(limiter.optimism * records.is_close_call.mean() * error, MOST_ALLOWANCE * alpha)
        if settings.confidence:
            alpha = confident_alpha(
                scores[rows],
                records.weight[rows],
                alpha,
                settings.confidence,
                limiter.trend_variance + limiter.site_variance,
            )
        ceilings = (min(self._worst, values.highest) - records.quantile) / records.scale
        self._table = QuantileTable(scores[rows], weights[0][rows], weights[1][rows], alpha, ceilings[rows])
        self._costs = np.append(costs[rows][self._table.order], np.nan)

    def limits(self, quantile: Floats, scale: Floats, weights: Floats) -> Floats:
        heaviest, quantile = weight_bounds(weights, self._gamma)[1], self._snapped(quantile)
        rank = self._table.ranks(heaviest)
        with np.errstate(invalid="ignore"):
            score = self._table.scores[rank]
            limit = quantile + scale * score
            noise = ROUNDING * (np.abs(quantile) + np.abs(scale * score))
            noise += 2 * STEADY_STEP * self._resolution * (1 + np.abs(score))
            # With tied outcomes, 6.999999999 for 7 would put every 7 beyond the limit. A case just like the
            # record that sets the quantile gets that record's cost, and any other limit is rounded outwards.
            limit = np.where(np.abs(limit - self._costs[rank]) <= noise, self._costs[rank], limit + noise)
        limit[quantile >= self._top] = np.inf
        if self._overall:
            is_carried = np.isfinite(self._overall.scores[self._overall.ranks(heaviest)])
            limit = np.where(is_carried, np.minimum(limit, self._values.highest), limit)
        limit = self._values.rounded_down(limit)
        return np.where(np.isfinite(quantile) & (limit < self._worst), np.maximum(limit, self._best), np.inf)
