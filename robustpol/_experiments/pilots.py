"""The experiment on pilots: false findings, power at the foretold size, and a harm that a hidden cause had masked."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from robustpol._assessment import (
    ADHERENCE,
    Arms,
    Look,
    Outcomes,
    PilotPlan,
    forecast_columns,
    harm_gate,
    look,
    patients_needed,
)
from robustpol._core import Floats, Ints
from robustpol._experiments.fits import fit_and_evaluate, prepare
from robustpol._experiments.measures import Measurement, summarise
from robustpol._experiments.runner import MonteCarlo, Results
from robustpol._experiments.simulations import traps
from robustpol._experiments.simulations.practice import MEAN_FOLLOW_UP, SETTINGS, Practice
from robustpol._experiments.simulations.times import HORIZON
from robustpol._policy import Model, observe

RECORDS, LOOKS, WARDS = 4_000, 25, 20
PILOTS_OF_A_MODEL = 10
IDLE_PATIENTS, MOST_PATIENTS = 5_000, 12_000

# Patients come over so many days, and this share of them is lost to follow-up.
DAYS, LOST = 730, 0.05


def reproduce(monte_carlo: MonteCarlo) -> Results:
    designs = [
        (kind, *own, 1.0) for kind in SETTINGS for own in ((False, False), (True, False), (False, True), (True, True))
    ]
    kinds = [(kind, 1.0) for kind in SETTINGS]
    return Results(
        {
            "no_effect": summarise(monte_carlo.measure(no_effect, designs), ["kind", "lots", "share"]),
            "real_gain": summarise(monte_carlo.measure(real_gain, kinds), ["kind"]),
            "masked_harm": summarise(monte_carlo.measure(masked_harm, kinds), ["kind"]),
        }
    )


@dataclass(frozen=True)
class Pilot:
    kind: str
    model: Model
    plan: PilotPlan
    passes: bool

    @classmethod
    def of(cls, kind: str, past: Practice, rng: np.random.Generator) -> Self:
        history, settings = prepare(past.records(kind, rng), SETTINGS[kind])
        model, evaluation = fit_and_evaluate(history, settings)
        assert evaluation.pilot
        return cls(kind, model, evaluation.pilot, harm_gate(evaluation, settings).is_passed)

    def truth(self, cohort: Practice, rng: np.random.Generator) -> float:
        """The true difference between the arms."""
        new = cohort.patients(self.kind, rng)
        assert new.standing is not None
        means, choice = replace(new, costs=new.standing), self.model.score(new.features).choice
        gains = (means.cost_of(choice) - means.observed)[choice >= 0]
        return float(self.model.blueprint.settings.sign * ADHERENCE * gains.mean())

    def looks(self, cohort: Practice, unit: Ints, share: Floats, rng: np.random.Generator) -> Iterator[Look]:
        """A look after each batch of patients, and a last one when all have been followed to the horizon."""
        settings, new = self.model.blueprint.settings, cohort.patients(self.kind, rng)
        answers, (_, first, unit) = (
            self.model.score(new.features),
            np.unique(unit, return_index=True, return_inverse=True),
        )
        share = share[first][unit]
        is_shown = rng.random(len(first))[unit] < share
        taken = np.where(is_shown & (rng.random(len(new)) < ADHERENCE), answers.choice, -1)
        outcome, is_lost = settings.sign * new.cost_of(taken), rng.random(len(new)) < LOST
        is_followed = (np.where(taken < 0, new.taken, taken) == answers.choice).astype(np.float64)
        by_option = answers.limits if self.kind == "number" else answers.risks
        forecasts = forecast_columns(answers.chosen_limit, answers.chosen_risk, by_option, answers.propensity)
        arms, came = Arms(is_shown, share, unit, forecasts), np.linspace(0, DAYS, len(new))
        leaves = rng.exponential(MEAN_FOLLOW_UP, len(new))
        for day in (*np.linspace(0, DAYS, LOOKS)[1:], DAYS + HORIZON):
            rows, event = np.flatnonzero((came <= day) & (answers.choice >= 0)), None
            values = outcome[rows]
            if self.kind == "time":
                followed = np.minimum(leaves[rows], day - came[rows])
                values, event = np.minimum(values, followed), values < np.minimum(followed, HORIZON)
            observed, _ = observe(settings, pd.RangeIndex(len(rows)), pd.Series(values), event, None, is_lost[rows])
            outcomes = Outcomes(np.arange(len(rows)), observed, is_lost[rows])
            yield look(arms.take(rows), is_followed[rows], outcomes, settings, self.plan)


def no_effect(kind: str, is_by_ward: bool, has_new_share: bool, rng: np.random.Generator) -> list[Measurement]:
    """The wards differ, and the patients get sicker half way, just when any new share and half of the wards come in."""
    pilot, rows = Pilot.of(kind, traps.steady_gain(0.5, rng, RECORDS), rng), []
    for _ in range(PILOTS_OF_A_MODEL):
        cohort, is_late = traps.steady_gain(0.0, rng, IDLE_PATIENTS), np.arange(IDLE_PATIENTS) >= IDLE_PATIENTS / 2
        sizes = rng.lognormal(sigma=0.5, size=WARDS)
        ward = rng.choice(WARDS, IDLE_PATIENTS, p=sizes / sizes.sum())
        ward = np.where(is_late | (not has_new_share), ward, ward // 2 * 2)
        shifts = rng.normal(scale=0.3, size=WARDS)[ward] + 0.5 * is_late
        cohort = replace(cohort, severity=cohort.severity + shifts[:, None])
        share, unit = np.where(is_late & has_new_share, 0.8, 0.5), ward if is_by_ward else np.arange(IDLE_PATIENTS)
        found = any(own.finding != "open" for own in pilot.looks(cohort, unit, share, rng))
        design = {"lots": "by ward" if is_by_ward else "by patient", "share": "changed" if has_new_share else "fixed"}
        rows.append({"kind": kind, **design, "ever_found": float(found)})
    return rows


def real_gain(kind: str, rng: np.random.Generator) -> list[Measurement]:
    pilot, rows = Pilot.of(kind, traps.steady_gain(0.6, rng, RECORDS), rng), []
    patients, truth = patients_needed(pilot.plan, 0.5), pilot.truth(traps.steady_gain(0.6, rng, 50_000), rng)
    for _ in range(PILOTS_OF_A_MODEL if patients else 0):
        assert patients
        cohort = traps.steady_gain(0.6, rng, patients)
        looks = list(pilot.looks(cohort, np.arange(patients), np.full(patients, 0.5), rng))
        intervals = filter(None, (own.effects[0].change for own in looks))
        rows.append(
            {
                "kind": kind,
                "foretold": patients,
                "benefit_found": float(any(own.finding == "benefit" for own in looks)),
                "always_covered": float(all(own.low <= truth <= own.high for own in intervals)),
            }
        )
    return rows


def masked_harm(kind: str, rng: np.random.Generator) -> list[Measurement]:
    pilot, rows = Pilot.of(kind, traps.harm_for_the_fit(rng, RECORDS), rng), []
    for _ in range(PILOTS_OF_A_MODEL // 2):
        cohort, shares = traps.harm_for_the_fit(rng, MOST_PATIENTS), np.full(MOST_PATIENTS, 0.5)
        harms = (
            own.cases for own in pilot.looks(cohort, np.arange(MOST_PATIENTS), shares, rng) if own.finding == "harm"
        )
        delay = next(harms, 0)
        rows.append({"kind": kind, "passed_the_gate": float(pilot.passes), "alarmed": float(delay > 0), "delay": delay})
    return rows
