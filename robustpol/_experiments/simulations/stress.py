"""Populations built to break a limit, or to test how well a policy personalises."""

from dataclasses import replace
from statistics import NormalDist

import numpy as np
import pandas as pd

from robustpol._experiments.simulations.population import (
    Population,
    assign,
    draw_options,
    frame,
    sigmoid,
    softmax,
    two_options,
)

HIDDEN_GAMMA = 3.0


def counter_example(rng: np.random.Generator, count: int) -> Population:
    """A lack of overlap: option 1 is dreadful for exactly the patients for whom the past offers no alternative."""
    u = rng.normal(size=count)
    propensity = two_options(np.where(u > 1, 0.9999, 0.5))
    costs = rng.normal(np.column_stack([np.zeros(count), 2 + 8 * (u > 1)]))
    return assign(u[:, None], propensity, costs, rng)


def equal_options(rng: np.random.Generator, count: int) -> Population:
    """Four options that are all the same, and 20 features that say nothing: any choice follows noise."""
    return assign(rng.normal(size=(count, 20)), np.full((count, 4), 0.25), rng.normal(size=(count, 4)), rng)


def skewed_costs(rng: np.random.Generator, count: int) -> Population:
    """Log-normal costs. The features that drive them also drove the decisions."""
    z = rng.normal(size=(count, 5))
    propensity = softmax(np.zeros(count), 0.9 * z[:, 0], 0.6 * z[:, 1] - 0.6 * z[:, 0])
    log_means = np.column_stack([0.6 * z[:, 0], 0.3 * z[:, 0] + 0.4 * z[:, 1], 0.1 - 0.4 * z[:, 1]])
    return assign(z, propensity, rng.lognormal(log_means, [0.8, 0.6, 0.7]), rng)


def integer_outcomes(rng: np.random.Generator, count: int) -> Population:
    """Days in hospital, for six kinds of patient, so that scores tie heavily."""
    ward, is_frail = rng.integers(3, size=count), rng.random(count) < 0.4
    features = pd.DataFrame({"ward": np.array(["a", "b", "c"])[ward], "is_frail": is_frail})
    propensity = two_options(sigmoid(ward - 1 + 0.5 * is_frail))
    costs = rng.poisson(np.column_stack([2.0 + ward + 2 * is_frail, 5.0 - ward + is_frail]))
    return assign(features, propensity, costs, rng)


def non_linear(rng: np.random.Generator, count: int) -> Population:
    """Three options, of which the best changes with waves, a bowl and an interaction, and with the spread.

    The true quantiles are those for alpha = 0.2.
    """
    z = rng.normal(size=(count, 6))
    a, b, c = z[:, :3].T
    means = np.column_stack([2 * np.sin(2 * a), b**2 - 1.5, 1.5 * np.tanh(a * b)])
    spreads = np.column_stack([0.5 + np.abs(c), 0.5 + 2 * (a > 0.5), 0.4 + 2 * np.exp(-(c**2))])
    propensity = softmax(0.4 * a, 0.4 * b, -0.4 * c)
    quantiles = means + NormalDist().inv_cdf(0.8) * spreads
    return replace(assign(z, propensity, rng.normal(means, spreads), rng), quantiles=quantiles)


def unequal_groups(rng: np.random.Generator, count: int) -> Population:
    """A small site whose costs have a far longer upper tail, which one shared calibration would miss."""
    is_small = rng.random(count) < 0.15
    z = rng.normal(size=count)
    noise = np.where(is_small[:, None], 6 * (rng.random((count, 2)) < 0.3), 0) + rng.normal(size=(count, 2))
    features = pd.DataFrame({"z": z, "site": np.where(is_small, "small", "large")})
    return assign(features, two_options(sigmoid(0.5 * z)), np.column_stack([z, -z]) + noise, rng)


def hidden_confounder(rng: np.random.Generator, count: int) -> Population:
    """A hidden confounder, frailty: it raises option 1's cost, and divides the odds of getting it by HIDDEN_GAMMA.

    The others' odds are multiplied by as much, and the share of frail patients is the one at which the
    recorded propensity comes out right. So the marginal sensitivity model holds with no slack.
    """
    z = rng.normal(size=(count, 2))
    log_odds = 0.5 * z[:, 0]
    recorded, frail, sturdy = (sigmoid(log_odds + sign * np.log(HIDDEN_GAMMA)) for sign in (0, -1, 1))
    is_frail = rng.random(count) < (sturdy - recorded) / (sturdy - frail)
    costs = rng.normal(np.column_stack([4 + z[:, 1], z[:, 1] + 2.5 * is_frail]))
    taken = draw_options(two_options(np.where(is_frail, frail, sturdy)), rng)
    return Population(frame(z), two_options(recorded), taken, costs)


def kang_and_schafer(rng: np.random.Generator, count: int) -> Population:
    """Kang and Schafer's population (2007): all is linear in four numbers, which are recorded only in disguise."""
    z = rng.normal(size=(count, 4))
    a, b, c, d = z.T
    recorded = np.column_stack([np.exp(a / 2), b / (1 + np.exp(a)) + 10, (a * c / 25 + 0.6) ** 3, (b + d + 20) ** 2])
    costs = rng.normal((210 + z @ [27.4, 13.7, 13.7, 13.7])[:, None] - [0, 5], 10)
    return assign(recorded, two_options(sigmoid(z @ [-1, 0.5, -0.25, -0.1])), costs, rng)
