"""Do negative controls stop a confounded study, and spare a sound one? Logistic regression learns the weights."""

from functools import partial
from typing import Any

import numpy as np

from robustpol._assessment import AipwEstimator, control_results
from robustpol._experiments.measures import Measurement, summarise
from robustpol._experiments.runner import MonteCarlo, Results
from robustpol._experiments.simulations.biased import study
from robustpol._policy import RobustPolicy, fitting, prepare_history, train

RUNS = 40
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
    rows = [
        row
        for odds_ratio, kinds, options, share in SCENARIOS
        for row in monte_carlo.repeat("controls", partial(run, odds_ratio, kinds, options, weights="logistic"), share)
    ]
    return Results({"bias": summarise(rows, ["odds_ratio", "controls", "options"])})


def run(
    odds_ratio: float, kinds: tuple[str, ...], options: int, rng: np.random.Generator, **params: Any
) -> Measurement:
    own = study(rng, RECORDS, odds_ratio, kinds, options)
    past, settings = (
        own.patients,
        RobustPolicy(**params)._settings().model_copy(update={"other_outcomes": own.controls}),
    )
    draft = train(prepare_history(settings, past.features, past.taken, past.observed, others=own.columns), settings)
    with fitting():
        results = list(control_results(draft, AipwEstimator.of(draft, draft.calibration_part, draft.fitting_part)))
    return {
        "odds_ratio": odds_ratio,
        "controls": f"one {kinds[0]}" if len(kinds) == 1 else str(len(kinds)),
        "options": options,
        "stopped": float(any(result.shows_bias for result in results)),
    }
