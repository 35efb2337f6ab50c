"""Populations that set the textbook traps: immortal time, competing events, options fixed by site, side effects."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from robustpol._core import Floats, Ints
from robustpol._experiments.simulations.population import Population, draw_options, frame, sigmoid, two_options
from robustpol._experiments.simulations.practice import START, Practice
from robustpol._experiments.simulations.times import HORIZON

LONGEST_DELAY = 20


def late_drug(hazard_ratio: float, rng: np.random.Generator, count: int) -> pd.DataFrame:
    """An extract in which a drug comes up to 20 days late, and so only to those who live that long."""
    z = rng.normal(size=(count, 4))
    is_meant = rng.random(count) < sigmoid(0.5 * z[:, 0])
    delay = np.where(is_meant, rng.integers(LONGEST_DELAY + 1, size=count), np.inf)
    # Most deaths come early, as after an acute illness. The drug slows the clock from the day on which it is given.
    untreated = 500 * np.exp(-0.8 * z[:, 0]) * rng.weibull(0.6, count)
    is_given = delay < untreated
    on_drug = np.where(is_given, delay, 0)
    time = (on_drug**0.6 + (untreated**0.6 - on_drug**0.6) / np.where(is_given, hazard_ratio, 1)) ** (1 / 0.6)
    followed = rng.uniform(200, 900, count)
    admitted = START + pd.to_timedelta(rng.integers(700, size=count), "D")
    return frame(z).assign(
        id=np.arange(count),
        admitted=admitted,
        treatment=np.where(is_given, "drug", "none"),
        first_dose=(admitted + pd.to_timedelta(on_drug, "D")).where(is_given),
        days=np.minimum(time, followed).round(2),
        died=(time <= followed).astype(int),
    )


@dataclass(frozen=True)
class CompetingCohort:
    """Patients with a constant hazard of an event, and of death, by option."""

    z: Floats
    propensity: Floats
    taken: Ints
    of_event: Floats
    of_death: Floats

    @property
    def incidence(self) -> Floats:
        """The event's cumulative incidence by the horizon."""
        total = self.of_event + self.of_death
        incidence: Floats = -np.expm1(-HORIZON * total) * self.of_event / total
        return incidence

    def patients(self, sign: float, rng: np.random.Generator) -> Population:
        """The costs: a death ends the time before a bad event, and puts a good one out of reach."""
        event, death = rng.exponential(1 / self.of_event), rng.exponential(1 / self.of_death)
        time = np.minimum(event, death) if sign < 0 else np.where(death < event, np.inf, event)
        return Population(frame(self.z), self.propensity, self.taken, sign * np.minimum(time, HORIZON))

    def records(self, rng: np.random.Generator) -> dict[str, Any]:
        own = np.arange(len(self.taken)), self.taken
        means = 1 / self.of_event[own], 1 / self.of_death[own], 1_000 * np.exp(-0.3 * self.z[:, 0])
        times = rng.exponential(np.column_stack(means))
        first = times.argmin(axis=1)
        columns = {"outcome": times.min(axis=1), "event": first == 0, "competing": first == 1}
        return {"features": frame(self.z), "decision": self.taken, **columns}


def deadly_drug(rng: np.random.Generator, count: int) -> CompetingCohort:
    """A drug that multiplies the hazard of readmission by 0.7, and that of death by 4."""
    return _competing(rng, count, np.array([1, 0.7]) / 400, np.array([1, 4]) / 1_500)


def sound_drug(rng: np.random.Generator, count: int) -> CompetingCohort:
    """A drug that only halves the hazard of the event, so that more of its patients live to die of another cause."""
    return _competing(rng, count, np.array([1, 0.5]) / 250, np.array([1, 1]) / 900)


def hasty_discharge(rng: np.random.Generator, count: int) -> CompetingCohort:
    """A good event, which the second option brings a little sooner to those whom it does not kill."""
    return _competing(rng, count, np.array([1, 1.15]) / 60, np.array([1, 4]) / 1_200)


def _competing(rng: np.random.Generator, count: int, of_event: Floats, of_death: Floats) -> CompetingCohort:
    z = rng.normal(size=(count, 5))
    propensity = two_options(sigmoid(0.6 * z[:, 0]))
    hazards = np.exp(0.3 * z[:, :1] + 0.2 * z[:, 1:2]) * of_event, np.exp(0.5 * z[:, :1]) * of_death
    return CompetingCohort(z, propensity, draw_options(propensity, rng), *hazards)


def protocol_by_lot(sites: int, effect: float, rng: np.random.Generator, count: int) -> tuple[Practice, Ints]:
    """Sites of unequal size, half of which drew option 1. They differ in their patients and their results."""
    sizes = rng.lognormal(sigma=0.5, size=sites)
    site = rng.choice(sites, count, p=sizes / sizes.sum())
    z = rng.normal(size=(count, 4)) + rng.normal(scale=0.3, size=(sites, 4))[site]
    severity = (0.7 * z[:, 0] + rng.normal(scale=0.4, size=sites)[site])[:, None] + [0, effect]
    return Practice(z, np.full((count, 2), 0.5), rng.permutation(np.arange(sites) % 2)[site], severity), site


def steady_gain(gain: float, rng: np.random.Generator, count: int) -> Practice:
    """An option 1 that lowers every patient's severity alike."""
    z = rng.normal(size=(count, 6))
    propensity = two_options(sigmoid(0.6 * z[:, 0]))
    return Practice(z, propensity, draw_options(propensity, rng), 0.7 * z[:, :1] + [0, -gain])


def harm_for_the_fit(rng: np.random.Generator, count: int) -> Practice:
    """A harmful option 1 that looks good, since it went to those whom an unrecorded cause made fitter."""
    z, frailty = rng.normal(size=(count, 6)), rng.normal(size=(count, 1))
    propensity = two_options(sigmoid(0.4 * z[:, 0] - 2.5 * frailty[:, 0] - 0.5))
    return Practice(z, propensity, draw_options(propensity, rng), 0.7 * z[:, :1] + 0.9 * frailty + [0, 0.6])
