"""Whether the evaluation's intervals cover the truth, and how often it claims a gain that is not there."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from robustpol._assessment.evaluation import evaluate
from robustpol._experiments.measures import ALPHA, Measurement, summarise
from robustpol._experiments.runner import MonteCarlo, Results
from robustpol._history.records import prepare_history
from robustpol._policy.estimator import RobustPolicy
from robustpol._simulations import stress
from robustpol._simulations.population import Population
from robustpol._training.drafting import train
from robustpol._training.training import finish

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
    draft = train(prepare_history(settings, past.features, past.taken, past.observed), settings)
    model = finish(draft)
    evaluation = evaluate(draft, model)
    assert evaluation
    learned, costs = evaluation.policies[0], everyone.cost_of(model.score(everyone.features).choice)
    tail = np.quantile(costs, 1 - ALPHA) - np.quantile(everyone.observed, 1 - ALPHA)
    mean = costs.mean() - everyone.observed.mean()
    return {
        "tail_covered": float(learned.tail_difference.low <= tail <= learned.tail_difference.high),
        "mean_covered": float(learned.mean_difference.low <= mean <= learned.mean_difference.high),
        "gain_claimed": float(learned.verdict == "gain"),
    }
