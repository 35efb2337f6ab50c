"""The experiment on the question's design: time zero, competing events, sites, usual care and margins."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from robustpol._assessment import harm_gate, other_gates
from robustpol._core import OtherOutcome
from robustpol._experiments.fits import fit_and_evaluate, prepare
from robustpol._experiments.measures import ALPHA, Measurement, exceedance, name_of, summarise
from robustpol._experiments.runner import MonteCarlo, Results
from robustpol._experiments.simulations import traps
from robustpol._experiments.simulations.practice import SETTINGS, time_scales
from robustpol._experiments.simulations.times import HORIZON
from robustpol._pipeline import records_to_replay
from robustpol._study import load_study

RECORDS, TEST_PATIENTS = 4_000, 20_000
MARGIN = 0.02

_LATE_STUDY = f"""
name = "late"
[features]
numeric = ["z0", "z1", "z2", "z3"]
[history]
source = "history.csv"
settle_seconds = 0
id = "id"
decision = "treatment"
outcome = "days"
outcome_kind = "time"
event = "died"
horizon = {HORIZON / 2}
lower_is_better = false
decided_at = "admitted"
"""


def reproduce(monte_carlo: MonteCarlo) -> Results:
    late = [(1.0, None, 0.2), (1.0, 20, 1.0), (1.0, 7, 0.5), (0.7, 20, 0.3), (0.7, 7, 0.3)]
    draws = [(traps.deadly_drug, -1.0, 0.3), (traps.sound_drug, -1.0, 0.3), (traps.hasty_discharge, 1.0, 0.3)]
    sites = [(kind, 20, 0.0, True, 1.0) for kind in SETTINGS]
    sites += [("number", 10, 0.0, True, 1.0), ("number", 20, 0.0, False, 0.3), ("number", 20, -1.0, True, 0.3)]
    changes = [(kind, *own) for kind in SETTINGS for own in ((0.0, 0.0, 0.5), (0.5, 0.5, 0.3), (0.5, 2.0, 0.2))]
    margins = [(0.25, 0.5), (2.5, 0.5)]
    return Results(
        {
            "time_zero": summarise(monte_carlo.measure(time_zero, late), ["hazard_ratio", "grace_days"]),
            "competing": summarise(monte_carlo.measure(competing, draws), ["population"]),
            "sites": summarise(monte_carlo.measure(by_lot, sites), ["kind", "sites", "effect", "counted"]),
            "usual": summarise(monte_carlo.measure(usual_care, changes), ["kind", "gain", "min_gain"]),
            "margins": summarise(monte_carlo.measure(side_effect, margins), ["harm"]),
        }
    )


def time_zero(hazard_ratio: float, grace_days: int | None, rng: np.random.Generator) -> Measurement:
    """The landmark is the warehouse's work, so each history goes in as an extract."""
    with TemporaryDirectory() as name:
        folder, landmark = Path(name), f'assigned_at = "first_dose"\ngrace_days = {grace_days}' * bool(grace_days)
        traps.late_drug(hazard_ratio, rng, RECORDS).to_csv(folder / "history.csv", index=False)
        (folder / "study.toml").write_text(_LATE_STUDY + landmark)
        rows, recipe, _ = records_to_replay(load_study(folder / "study.toml"))
    model, evaluation = fit_and_evaluate(recipe.history(rows), recipe.settings)
    learned = evaluation.policies[0]
    return {
        "hazard_ratio": str(hazard_ratio),
        "grace_days": str(grace_days or "no assigned_at"),
        "gain_claimed": float("gain" in (learned.verdict, learned.mean_difference.verdict(-1))),
        "advised_drug": np.mean(model.score(traps.late_drug(1, rng, TEST_PATIENTS)).choice == 0),
    }


