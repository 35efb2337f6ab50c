"""The power and the false-alarm rate of the negative controls, with weights from logistic regression."""

from functools import partial
from typing import Any

import numpy as np

from robustpol._assessment import AipwEstimator, control_results
from robustpol._experiments.fits import prepare
from robustpol._experiments.measures import Measurement, summarise
from robustpol._experiments.runner import MonteCarlo, Results
from robustpol._experiments.simulations.biased import study
from robustpol._policy import fitting, train

RECORDS = 5_000

TEN = ("event", "number", "event", "time", "number", "event", "number", "event", "event", "number")

# The hidden cause's odds ratio, the controls' kinds, the number of options, and the share of the runs.
SCENARIOS: tuple[tuple[float, tuple[str, ...], int, float], ...] = (
    (3.0, ("number",), 2, 0.25),
    (3.0, ("event",), 2, 0.25),
    (3.0, ("time",), 2, 0.25),
    (3.0, TEN, 2, 0.25),
    (1.0, ("event",), 2, 1.0),
    (1.0, TEN, 2, 1.0),
    (1.0, TEN, 3, 0.25),
)


def reproduce(monte_carlo: MonteCarlo) -> Results:
    rows = monte_carlo.measure(partial(run, weights="logistic"), SCENARIOS)
    return Results({"bias": summarise(rows, ["odds_ratio", "controls", "options"])})


def run(
    odds_ratio: float, kinds: tuple[str, ...], options: int, rng: np.random.Generator, **params: Any
) -> Measurement:
    own = study(rng, RECORDS, odds_ratio, kinds, options)
    trained = train(*prepare(own.patients.records | {"others": own.columns}, params, own.controls))
    with fitting():
        results = list(control_results(trained, AipwEstimator.of(trained)))
    return {
        "odds_ratio": odds_ratio,
        "controls": f"one {kinds[0]}" if len(kinds) == 1 else str(len(kinds)),
        "options": options,
        "stopped": float(any(result.shows_bias for result in results)),
    }
