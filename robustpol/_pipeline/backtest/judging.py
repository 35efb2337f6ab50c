"""Judges advice on one period's records, by weights and outcome models that are fitted to that period alone.

Those of the model that gave the advice would be out of date just where a backtest matters: where practice has moved.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from robustpol._assessment import AipwEstimator, Comparison
from robustpol._core import Floats, Ints, Mask, PolicySettings
from robustpol._policy import Z_95, Difference, History, effective_size, fitting, to_weights, train

_EVERY_DAY = 1e6


@dataclass(frozen=True)
class Share:
    """A share, ``part`` of ``whole`` records. With weights, ``estimate`` differs from their ratio."""

    part: int
    whole: int
    estimate: float
    effective_records: float

    @classmethod
    def of(cls, is_in: Mask, weights: Floats | None = None) -> "Share | None":
        weights = np.ones(len(is_in)) if weights is None else weights
        if not len(is_in):
            return None
        return cls(int(is_in.sum()), len(is_in), float(np.average(is_in, weights=weights)), effective_size(weights))

    @classmethod
    def pooled(cls, shares: Sequence["Share"], sizes: Sequence[int]) -> "Share":
        parts = np.array(sizes) / sum(sizes)
        size = 1 / float(np.square(parts) @ [1 / share.effective_records for share in shares])
        estimate = float(parts @ [share.estimate for share in shares])
        return cls(sum(share.part for share in shares), sum(share.whole for share in shares), estimate, size)

    @property
    def interval(self) -> tuple[float, float]:
        """Wilson's 95% interval, at the effective number of records."""
        pull, share = Z_95**2 / self.effective_records, self.estimate
        margin = math.sqrt(pull * share * (1 - share) + pull**2 / 4)
        return max((share + pull / 2 - margin) / (1 + pull), 0), min((share + pull / 2 + margin) / (1 + pull), 1)


@dataclass(frozen=True)
class Judgement:
    """A period's exceedance, the share that its limits allow, and the advice's differences from past practice."""

    beyond: Share | None = None
    allowed: float | None = None
    tail: Difference | None = None
    mean: Difference | None = None


def judge(records: History, settings: PolicySettings, choice: Ints, limit: Floats, is_rate: bool) -> Judgement:
    """Judge a ``choice`` of the records' options, −1 for no advice. A limit that ``is_rate`` is its own level."""
    plain = {"never": {}, "max_share": {}, "window_days": _EVERY_DAY, "group": None, "only_clear": False}
    settings = settings.model_copy(update=plain | {"calibration": "cross"})
    trained = train(replace(records, allowed=None), settings)
    if all(trained.exclusions):
        return Judgement()
    with fitting():
        estimator = AipwEstimator.of(trained, len(records))
        value = Comparison(estimator, settings.sign).value("learned", choice)
    ipcw = estimator.held_out.ipcw
    seen = np.flatnonzero((estimator.applicable(choice) == records.taken) & (ipcw > 0) & np.isfinite(limit))
    weights = ipcw[seen] * to_weights(estimator.propensity[seen, records.taken[seen]])
    beyond = Share.of(records.cost[seen] > settings.sign * limit[seen], weights)
    allowed = settings.alpha
    if is_rate and beyond:
        allowed = float(np.average(limit[seen] if settings.lower_is_better else 1 - limit[seen], weights=weights))
    return Judgement(beyond, allowed if beyond else None, value.tail_difference, value.mean_difference)


def pooled_difference(differences: Sequence[Difference], sizes: Sequence[int]) -> Difference:
    """The average of independent periods' differences, weighted by their records."""
    parts = np.array(sizes) / sum(sizes)
    estimate = float(parts @ [own.estimate for own in differences])
    below, above = np.array([[own.estimate - own.low, own.high - own.estimate] for own in differences]).T
    low, high = (float(np.linalg.norm(parts * side)) for side in (below, above))
    return Difference(estimate=estimate, low=estimate - low, high=estimate + high)
