"""Hospitals with rules, scarce places, a calendar and gaps in follow-up, for every kind of outcome."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from robustpol._core import Floats, Ints, Mask
from robustpol._experiments.simulations.population import Population, draw_options, frame, sigmoid, softmax, two_options
from robustpol._experiments.simulations.times import HORIZON

START, DAYS = pd.Timestamp("2020-01-01"), 1_460
MEAN_FOLLOW_UP = 900

SETTINGS: dict[str, dict[str, Any]] = {
    "number": {},
    "event": {"outcome_kind": "event"},
    "time": {"outcome_kind": "time", "horizon": HORIZON, "lower_is_better": False},
}


@dataclass(frozen=True)
class Practice:
    """A hospital's patients, from whom any kind of outcome can be drawn.

    ``severity`` is by patient and option. It is a number's mean, and shifts an event's log-odds or a log-hazard.
    ``when`` runs from 0 to 1 over the history. A number's noise has the standard deviation ``spread``.
    """

    z: Floats
    propensity: Floats
    taken: Ints
    severity: Floats
    spread: Floats | float = 1.0
    when: Floats | None = None
    allowed: Mask | None = None
    is_lost: Mask | None = None

    def patients(self, kind: str, rng: np.random.Generator) -> Population:
        """The population, with the mean cost as ``standing``. A time's cost is minus the survival up to the horizon."""
        if kind == "number":
            means, costs = self.severity, rng.normal(self.severity, self.spread)
        elif kind == "event":
            means = sigmoid(self.severity - 1.2)
            costs = (rng.random(means.shape) < means).astype(np.float64)
        else:
            scales = time_scales(self.severity)
            means, costs = scales * np.expm1(-HORIZON / scales), -np.minimum(rng.exponential(scales), HORIZON)
        return Population(frame(self.z), self.propensity, self.taken, costs, standing=means)

    def records(self, kind: str, rng: np.random.Generator) -> dict[str, Any]:
        """The arguments of ``fit``. Follow-up ends at random, and for everyone a month after the newest decision."""
        patients = self.patients(kind, rng)
        columns = patients.records
        if kind == "time":
            followed = rng.exponential(MEAN_FOLLOW_UP, len(patients))
            if self.when is not None:
                followed = np.minimum(followed, (1 - self.when) * DAYS + 30)
            time = -patients.observed
            columns |= {"outcome": np.minimum(time, followed), "event": time < np.minimum(followed, HORIZON)}
        if self.when is not None:
            columns["decided_at"] = START + pd.to_timedelta(np.floor(self.when * DAYS), "D")
        if self.is_lost is not None:
            columns |= {"outcome": np.where(self.is_lost, np.nan, columns["outcome"]), "lost": self.is_lost}
        return columns | {"allowed": self.rules}

    @property
    def rules(self) -> pd.DataFrame | None:
        return None if self.allowed is None else pd.DataFrame(self.allowed)


def time_scales(severity: Floats) -> Floats:
    """The mean of an exponential time."""
    return 300 * np.exp(-0.7 * severity)


def one_scarce(rng: np.random.Generator, count: int, is_new: bool = False) -> Practice:
    """An option 1 that is better for most, and the more so the higher ``z1``."""
    z = rng.normal(size=(count, 6))
    return _practice(z, two_options(sigmoid(0.6 * z[:, 0] - 0.5)), [0 * z[:, 0], -0.6 - 0.6 * z[:, 1]], rng)


def two_scarce(rng: np.random.Generator, count: int, is_new: bool = False) -> Practice:
    """Two options that both beat option 0, each for its own patients."""
    z = rng.normal(size=(count, 6))
    propensity = softmax(0 * z[:, 0], 0.5 * z[:, 0], -0.4 * z[:, 3])
    return _practice(z, propensity, [0 * z[:, 0], -0.8 - 0.6 * z[:, 1], -0.6 + 0.7 * z[:, 2]], rng)


