"""The coverage of the evaluation's confidence intervals, and its rate of falsely claimed gains."""

from dataclasses import replace
from functools import partial

import numpy as np

from robustpol._experiments.fits import fit_and_evaluate, prepare
from robustpol._experiments.measures import Measurement, judge_intervals, summarise
from robustpol._experiments.runner import MonteCarlo, Results
from robustpol._experiments.simulations import stress
from robustpol._experiments.simulations.population import Draw, Population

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
    return Results({"intervals": summarise(rows, ["scenario"])})


def run(draw: Draw, rng: np.random.Generator) -> Measurement:
    """The intervals from one history, against the truth. Logistic regression learns the weights."""
    past, everyone = draw(rng, RECORDS), draw(rng, TRUTH_PATIENTS)
    model, evaluation = fit_and_evaluate(*prepare(past.records, {"weights": "logistic"}))
    return judge_intervals(evaluation, everyone, model.score(everyone.features).choice)
