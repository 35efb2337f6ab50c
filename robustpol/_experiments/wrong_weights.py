"""The limit's coverage in a small history, where the propensity and outcome models are both misspecified."""

from typing import Any

import numpy as np

from robustpol._experiments.fits import fit_once
from robustpol._experiments.measures import Measurement, measure, summarise
from robustpol._experiments.runner import MonteCarlo, Results
from robustpol._experiments.simulations.stress import kang_and_schafer

RECORDS = 500
TEST_PATIENTS = 5_000


def reproduce(monte_carlo: MonteCarlo) -> Results:
    return Results({"wrong-weights": summarise(monte_carlo.repeat("Kang and Schafer", run), ["records"])})


def run(rng: np.random.Generator, **params: Any) -> Measurement:
    past, new = kang_and_schafer(rng, RECORDS), kang_and_schafer(rng, TEST_PATIENTS)
    return measure(new, fit_once(past, **params).score(new.features), records=RECORDS)
