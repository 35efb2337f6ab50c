"""The coverage of the evaluation's confidence intervals, and its rate of falsely claimed gains."""

from dataclasses import replace
from functools import partial

import numpy as np

from robustpol._experiments.fits import fit_and_evaluate, prepare
from robustpol._experiments.measures import Measurement, covers, judge_intervals, summarise
from robustpol._experiments.runner import MonteCarlo, Results
from robustpol._experiments.simulations import stress, wards
from robustpol._experiments.simulations.population import Draw, Population
from robustpol._experiments.simulations.practice import SETTINGS

RECORDS = 1_000
TRUTH_PATIENTS = 60_000


def no_effect(rng: np.random.Generator, count: int) -> Population:
    """Skewed, confounded costs that no option changes."""
    patients = stress.skewed_costs(rng, count)
    return replace(patients, costs=np.tile(patients.costs[:, :1], 3))


def reproduce(monte_carlo: MonteCarlo) -> Results:
    scenarios = {"a real gain": stress.skewed_costs, "no effect": no_effect}
    rows = [
        row | {"scenario": name}
        for name, draw in scenarios.items()
        for row in monte_carlo.repeat(name, partial(run, draw))
    ]
    null = monte_carlo.measure(run_null, [(kind, options, 0.5) for kind in SETTINGS for options in (2, 4)])
    return Results({"intervals": summarise(rows, ["scenario"]), "no-effect": summarise(null, ["kind", "options"])})


def run(draw: Draw, rng: np.random.Generator) -> Measurement:
    """The intervals from one history, against the truth. Logistic regression learns the weights."""
    past, everyone = draw(rng, RECORDS), draw(rng, TRUTH_PATIENTS)
    model, evaluation = fit_and_evaluate(*prepare(past.records, {"weights": "logistic"}))
    return judge_intervals(evaluation, everyone, model.score(everyone.features).choice)


def run_null(kind: str, options: int, rng: np.random.Generator) -> Measurement:
    """One history in which no option has an effect, so that every policy's true difference is 0."""
    records = wards.no_effect(options, rng, RECORDS).records(kind, rng)
    history, settings = prepare(records, SETTINGS[kind] | {"weights": "logistic"})
    learned = fit_and_evaluate(history, settings)[1].policies[0]
    return {
        "kind": kind,
        "options": options,
        "tail_covered": covers(learned.tail_difference, 0),
        "mean_covered": covers(learned.mean_difference, 0),
        "gain_claimed": float(learned.verdict == "gain"),
        "mean_gain_claimed": float(learned.mean_difference.verdict(settings.sign) == "gain"),
    }
