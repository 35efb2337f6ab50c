"""Training-conditional coverage: the share of models over alpha, with and without ``confidence``.

Logistic regression learns the weights.
"""

from functools import partial
from typing import Any

import numpy as np

from robustpol._experiments import times
from robustpol._experiments.fits import fit_once
from robustpol._experiments.measures import ALPHA, Measurement, exceedance, name_of, summarise
from robustpol._experiments.runner import MonteCarlo, Results
from robustpol._experiments.simulations import choices, stress
from robustpol._experiments.simulations.population import Draw
from robustpol._experiments.simulations.times import sicker_lost_sooner

RECORDS = 4_000
CONFIDENCE = 0.95
TEST_PATIENTS = 60_000


def reproduce(monte_carlo: MonteCarlo) -> Results:
    sure = partial(run, confidence=CONFIDENCE, weights="logistic")
    rows = monte_carlo.measure(sure, [(stress.skewed_costs, RECORDS, 1.0)])
    rows += monte_carlo.measure(partial(run, weights="logistic"), [(stress.skewed_costs, RECORDS, 0.1)])
    rows += monte_carlo.measure(sure, [(choices.small_effect, 1_000, 0.2)])
    rows += monte_carlo.repeat("a time", partial(run_times, confidence=CONFIDENCE, weights="logistic"), 0.15)
    return Results({"confidence": summarise(rows, ["population", "records", "confidence"])})


def run(draw: Draw, records: int, rng: np.random.Generator, **params: Any) -> Measurement:
    past, new = draw(rng, records), draw(rng, TEST_PATIENTS)
    row = exceedance(new, fit_once(past, **params).score(new.features))
    return _judged(row | {"population": name_of(draw), "records": records}, params.get("confidence"))


def run_times(rng: np.random.Generator, **params: Any) -> Measurement:
    return _judged(times.run(sicker_lost_sooner, RECORDS, False, rng, **params), params.get("confidence"))


def _judged(row: Measurement, confidence: float | None) -> Measurement:
    kept = {name: row[name] for name in ("population", "records", "cases", "recommended", "beyond")}
    return kept | {"confidence": str(confidence or "none"), "over_alpha": row["beyond"] > ALPHA * row["recommended"]}