def competing(
    draw: Callable[[np.random.Generator, int], traps.CompetingCohort], sign: float, rng: np.random.Generator
) -> Measurement:
    history, settings = prepare(draw(rng, RECORDS).records(rng), SETTINGS["time"] | {"lower_is_better": sign > 0})
    (model, evaluation), cohort = fit_and_evaluate(history, settings), draw(rng, TEST_PATIENTS)
    new = cohort.patients(sign, rng)
    answers = model.score(new.features)
    errors = answers.chosen_risk - replace(new, costs=cohort.incidence).cost_of(answers.choice)
    return exceedance(new, answers, sign=sign) | {
        "population": name_of(draw),
        "advised_second": np.sum(answers.choice == 1),
        "risk_bias": np.nanmean(errors),
        "risk_error": np.nansum(np.abs(errors)),
        "stopped": float(not all(gate.is_passed for gate in other_gates(evaluation, settings))),
    }


def by_lot(kind: str, sites: int, effect: float, is_counted: bool, rng: np.random.Generator) -> Measurement:
    """The limits are tried at sites that the history lacks."""
    past, site = traps.protocol_by_lot(sites, effect, rng, RECORDS)
    history, settings = prepare(past.records(kind, rng) | ({"site": site} if is_counted else {}), SETTINGS[kind])
    model, evaluation = fit_and_evaluate(history, settings)
    new = traps.protocol_by_lot(500, effect, rng, TEST_PATIENTS)[0].patients(kind, rng)
    answers = model.score(new.features)
    return ({} if kind == "event" else exceedance(new, answers, sign=settings.sign)) | {
        "kind": kind,
        "sites": str(sites),
        "effect": f"{effect:g}",
        "counted": "sites" if is_counted else "patients",
        "mostly_clear": float(answers.is_clear.mean() > 0.5),
        "gain_claimed": float(evaluation.policies[0].verdict == "gain"),
    }


def usual_care(kind: str, gain: float, times_the_gain: float, rng: np.random.Generator) -> Measurement:
    """``min_gain`` is so many times the median patient's true lead. Moves count on the far side of the median."""
    cohort = traps.steady_gain(gain, rng, TEST_PATIENTS)
    new = cohort.patients(kind, rng)
    assert new.standing is not None
    costs = -time_scales(cohort.severity) * -np.log1p(-ALPHA) if kind == "time" else new.standing
    lead = (costs[:, 0] - costs[:, 1]).round(9)
    counted = lead >= np.median(lead) if times_the_gain < 1 else lead <= np.median(lead)
    params = SETTINGS[kind] | {"usual": 0, "min_gain": float(times_the_gain * np.median(lead))}
    history, settings = prepare(traps.steady_gain(gain, rng, RECORDS).records(kind, rng), params)
    model, evaluation = fit_and_evaluate(history, settings)
    answers = model.score(new.features)
    return ({} if kind == "event" else exceedance(new, answers, sign=settings.sign)) | {
        "kind": kind,
        "gain": f"{gain:g}",
        "min_gain": f"{times_the_gain:g} × the gain",
        "moved": np.mean(answers.choice[counted] == 1),
        "stopped": float(not harm_gate(evaluation, settings).is_passed),
    }


def side_effect(margins: float, rng: np.random.Generator) -> Measurement:
    """A drug with a real benefit, which raises a risk of bleeding of 3% by so many margins."""
    past = traps.steady_gain(0.5, rng, RECORDS)
    bled = rng.random(RECORDS) < 0.03 * np.exp(0.3 * past.z[:, 0]) + margins * MARGIN * past.taken
    bleeding = OtherOutcome(name="bleeding", outcome_kind="event", lower_is_better=True, margin=MARGIN)
    history, settings = prepare(past.records("event", rng) | {"others": [(bled, None)]}, SETTINGS["event"], (bleeding,))
    _, evaluation = fit_and_evaluate(history, settings)
    return {
        "harm": f"{margins:g} margins",
        "goes_live": float(
            all(gate.is_passed for gate in (harm_gate(evaluation, settings), *other_gates(evaluation, settings)))
        ),
        "not_ruled_out": float(evaluation.others[0].may_pass_margin),
    }
