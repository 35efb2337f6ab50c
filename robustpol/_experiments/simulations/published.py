"""Benchmark populations from the literature on treatment effects. ``standing`` is each patient's true mean cost."""

import numpy as np

from robustpol._core import Floats
from robustpol._experiments.simulations.population import Population, assign, sigmoid, two_options

NIE_WAGER_FEATURES, NIE_WAGER_NOISE = 12, 2.0


def nie_wager_a(rng: np.random.Generator, count: int) -> Population:
    """Setup A of Nie and Wager (2021): hard propensities and baseline, and an easy effect."""
    z = rng.random((count, NIE_WAGER_FEATURES))
    wave = np.sin(np.pi * z[:, 0] * z[:, 1])
    baseline = wave + 2 * (z[:, 2] - 0.5) ** 2 + z[:, 3] + z[:, 4] / 2
    return _two(z, wave.clip(0.1, 0.9), baseline, (z[:, 0] + z[:, 1]) / 2, NIE_WAGER_NOISE, rng)


def nie_wager_b(rng: np.random.Generator, count: int) -> Population:
    """Setup B: a trial."""
    z = rng.normal(size=(count, NIE_WAGER_FEATURES))
    baseline = np.maximum(z[:, 0] + z[:, 1], z[:, 2]).clip(min=0) + (z[:, 3] + z[:, 4]).clip(min=0)
    return _two(z, np.full(count, 0.5), baseline, z[:, 0] + np.logaddexp(0, z[:, 1]), NIE_WAGER_NOISE, rng)


def nie_wager_c(rng: np.random.Generator, count: int) -> Population:
    """Setup C: strong confounding, and a constant effect."""
    z = rng.normal(size=(count, NIE_WAGER_FEATURES))
    baseline = 2 * np.logaddexp(0, z[:, :3].sum(axis=1))
    return _two(z, sigmoid(-z[:, 1] - z[:, 2]), baseline, np.ones(count), NIE_WAGER_NOISE, rng)


def nie_wager_d(rng: np.random.Generator, count: int) -> Population:
    """Setup D: two options with nothing in common."""
    z = rng.normal(size=(count, NIE_WAGER_FEATURES))
    first, second = z[:, :3].sum(axis=1).clip(min=0), (z[:, 3] + z[:, 4]).clip(min=0)
    propensity = 1 / (1 + np.exp(-z[:, 0]) + np.exp(-z[:, 1]))
    return _two(z, propensity, (first + second) / 2, first - second, NIE_WAGER_NOISE, rng)


def three_regions(rng: np.random.Generator, count: int) -> Population:
    """The population of Zhou, Athey and Wager (2023), policytree's ``gen_data_mapl``. Its rewards are negated."""
    z = rng.random((count, 10))
    x, y = z[:, 4], z[:, 6]
    in_corners = (np.hypot(x / 0.6, y / 0.35) < 1) | (np.hypot((1 - x) / 0.4, (1 - y) / 0.35) < 1)
    region = np.select([(x < 0.6) & (y > 0.35), in_corners], [0, 2], 1)
    propensity = np.array([[0.2, 0.6, 0.2], [0.2, 0.6, 0.2], [0.4, 0.2, 0.4]])[region]
    means = -np.array([[3, 2, 1], [1.5, 2, 1.5], [-1.5, 0, 1.5]])[region]
    return assign(z, propensity, rng.normal(means, 2), rng, means)


def hinged_effect(rng: np.random.Generator, count: int) -> Population:
    """The population of Athey and Wager (2021), policytree's ``gen_data_epl``, without its hidden cause."""
    z = rng.normal(size=(count, 10))
    return _athey_wager(z, (z[:, :2].clip(min=0).sum(axis=1) - 1) / 2, rng)


def product_effect(rng: np.random.Generator, count: int) -> Population:
    """The same, with an effect that no single feature tells."""
    z = rng.normal(size=(count, 10))
    return _athey_wager(z, np.sign(z[:, 0] * z[:, 1]) / 2, rng)


def many_flags(rng: np.random.Generator, count: int) -> Population:
    """150 diagnoses, of which 15 confound. Either of two turns a gain of 0.4 into a loss of 0.6."""
    z = (rng.random((count, 150)) < np.geomspace(0.2, 0.01, 150)).astype(np.float64)
    burden = z[:, :45:3].sum(axis=1)
    effect = np.where(z[:, [4, 10]].any(axis=1), 0.6, -0.4)
    return _two(z, sigmoid(0.5 * burden - 1), 0.4 * burden, effect, 1.0, rng)


def fading_noise(rng: np.random.Generator, count: int) -> Population:
    """The population of Lei and Candès (2021), whose noise has the variance −log z0. Both options share it here."""
    z = rng.random((count, 10))
    steps = 2 * sigmoid(12 * (z[:, :2] - 0.5))
    beta_cdf = 1 - (1 - z[:, 0]) ** 4 * (1 + 4 * z[:, 0])
    means = np.column_stack([np.zeros(count), -steps.prod(axis=1)])
    return assign(z, two_options((1 + beta_cdf) / 4), rng.normal(means, np.sqrt(-np.log(z[:, :1]))), rng, means)


def _athey_wager(z: Floats, effect: Floats, rng: np.random.Generator) -> Population:
    return _two(z, sigmoid(z[:, 2]), (z[:, 2] + z[:, 3]).clip(min=0), effect, 1.0, rng)


def _two(
    z: Floats, propensity: Floats, baseline: Floats, effect: Floats, noise: float, rng: np.random.Generator
) -> Population:
    means = baseline[:, None] + np.outer(effect, [-0.5, 0.5])
    return assign(z, two_options(propensity), rng.normal(means, noise), rng, means)


BENCHMARKS = (
    *(nie_wager_a, nie_wager_b, nie_wager_c, nie_wager_d),
    *(three_regions, hinged_effect, product_effect, many_flags),
)
