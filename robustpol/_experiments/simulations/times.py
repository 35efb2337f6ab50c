"""Populations whose outcome is the time until an event, with follow-up that may end first. ``z0`` is sickness."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from robustpol._core import Floats, Ints, Mask
from robustpol._experiments.simulations.population import Population, draw_options, frame, sigmoid, softmax, two_options

HORIZON = 365.0


@dataclass(frozen=True)
class Cohort:
    """Patients with a Weibull time under each option, from these ``scales`` and a shape for each option."""

    features: pd.DataFrame
    propensity: Floats
    taken: Ints
    times: Floats
    lost_at: Floats
    scales: Floats
    shapes: Floats

    @property
    def followed(self) -> tuple[Floats, Mask]:
        """The observed time, and whether the event ended it."""
        time = self.times[np.arange(len(self.taken)), self.taken]
        return np.minimum(time, self.lost_at), time <= self.lost_at

    @property
    def risks(self) -> Floats:
        """The chance of the event by the horizon."""
        return -np.expm1(-((HORIZON / self.scales) ** self.shapes))

    def truth(self, sign: float, alpha: float) -> Population:
        """The uncensored population, whose cost is time × ``sign``. Options rank by their tails, with no horizon."""
        tails = self.scales * (-np.log(alpha if sign > 0 else 1 - alpha)) ** (1 / self.shapes)
        costs = sign * np.minimum(self.times, HORIZON)
        return Population(self.features, self.propensity, self.taken, costs, standing=sign * tails)


def sicker_lost_sooner(rng: np.random.Generator, count: int) -> Cohort:
    """Censoring of 35% before the horizon, of the sicker sooner. The better option depends on ``z1``."""
    z = rng.normal(size=(count, 6))
    return _cohort(z, _by_z1(z), rng.exponential(330 * np.exp(-0.5 * z[:, 0])), rng)


def none_lost(rng: np.random.Generator, count: int) -> Cohort:
    z = rng.normal(size=(count, 6))
    return _cohort(z, _by_z1(z), np.full(count, np.inf), rng)


def late_entry(rng: np.random.Generator, count: int) -> Cohort:
    """Administrative censoring on one date, so that only a quarter could be followed to the horizon."""
    z = rng.normal(size=(count, 6))
    return _cohort(z, 2 * _by_z1(z), rng.uniform(0, HORIZON / 0.75, count), rng)


def whole_months(rng: np.random.Generator, count: int) -> Cohort:
    """Events and losses that are noticed only at monthly visits, so that most times tie."""
    patients, month = sicker_lost_sooner(rng, count), HORIZON / 12
    times, lost_at = (np.ceil(days / month) * month for days in (patients.times, patients.lost_at))
    return replace(patients, times=times, lost_at=lost_at)


def crossing_hazards(rng: np.random.Generator, count: int) -> Cohort:
    """Crossing hazards: as after surgery, the second option has more events early and fewer late."""
    z = rng.normal(size=(count, 6))
    scales = np.outer(np.exp(-0.4 * z[:, 0]), [130, 190])
    return _cohort(z, scales, rng.exponential(450 * np.exp(-0.4 * z[:, 0])), rng, shapes=(1.8, 0.7))


def three_curved(rng: np.random.Generator, count: int) -> Cohort:
    """Three options on a curved baseline. The option and a threshold both bear on who is lost."""
    z, zeros = rng.normal(size=(count, 8)), np.zeros(count)
    baseline = 0.6 * np.sin(1.5 * z[:, 0]) + 0.5 * np.abs(z[:, 3])
    scales = 260 * np.exp(np.column_stack([zeros, 0.7 * z[:, 1], -0.7 * z[:, 2]]) - baseline[:, None])
    cohort = _cohort(z, scales, zeros, rng, (1.3, 1.3, 1.3), softmax(zeros, 0.5 * z[:, 0], -0.4 * z[:, 3]))
    return replace(cohort, lost_at=rng.exponential(np.where(z[:, 0] > 0.3, 280, 700) * 0.8**cohort.taken))


def equal_hazards(rng: np.random.Generator, count: int) -> Cohort:
    z = rng.normal(size=(count, 6))
    return _cohort(z, _by_z1(z)[:, [0, 0]], rng.exponential(330 * np.exp(-0.5 * z[:, 0])), rng)


def _by_z1(z: Floats) -> Floats:
    return 200 * np.exp(-0.6 * z[:, :1] + np.outer(z[:, 1], [0, 0.7]))


def _cohort(
    z: Floats,
    scales: Floats,
    lost_at: Floats,
    rng: np.random.Generator,
    shapes: tuple[float, ...] = (1.0, 1.0),
    propensity: Floats | None = None,
) -> Cohort:
    propensity = two_options(sigmoid(0.7 * z[:, 0])) if propensity is None else propensity
    times = scales * rng.weibull(shapes, scales.shape)
    return Cohort(frame(z), propensity, draw_options(propensity, rng), times, lost_at, scales, np.array(shapes))
