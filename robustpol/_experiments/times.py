"""For a censored time, in both directions: does the limit hold, and is the better option advised?"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from robustpol._experiments.evaluation import covers, judge_intervals
from robustpol._experiments.fits import fit_and_evaluate
from robustpol._experiments.measures import ALPHA, Measurement, measure_advice, name_of, summarise
from robustpol._experiments.runner import MonteCarlo, Results
from robustpol._experiments.simulations import times
from robustpol._experiments.simulations.times import HORIZON, Cohort
from robustpol._policy import RobustPolicy, prepare_history

RUNS = 10
RECORDS = 4_000
TEST_PATIENTS = 30_000

Draw = Callable[[np.random.Generator, int], Cohort]

# The population, its records, and its share of the runs.
SCENARIOS: tuple[tuple[Draw, int, float], ...] = (
    (times.sicker_lost_sooner, RECORDS, 1.0),
    (times.none_lost, RECORDS, 0.3),
    (times.late_entry, RECORDS, 0.3),
    (times.whole_months, RECORDS, 0.3),
    (times.crossing_hazards, RECORDS, 0.3),
    (times.three_curved, RECORDS, 0.3),
    (times.sicker_lost_sooner, 600, 0.5),
    (times.equal_hazards, 2_000, 0.5),
)


def reproduce(monte_carlo: MonteCarlo) -> Results:
    rows = [
        row
        for draw, records, share in SCENARIOS
        for lower_is_better in (False, True)
        for row in monte_carlo.repeat(name_of(draw), partial(run, draw, records, lower_is_better), share)
    ]
    return Results({"times": summarise(rows, ["population", "records", "better"])})


def run(draw: Draw, records: int, lower_is_better: bool, rng: np.random.Generator, **params: Any) -> Measurement:
    """A limit at the bad end cannot be passed, so the others are also counted on their own."""
    past, cohort = draw(rng, records), draw(rng, TEST_PATIENTS)
    settings = RobustPolicy(outcome_kind="time", horizon=HORIZON, lower_is_better=lower_is_better, **params)._settings()
    time, event = past.followed
    history = prepare_history(settings, past.features, past.taken, time, event=event)
    model, evaluation = fit_and_evaluate(history, settings)
    new, answers = cohort.truth(settings.sign, ALPHA), model.score(cohort.features)
    limits, risks = settings.sign * answers.chosen_limit, replace(new, costs=cohort.risks)
    risk = risks.cost_of(answers.choice)
    return {
        "population": name_of(draw),
        "records": records,
        "better": "shorter" if lower_is_better else "longer",
        "censored": np.mean(~event & (time < HORIZON)),
        **measure_advice(new, answers),
        "beyond": np.sum(new.cost_of(answers.choice) > limits),
        "passable": np.sum(limits < max(settings.sign, 0) * HORIZON),
        "risk_error": np.nansum(np.abs(answers.chosen_risk - risk)),
        **judge_intervals(evaluation, new, answers.choice, settings.sign),
        "risk_covered": covers(evaluation.others[0].difference, risk.mean() - risks.observed.mean()),
    }
