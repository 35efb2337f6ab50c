"""Chooses the scale on which costs are modelled."""

import numpy as np

from robustpol._core import Floats
from robustpol._policy.outcomes.regression import tuned_ridge
from robustpol._policy.outcomes.sample import NO_FOLD, Sample
from robustpol._policy.outcomes.specs import Units
from robustpol._policy.outcomes.values import Values

# The logarithmic scale must raise the held-out likelihood of a linear fit by this many nats a record.
LOGARITHM_MARGIN = 0.05

# Leave out this share of the targets at each end. None may lie further outside the rest than the rest is wide, so that
# a slip of the pen cannot steer a fit.
FENCE_SHARE = 0.005


def choose_units(sample: Sample, cost: Floats, values: Values) -> Units:
    """Costs that can tie stay on their own scale, since their plain mean breaks the ties."""
    plain = _standardised(cost, knee=None)
    if values.can_tie or cost.min() < 0 < cost.max():
        return plain
    logarithmic = _standardised(cost, knee=float(np.quantile(np.abs(cost[cost != 0]), 0.02)))
    rows = sample.fold != NO_FOLD
    with_log, without = (_log_likelihood(sample.take(rows), cost[rows], units) for units in (logarithmic, plain))
    return logarithmic if with_log > without + LOGARITHM_MARGIN else plain


def as_target(cost: Floats, units: Units) -> Floats:
    target = units.working(cost)
    low = np.quantile(target, FENCE_SHARE, method="higher")
    high = np.quantile(target, 1 - FENCE_SHARE, method="lower")
    return target.clip(2 * low - high, 2 * high - low) if high > low else target


def _standardised(cost: Floats, knee: float | None) -> Units:
    mapped = Units(centre=0, unit=1, knee=knee).working(cost)
    centre = float(np.median(mapped))
    fenced = as_target(mapped, Units(centre=centre, unit=1))
    return Units(centre=centre, unit=float(np.abs(fenced).mean()) or 1.0, knee=knee)


def _log_likelihood(sample: Sample, cost: Floats, units: Units) -> float:
    """Of normal errors in working units, as a density of the costs, up to a constant."""
    target = as_target(cost, units)
    ridge = tuned_ridge().fit(np.hstack([sample.design, sample.took]), target)
    stretch = np.log(np.hypot(cost, units.knee)).mean() if units.knee else 0.0
    return float(-np.log(max(-ridge.best_score_, 1e-12)) / 2 - np.log(units.unit) - stretch)
