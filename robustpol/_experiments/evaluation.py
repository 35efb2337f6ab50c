"""Whether the evaluation's intervals cover the truth, and how often it claims a gain that is not there."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from robustpol._assessment import Evaluation
from robustpol._core import Ints
from robustpol._experiments.fits import fit_and_evaluate
from robustpol._experiments.measures import ALPHA, Measurement, summarise
from robustpol._experiments.runner import MonteCarlo, Results
from robustpol._experiments.simulations import stress
from robustpol._experiments.simulations.population import Population
from robustpol._policy import Difference, RobustPolicy, prepare_history

RUNS = 200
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


def run(draw: Callable[[np.random.Generator, int], Population], rng: np.random.Generator) -> Measurement:
    """Weights are learned by logistic regression."""
    past, everyone = draw(rng, RECORDS), draw(rng, TRUTH_PATIENTS)
    settings = RobustPolicy(weights="logistic")._settings()
    model, evaluation = fit_and_evaluate(prepare_history(settings, past.features, past.taken, past.observed), settings)
    return judge_intervals(evaluation, everyone, model.score(everyone.features).choice)


def judge_intervals(evaluation: Evaluation, everyone: Population, choice: Ints, sign: float = 1.0) -> Measurement:
    """Cost × ``sign`` is outcome."""
    learned, costs = evaluation.policies[0], everyone.cost_of(choice)
    tail = np.quantile(costs, 1 - ALPHA) - np.quantile(everyone.observed, 1 - ALPHA)
    return {
        "tail_covered": covers(learned.tail_difference, sign * tail),
        "mean_covered": covers(learned.mean_difference, sign * (costs.mean() - everyone.observed.mean())),
        "gain_claimed": float(learned.verdict == "gain"),
    }


def covers(interval: Difference, truth: float) -> float:
    return float(interval.low <= truth <= interval.high)
