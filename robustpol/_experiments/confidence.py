"""How many single models exceed alpha, with and without ``confidence``. Logistic regression learns the weights."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from robustpol._experiments import times
from robustpol._experiments.fits import fit_once
from robustpol._experiments.measures import ALPHA, Measurement, measure, name_of, summarise
from robustpol._experiments.runner import MonteCarlo, Results
from robustpol._experiments.simulations import choices, stress
from robustpol._experiments.simulations.population import Population
from robustpol._experiments.simulations.times import sicker_lost_sooner

RUNS = 200
RECORDS = 4_000
CONFIDENCE = 0.95
TEST_PATIENTS = 60_000

Draw = Callable[[np.random.Generator, int], Population]


def reproduce(monte_carlo: MonteCarlo) -> Results:
    scenarios = (
        (partial(run, stress.skewed_costs, RECORDS, confidence=CONFIDENCE), 1.0),
        (partial(run, stress.skewed_costs, RECORDS), 0.1),
        (partial(run, choices.small_effect, 1_000, confidence=CONFIDENCE), 0.2),
        (partial(run_times, confidence=CONFIDENCE), 0.15),
    )
    rows = [
        row
        for one, share in scenarios
        for row in monte_carlo.repeat("confidence", partial(one, weights="logistic"), share)
    ]
    return Results({"confidence": summarise(rows, ["population", "records", "confidence"])})


def run(draw: Draw, records: int, rng: np.random.Generator, **params: Any) -> Measurement:
    past, new = draw(rng, records), draw(rng, TEST_PATIENTS)
    row = measure(new, fit_once(past, **params).score(new.features), population=name_of(draw), records=records)
    return _judged(row, params.get("confidence"))


def run_times(rng: np.random.Generator, **params: Any) -> Measurement:
    return _judged(times.run(sicker_lost_sooner, RECORDS, False, rng, **params), params.get("confidence"))


def _judged(row: Measurement, confidence: float | None) -> Measurement:
    kept = {name: row[name] for name in ("population", "records", "cases", "recommended", "beyond")}
    return kept | {"confidence": str(confidence or "none"), "over_alpha": row["beyond"] > ALPHA * row["recommended"]}
