"""Populations in which an average misleads: a subgroup whom the better option harms, and sites that differ."""

from dataclasses import replace

import numpy as np

from robustpol._core import Floats, Mask
from robustpol._experiments.simulations.population import Population, assign, frame, sigmoid, two_options

EFFECT = 0.4


def harmed_flag(rng: np.random.Generator, count: int) -> Population:
    """The second option helps all but the 10% with a flag."""
    z = _with_flags(rng, count, [0.1])
    return _reversed_for(z[:, 0] > 0, z, rng)


def harmed_top(rng: np.random.Generator, count: int) -> Population:
    """It helps all but the top 15% of a number."""
    z = rng.normal(size=(count, 10))
    return _reversed_for(z[:, 0] > 1.036, z, rng)


def harmed_flag_event(rng: np.random.Generator, count: int) -> Population:
    """For an event, it helps all but the 20% with a flag."""
    z = _with_flags(rng, count, [0.2])
    risks = sigmoid(_means(z[:, 0] > 0, z) - 0.5)
    return assign(z, _propensity(z), rng.random(risks.shape) < risks, rng, risks)


def harmed_middle(rng: np.random.Generator, count: int) -> Population:
    """It helps all but the middle 15% of a number, which no line can show."""
    z = rng.normal(size=(count, 10))
    return _reversed_for(np.abs(z[:, 0] - 0.2) < 0.193, z, rng)


def harmed_among_many(rng: np.random.Generator, count: int) -> Population:
    """It helps all but those with one of 100 flags, which 6% have."""
    z = _with_flags(rng, count, [0.06])
    return _reversed_for(z[:, 0] > 0, np.hstack([z, rng.random((count, 99)) < np.geomspace(0.2, 0.01, 99)]), rng)


def confounding_sites(sites: int, rng: np.random.Generator, count: int) -> Population:
    """Sites that differ in their outcomes and in their habits alike. The second option is better for everyone."""
    z, site, levels = rng.normal(size=(count, 3)), rng.integers(sites, size=count), rng.normal(size=sites)
    means = (z[:, 0] + levels[site])[:, None] + [0, -0.3]
    patients = assign(z, two_options(sigmoid(z[:, 0] / 2 + 1.2 * levels[site])), rng.normal(means), rng, means)
    return replace(patients, features=frame(z).assign(site=np.char.add("S", site.astype(str))))


def one_point_trial(rng: np.random.Generator, count: int) -> Population:
    """A trial in which the second option takes one point off a risk of about 12%."""
    z = rng.normal(size=(count, 10))
    risks = sigmoid(-2.25 + 0.8 * z[:, :1] + 0.4 * z[:, 1:2] + [0, -0.107])
    return assign(z, np.full((count, 2), 0.5), rng.random(risks.shape) < risks, rng, risks)


def _with_flags(rng: np.random.Generator, count: int, shares: list[float]) -> Floats:
    return np.hstack([rng.random((count, len(shares))) < shares, rng.normal(size=(count, 10 - len(shares)))])


def _means(is_harmed: Mask, z: Floats) -> Floats:
    means: Floats = (z[:, 1] + z[:, 2] / 2)[:, None] + np.outer(np.where(is_harmed, EFFECT, -EFFECT), [0, 1])
    return means


def _propensity(z: Floats) -> Floats:
    return two_options(sigmoid(z[:, 1] / 2))


def _reversed_for(is_harmed: Mask, z: Floats, rng: np.random.Generator) -> Population:
    means = _means(is_harmed, z)
    return assign(z, _propensity(z), rng.normal(means), rng, means)
