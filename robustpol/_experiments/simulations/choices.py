"""Populations in which one option is better for everyone, by a margin that is easy to miss.

Noise is drawn apart for each option. ``standing`` ranks the options by their true tail, and then their mean.
"""

import numpy as np

from robustpol._core import Floats
from robustpol._experiments.simulations.population import (
    Population,
    assign,
    sigmoid,
    softmax,
    two_options,
)


def small_effect(rng: np.random.Generator, count: int) -> Population:
    """A large, curved baseline, of which the second option takes 0.3 off."""
    return _curved(rng, count, np.array([0, -0.3]))


def no_difference(rng: np.random.Generator, count: int) -> Population:
    """The same baseline and confounding, with two options that are alike."""
    return _curved(rng, count, np.zeros(2))


def ties_at_the_top(rng: np.random.Generator, count: int) -> Population:
    """A trial with a score from 0 to 6. The top score has 60% under one option, and 31% under the other."""
    z, shifts = rng.normal(size=(count, 8)), np.array([0.45, -0.88])
    severity = 0.7 * z[:, :1] + shifts + rng.logistic(size=(count, 2))
    return assign(z, _trial(count), np.floor(6 + 2 * severity).clip(0, 6), rng, shifts)


def ties_at_zero(rng: np.random.Generator, count: int) -> Population:
    """A trial with a count that is above 0 for 13% under one option, and 4% under the other."""
    z, shifts = rng.normal(size=(count, 8)), np.array([-2.0, -3.29])
    has_any = rng.random((count, 2)) < sigmoid(0.5 * z[:, :1] + shifts)
    return assign(z, _trial(count), has_any * rng.geometric(0.5, (count, 2)), rng, shifts)


def death(rng: np.random.Generator, count: int) -> Population:
    """A trial in which 62% die under one option, and 32% under the other."""
    z, shifts = rng.normal(size=(count, 8)), np.array([0.53, -0.82])
    return assign(z, _trial(count), rng.random((count, 2)) < sigmoid(0.6 * z[:, :1] + shifts), rng, shifts)


def three_on_steps(rng: np.random.Generator, count: int) -> Population:
    """A baseline of thresholds on correlated features, which also drove the decisions."""
    z = (rng.normal(size=(count, 12)) + 0.7 * rng.normal(size=(count, 1))) / np.hypot(1, 0.7)
    baseline = 3.0 * (z[:, 0] > 0.5) + 2.0 * (z[:, 1] < -0.3) * (z[:, 2] > 0) + np.maximum(z[:, 3], z[:, 4])
    propensity, shifts = softmax(np.zeros(count), 0.7 * z[:, 0], 0.5 * z[:, 3] - 0.5 * z[:, 1]), np.array([0, -0.3, 0])
    return assign(z, propensity, baseline[:, None] + shifts + rng.normal(size=(count, 3)), rng, shifts)


def four_on_waves(rng: np.random.Generator, count: int) -> Population:
    """A baseline of waves and a ridge, with heavy-tailed noise. The sicker patients got the best option."""
    z = rng.normal(size=(count, 15))
    baseline = 2 * np.cos(z[:, 0] + z[:, 1]) + 1.5 * np.hypot(z[:, 2], z[:, 3]) + 1.5 * z[:, 4]
    propensity = softmax(np.zeros(count), 0.4 * z[:, 0], -0.4 * z[:, 4], 0.6 * z[:, 4] + 0.3 * np.abs(z[:, 2]))
    shifts = np.array([0, 0.1, 0, -0.3])
    return assign(z, propensity, baseline[:, None] + shifts + 0.8 * rng.standard_t(5, (count, 4)), rng, shifts)


def four_bills(rng: np.random.Generator, count: int) -> Population:
    """Skewed bills that multiply with the patient's state. One option takes a fifth off."""
    z, factors = rng.normal(size=(count, 10)), np.array([1, 0.8, 1, 1.05])
    typical = 4000 * np.exp(0.6 * z[:, 0] + 0.3 * np.tanh(2 * z[:, 1]) + 0.2 * z[:, 2] ** 2)
    propensity = softmax(np.zeros(count), 0.6 * z[:, 0], 0.5 * z[:, 1], -0.4 * z[:, 0])
    return assign(z, propensity, typical[:, None] * factors * rng.gamma(3, 1 / 3, (count, 4)), rng, factors)


def three_spreads(rng: np.random.Generator, count: int) -> Population:
    """Options with the same mean, which differ only in spread."""
    z, spreads = rng.normal(size=(count, 10)), np.array([1.5, 1.6, 1.0])
    baseline = 2 * np.tanh(z[:, 0]) + z[:, 1] + np.abs(z[:, 2])
    propensity = softmax(np.zeros(count), -0.5 * z[:, 0], 0.6 * z[:, 1])
    return assign(z, propensity, rng.normal(baseline[:, None], spreads), rng, spreads)


def three_capped_stays(rng: np.random.Generator, count: int) -> Population:
    """Whole days in hospital, counted up to 14, which about a third of the patients reach."""
    z, factors = rng.normal(size=(count, 8)), np.array([1, 1.1, 0.8])
    typical = 11 * np.exp(0.35 * z[:, 0] + 0.25 * (z[:, 1] > 0))
    propensity = softmax(np.zeros(count), -0.4 * z[:, 1], 0.7 * z[:, 0])
    days = rng.poisson(typical[:, None] * factors * rng.gamma(4, 1 / 4, (count, 3)))
    return assign(z, propensity, np.minimum(days, 14), rng, factors)


def four_readmissions(rng: np.random.Generator, count: int) -> Population:
    """An event coded as 0 or 1, with confounded decisions."""
    z, shifts = rng.normal(size=(count, 8)), np.array([-1.0, -0.9, -1.8, -1.1])
    risk = sigmoid((0.8 * z[:, 0] + 0.5 * np.abs(z[:, 1]))[:, None] + shifts)
    propensity = softmax(np.zeros(count), 0.4 * z[:, 1], 0.7 * z[:, 0], -0.3 * z[:, 0])
    return assign(z, propensity, rng.random((count, 4)) < risk, rng, shifts)


def _curved(rng: np.random.Generator, count: int, shifts: Floats) -> Population:
    z = rng.normal(size=(count, 15))
    baseline = 2 * np.sin(z[:, 0]) + 1.5 * np.abs(z[:, 1]) + z[:, 2] * z[:, 3]
    costs = baseline[:, None] + shifts + rng.normal(size=(count, 2))
    return assign(z, two_options(sigmoid(0.6 * z[:, 0])), costs, rng, shifts)


def _trial(count: int) -> Floats:
    return np.full((count, 2), 0.5)
