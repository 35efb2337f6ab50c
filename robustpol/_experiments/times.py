"""The experiment on censored times, in both directions: the limit's coverage, and the choice of option."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from robustpol._experiments.fits import fit_and_evaluate, prepare
from robustpol._experiments.measures import (
    ALPHA,
    Measurement,
    covers,
    exceedance,
    judge_intervals,
    measure_advice,
    name_of,
    summarise,
)
from robustpol._experiments.runner import MonteCarlo, Results
from robustpol._experiments.simulations import times
from robustpol._experiments.simulations.times import HORIZON, Cohort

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
    scenarios = [(draw, records, is_lower, share) for draw, records, share in SCENARIOS for is_lower in (False, True)]
    return Results({"times": summarise(monte_carlo.measure(run, scenarios), ["population", "records", "better"])})


def run(draw: Draw, records: int, lower_is_better: bool, rng: np.random.Generator, **params: Any) -> Measurement:
    """One history's measures. A limit at the bad end cannot be exceeded, so ``passable`` counts the others."""
    past, cohort = draw(rng, records), draw(rng, TEST_PATIENTS)
    params |= {"outcome_kind": "time", "horizon": HORIZON, "lower_is_better": lower_is_better}
    time, event = past.followed
    columns = {"features": past.features, "decision": past.taken, "outcome": time, "event": event}
    history, settings = prepare(columns, params)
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
        **exceedance(new, answers, sign=settings.sign),
        "passable": np.sum(limits < max(settings.sign, 0) * HORIZON),
        "risk_error": np.nansum(np.abs(answers.chosen_risk - risk)),
        **judge_intervals(evaluation, new, answers.choice, settings.sign),
        "risk_covered": covers(evaluation.others[0].difference, risk.mean() - risks.observed.mean()),
    }
