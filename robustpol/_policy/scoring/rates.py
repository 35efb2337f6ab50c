"""Turns the calibration records of one region that took one option into confidence limits on an event's rate."""

from statistics import NormalDist
from typing import Literal

import numpy as np
from pydantic import Field

from robustpol._core import Floats, Frozen, PolicySettings
from robustpol._policy.conformal.rates import discounted, upper_rate
from robustpol._policy.conformal.weighted_quantile import weight_bounds
from robustpol._policy.conformal.weights import effective_size
from robustpol._policy.outcomes.forms import EventOutcomes, StoredOutcomes
from robustpol._policy.outcomes.likelihoods import LARGEST_SCORE, sigmoid
from robustpol._policy.scoring.plan import Calibration


class RateLimiter(Frozen):
    """The settings of a confidence limit on an event's rate.

    Records are cut into as many bands of risk as leave each a limit about ``margin`` above its rate. A band can be
    lucky. So a limit also lies ``least_z`` standard errors above the patient's own estimate, as far as that keeps the
    limits within ``margin`` of the estimates on average.
    """

    kind: Literal["rate"] = "rate"
    confidence: float
    margin: float = 0.04
    least_records: float = 100
    most_bands: int = 10
    least_z: float = Field(default=1.645, alias="least_errors")

    open_end: None = None
    trend_variance: float = Field(default=0.0, alias="trend_doubt")
    site_variance: float = 0.0

    def cell(self, records: Calibration, outcomes: StoredOutcomes, option: int, settings: PolicySettings) -> "RateCell":
        assert isinstance(outcomes, EventOutcomes)
        return RateCell(records, self, self.least_z * outcomes.errors[outcomes.modelled.index(option)], settings)


class RateCell:
    """The Clopper–Pearson limits of one region and option, by band of risk.

    The bands depend on the records' forecasts and weights, and not on their outcomes. A band's limit is shared out by
    its patients' forecasts: each one's odds are multiplied by the same factor, so that their limits average the band's.
    All is in terms of the bad result, be that the event or its absence.
    """

    def __init__(
        self, records: Calibration, limiter: RateLimiter, least_shift: float, settings: PolicySettings
    ) -> None:
        self._best, self._gamma = min(settings.sign, 0), settings.gamma
        is_bad, risk = records.cost - self._best, records.quantile - self._best
        least, most = weight_bounds(records.weight, settings.gamma)
        size = effective_size(records.weight)
        # As for a quantile, a case that outweighs its share of the records is too unlike them.
        self._room = settings.alpha / (1 - settings.alpha) * least.sum() * (size >= settings.records_for_a_limit)

        mean = np.average(risk, weights=records.weight)
        needed = mean * (1 - mean) * (NormalDist().inv_cdf(limiter.confidence) / limiter.margin) ** 2
        bands = int(np.clip(size / max(needed, limiter.least_records), 1, limiter.most_bands))
        cuts = np.quantile(risk, np.arange(1, bands) / bands, weights=records.weight, method="inverted_cdf")
        self._edges = np.unique(cuts[cuts < risk.max()])
        band, shifts = np.searchsorted(self._edges, risk), []
        for rows in (band == number for number in range(len(self._edges) + 1)):
            weights = np.where(is_bad[rows] > 0.5, most[rows], least[rows])
            share = float(np.average(is_bad[rows], weights=weights))
            behind = min(map(effective_size, (weights, records.weight[rows])))
            behind = discounted(behind, limiter.trend_variance + limiter.site_variance)
            bound = upper_rate(share, behind, limiter.confidence)
            shifts.append(_shift(_log_odds(risk[rows]), records.weight[rows], bound) if bound < 1 else np.inf)
        afforded = _shift(_log_odds(risk), records.weight, mean + limiter.margin)
        self._shifts = np.maximum(shifts, min(least_shift, afforded))

    def limits(self, quantile: Floats, scale: Floats, weights: Floats) -> Floats:
        risk = (quantile - self._best).clip(0, 1)
        shift = self._shifts[np.searchsorted(self._edges, risk)]
        limit = sigmoid(_log_odds(risk) + shift)
        # Rounded up to what people read: whole points, and tenths of one below 1%.
        steps = np.where(limit < 0.01, 1000, 100)
        is_carried = np.isfinite(quantile) & np.isfinite(shift) & (weight_bounds(weights, self._gamma)[1] <= self._room)
        return np.where(is_carried, (np.ceil(limit * steps) + self._best * steps) / steps, np.inf)


def _log_odds(risk: Floats) -> Floats:
    bounded = risk.clip(1e-6, 1 - 1e-6)
    log_odds: Floats = np.log(bounded / (1 - bounded))
    return log_odds


def _shift(log_odds: Floats, weights: Floats, target: float) -> float:
    low, high = -2 * LARGEST_SCORE, 2 * LARGEST_SCORE
    for _ in range(30):
        middle = (low + high) / 2
        is_short = np.average(sigmoid(log_odds + middle), weights=weights) < target
        low, high = (middle, high) if is_short else (low, middle)
    return high
