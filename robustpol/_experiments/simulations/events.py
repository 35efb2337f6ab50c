"""Populations whose outcome is an event. ``standing`` is each patient's true risk under each option."""

from dataclasses import replace

import numpy as np

from robustpol._core import Floats
from robustpol._experiments.simulations.population import (
    Population,
    assign,
    sigmoid,
    softmax,
    two_options,
)


def rare_event(rng: np.random.Generator, count: int) -> Population:
    """An event that about 12% have. The second option helps where ``z1`` is negative, and harms elsewhere."""
    return _crossing(rng, count, -2.3)


def common_event(rng: np.random.Generator, count: int) -> Population:
    return _crossing(rng, count, -0.7)


def very_rare_event(rng: np.random.Generator, count: int) -> Population:
    """An event that about 1.5% have, and whose odds the second option halves."""
    z = rng.normal(size=(count, 6))
    return _population(z, two_options(sigmoid(0.7 * z[:, 0])), -4.2 + 0.8 * z[:, :1] + [0, -0.7], rng)


def three_options(rng: np.random.Generator, count: int) -> Population:
    """Three options, each the best for some patients."""
    z, zeros = rng.normal(size=(count, 6)), np.zeros(count)
    log_odds = -1.3 + 0.8 * z[:, :1] + np.column_stack([zeros, 0.8 * z[:, 1], -0.8 * z[:, 2]])
    return _population(z, softmax(zeros, 0.6 * z[:, 0], -0.4 * z[:, 0] + 0.3 * z[:, 3]), log_odds, rng)


def curved_risk(rng: np.random.Generator, count: int) -> Population:
    """A risk and a treatment effect that are both non-linear."""
    z = rng.normal(size=(count, 8))
    baseline = -1.9 + np.sin(1.5 * z[:, 0]) + 0.7 * np.abs(z[:, 2]) + 0.4 * z[:, 3] * z[:, 4]
    log_odds = baseline[:, None] + np.outer(np.where(np.abs(z[:, 1]) > 0.7, -0.8, 0.8), [0, 1])
    return _population(z, two_options(sigmoid(0.6 * z[:, 0])), log_odds, rng)


def wards_and_gaps(rng: np.random.Generator, count: int) -> Population:
    """A treatment effect that depends on a category, with a fifth of one feature missing."""
    z, ward, is_missing = rng.normal(size=(count, 4)), rng.integers(4, size=count), rng.random(count) < 0.2
    baseline = -1.5 + 0.7 * np.where(is_missing, 0.8, z[:, 0]) + 0.2 * ward
    log_odds = baseline[:, None] + np.outer(np.where(ward % 2, 0.7, -0.7), [0, 1])
    patients = _population(z, two_options(sigmoid(0.4 * ward - 0.6 + 0.5 * z[:, 1])), log_odds, rng)
    features = patients.features.assign(z0=np.where(is_missing, np.nan, z[:, 0]), ward=np.array([*"abcd"])[ward])
    return replace(patients, features=features)


def equal_risks(rng: np.random.Generator, count: int) -> Population:
    """Confounded decisions that make no difference."""
    z = rng.normal(size=(count, 6))
    return _population(z, two_options(sigmoid(0.7 * z[:, 0])), -1.3 + 0.8 * z[:, [0, 0]], rng)


def _crossing(rng: np.random.Generator, count: int, level: float) -> Population:
    z = rng.normal(size=(count, 6))
    log_odds = level + 0.8 * z[:, :1] + np.outer(z[:, 1], [0, 0.8])
    return _population(z, two_options(sigmoid(0.7 * z[:, 0])), log_odds, rng)


def _population(z: Floats, propensity: Floats, log_odds: Floats, rng: np.random.Generator) -> Population:
    risks = sigmoid(log_odds)
    return assign(z, propensity, rng.random(risks.shape) < risks, rng, risks)
