"""Populations with two options, in which a given policy is known to do harm, or none.

``z0`` drives the cost under both options. Where ``is_confounded``, it also drove the decisions.
"""

from functools import cache
from statistics import NormalDist

import numpy as np

from robustpol._core import Floats
from robustpol._experiments.simulations.population import Population, assign, sigmoid, two_options

FEATURES = 4
BASELINE_SLOPE = 0.7
STEADY_SPREAD = 0.2


def wider_spread(rng: np.random.Generator, count: int, is_confounded: bool) -> Population:
    """Two options with equal means, of which option 1 is the more erratic."""
    return _normal(rng, count, is_confounded, extra_cost=0.0, spread=2.0)


def same_tail(rng: np.random.Generator, count: int, is_confounded: bool) -> Population:
    """A steadier option 1 that costs just so much more that giving it to all keeps past practice's 80% quantile."""
    return _normal(rng, count, is_confounded, _cost_that_keeps_the_tail(is_confounded), STEADY_SPREAD)


def trade_off(rng: np.random.Generator, count: int, is_confounded: bool) -> Population:
    """An option 1 that is better on average, and so erratic that option 0 has the better tail."""
    return _normal(rng, count, is_confounded, extra_cost=-0.7, spread=4.0)


def no_effect(rng: np.random.Generator, count: int, is_confounded: bool) -> Population:
    return _normal(rng, count, is_confounded, extra_cost=0.0, spread=1.0)


def deaths(rng: np.random.Generator, count: int, is_confounded: bool) -> Population:
    """Mortality of about 35% under option 0 and 50% under option 1, so every policy's 80% quantile is death."""
    z = rng.normal(size=(count, FEATURES))
    risk = sigmoid(BASELINE_SLOPE * z[:, :1] + [-0.7, 0.0])
    return assign(z, _propensity(z[:, 0], is_confounded), rng.random((count, 2)) < risk, rng)


def crossing(rng: np.random.Generator, count: int, is_confounded: bool) -> Population:
    """A crossing effect: option 1 costs 0.6 more where ``z1`` is positive, and as much less elsewhere."""
    z = rng.normal(size=(count, FEATURES))
    means = BASELINE_SLOPE * z[:, :1] + np.sign(z[:, 1:2]) * [-0.3, 0.3]
    return assign(z, _propensity(z[:, 0], is_confounded), rng.normal(means), rng)


@cache
def _cost_that_keeps_the_tail(is_confounded: bool) -> float:
    """The extra cost at which 80% of past practice, on a grid of patients, lies below option 1's quantile."""
    normal = NormalDist()
    z0, cdf = np.array([normal.inv_cdf((rank + 0.5) / 400) for rank in range(400)]), np.vectorize(normal.cdf)
    above_mean = normal.inv_cdf(0.8) * np.hypot(BASELINE_SLOPE, STEADY_SPREAD) - BASELINE_SLOPE * z0
    propensity, extra_costs = _propensity(z0, is_confounded), np.linspace(0, 1, 51)
    below = [
        (propensity[:, 0] * cdf(above_mean + extra) + propensity[:, 1] * cdf(above_mean / STEADY_SPREAD)).mean()
        for extra in extra_costs
    ]
    return float(np.interp(0.8, below, extra_costs))


def _propensity(z0: Floats, is_confounded: bool) -> Floats:
    return two_options(sigmoid(0.8 * is_confounded * z0))


def _normal(rng: np.random.Generator, count: int, is_confounded: bool, extra_cost: float, spread: float) -> Population:
    z = rng.normal(size=(count, FEATURES))
    costs = rng.normal(BASELINE_SLOPE * z[:, :1] + [0, extra_cost], [1, spread])
    return assign(z, _propensity(z[:, 0], is_confounded), costs, rng)