def equal_gains(rng: np.random.Generator, count: int, is_new: bool = False) -> Practice:
    """A constant gain by option 1, so that its places can only be drawn by lot."""
    z = rng.normal(size=(count, 6))
    return _practice(z, two_options(sigmoid(0.6 * z[:, 0])), [0 * z[:, 0], np.full(count, -0.7)], rng)


def contraindicated(rng: np.random.Generator, count: int, is_new: bool = False) -> Practice:
    """Contraindications by a test that is no feature. Those whom it keeps from option 1 do worse under every option."""
    patients, test = two_scarce(rng, count), rng.normal(size=count)
    allowed = np.column_stack([test < 2, test < 0.6, (test < 1.8) & (patients.z[:, 4] < 1)])
    return replace(patients, severity=patients.severity + (test >= 0.6)[:, None], allowed=allowed)


def spreading_technique(rng: np.random.Generator, count: int, is_new: bool = False) -> Practice:
    """Confounding by time: a slightly worse option 1 spreads from 5% of patients to 95%, while outcomes improve."""
    z, when = _dated(rng, count, is_new)
    trend = 1 - 2 * when
    return _practice(z, two_options(sigmoid(0.4 * z[:, 0] + 6 * when - 3)), [trend, trend + 0.2], rng, when)


def worsening(rng: np.random.Generator, count: int, is_new: bool = False) -> Practice:
    """A drift in which all outcomes get worse, and ever faster."""
    z, when = _dated(rng, count, is_new)
    return _practice(z, two_options(sigmoid(0.6 * z[:, 0])), [when**2, when**2 - 0.4], rng, when)


def no_change(rng: np.random.Generator, count: int, is_new: bool = False) -> Practice:
    z, when = _dated(rng, count, is_new)
    return _practice(z, two_options(sigmoid(0.6 * z[:, 0])), [0 * when, 0.5 * z[:, 1] - 0.4], rng, when)


def large_break(rng: np.random.Generator, count: int, is_new: bool = False) -> Practice:
    """A change point three quarters through, at which the better option becomes the worse."""
    return _broken(no_change(rng, count, is_new), 1.5)


def small_break(rng: np.random.Generator, count: int, is_new: bool = False) -> Practice:
    """A smaller change, after which the better option stays so for half of the patients."""
    return _broken(no_change(rng, count, is_new), 0.4)


def break_in_spread(rng: np.random.Generator, count: int, is_new: bool = False) -> Practice:
    patients = no_change(rng, count, is_new)
    assert patients.when is not None
    return replace(patients, spread=1 + np.outer(patients.when > 0.75, [0, 1.0]))


def sicker_lost(rng: np.random.Generator, count: int, is_new: bool = False) -> Practice:
    """Loss to follow-up of about a third, mostly those with a high ``z2``, whose outcomes have a long tail."""
    patients = one_scarce(rng, count)
    z, is_flaring = patients.z, rng.random(count) < 0.45 * sigmoid(2 * patients.z[:, 2] - 1)
    is_lost = rng.random(count) < sigmoid(1.2 * z[:, 2] + 0.4 * z[:, 0] + 0.5 * patients.taken - 1.1)
    return replace(patients, severity=patients.severity + 3.0 * is_flaring[:, None], is_lost=is_lost)


def _dated(rng: np.random.Generator, count: int, is_new: bool) -> tuple[Floats, Floats]:
    return rng.normal(size=(count, 6)), np.ones(count) if is_new else rng.random(count)


def _broken(patients: Practice, size: float) -> Practice:
    assert patients.when is not None
    return replace(patients, severity=patients.severity + np.outer(patients.when > 0.75, [0, size]))


def _practice(
    z: Floats, propensity: Floats, shifts: list[Floats], rng: np.random.Generator, when: Floats | None = None
) -> Practice:
    severity = 0.7 * z[:, :1] + np.column_stack(shifts)
    return Practice(z, propensity, draw_options(propensity, rng), severity, when=when)
