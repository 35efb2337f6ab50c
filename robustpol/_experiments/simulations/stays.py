"""Stays in hospital that death can cut short. Option 1 has the shorter stays on record."""

from dataclasses import dataclass

import numpy as np

from robustpol._core import Floats, Mask
from robustpol._experiments.simulations.population import Population, assign, sigmoid, two_options


@dataclass(frozen=True)
class Ward:
    """Patients whose costs are days until discharge or death. ``dies`` and ``risks`` are by patient and option."""

    stays: Population
    dies: Mask
    risks: Floats

    @property
    def died(self) -> Mask:
        return self.dies[np.arange(len(self.stays)), self.stays.taken]


def kills_many(rng: np.random.Generator, count: int) -> Ward:
    """Mortality of about 6% under option 0, and 30% under option 1."""
    return _ward(rng, count, (-3.0, -0.95))


def kills_a_few(rng: np.random.Generator, count: int) -> Ward:
    """Mortality of about 3% against 9%, so that both stay within alpha."""
    return _ward(rng, count, (-3.7, -2.5))


def most_are_dying(rng: np.random.Generator, count: int) -> Ward:
    """Mortality of about 40% against 55%. Option 1 also sends its survivors home far sooner."""
    return _ward(rng, count, (-0.45, 0.22), factor=0.4)


def harmless(rng: np.random.Generator, count: int) -> Ward:
    """Mortality of about 8% under either option. Option 1 takes a quarter off the survivors' stays."""
    return _ward(rng, count, (-2.7, -2.7), factor=0.75)


def _ward(rng: np.random.Generator, count: int, log_odds: tuple[float, float], factor: float = 1.0) -> Ward:
    z = rng.normal(size=(count, 6))
    propensity, risks = two_options(sigmoid(0.6 * z[:, 0])), sigmoid(0.7 * z[:, :1] + log_odds)
    dies = rng.random((count, 2)) < risks
    days = 8 * np.exp(0.3 * z[:, :1] + 0.2 * z[:, 1:2] + 0.4 * rng.normal(size=(count, 2))) * [1, factor]
    days = np.where(dies, rng.uniform(0.5, 2.5, (count, 2)), days)
    return Ward(assign(z, propensity, days, rng), dies, risks)
