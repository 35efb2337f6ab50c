"""The experiment on binary outcomes: the share of the possible gain won, and how often the limit on the rate fails."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from robustpol._experiments import peers
from robustpol._experiments.fits import fit_and_evaluate, prepare
from robustpol._experiments.measures import Measurement, gains, judge_intervals, measure_advice, name_of, summarise
from robustpol._experiments.runner import MonteCarlo, Results
from robustpol._experiments.simulations import events
from robustpol._experiments.simulations.population import Draw, Population
from robustpol._policy import Answers

TEST_PATIENTS = 20_000

# Each recommendation's patients are judged in this many bands of estimated risk, of equal size.
BANDS = 4


# The population, its records, and its share of the runs.
SCENARIOS: tuple[tuple[Draw, int, float], ...] = (
    (events.rare_event, 8_000, 1.0),
    (events.common_event, 8_000, 1.0),
    (events.three_options, 8_000, 1.0),
    (events.curved_risk, 8_000, 0.5),
    (events.wards_and_gaps, 4_000, 0.5),
    (events.very_rare_event, 8_000, 0.5),
    (events.common_event, 600, 1.0),
    (events.equal_risks, 2_000, 1.0),
)
AGAINST_THE_FOREST = 3


def reproduce(monte_carlo: MonteCarlo) -> Results:
    tables = {"events": summarise(monte_carlo.measure(run, SCENARIOS), ["population", "records"])}
    if peers.has_forest():
        scenarios = [(draw, records, 0.3) for draw, records, _ in SCENARIOS[:AGAINST_THE_FOREST]]
        tables["forest"] = summarise(monte_carlo.measure(_run_forest, scenarios), ["population", "records"])
    return Results(tables)


def run(draw: Draw, records: int, rng: np.random.Generator, **params: Any) -> Measurement:
    past, new = draw(rng, records), draw(rng, TEST_PATIENTS)
    model, evaluation = fit_and_evaluate(*prepare(past.records, params | {"outcome_kind": "event"}))
    answers = model.score(new.features)
    assert new.standing is not None
    risks = replace(new, costs=new.standing)
    intervals = judge_intervals(evaluation, risks, answers.choice)
    del intervals["tail_covered"]
    labels = {"population": name_of(draw), "records": records}
    return (
        labels | measure_advice(new, answers) | gains(new, answers.choice) | _judge_limits(risks, answers) | intervals
    )


def _run_forest(draw: Draw, records: int, rng: np.random.Generator) -> Measurement:
    """The causal forest's gain. A run's number gives it the same patients as in ``run``."""
    past, new = draw(rng, records), draw(rng, TEST_PATIENTS)
    return {"population": name_of(draw), "records": records} | gains(new, peers.forest(past, new.features))


def _judge_limits(risks: Population, answers: Answers) -> Measurement:
    """The limits against the true risks, by patient and by band. A band fails if its rate exceeds its mean limit."""
    columns = {"limit": answers.chosen_limit, "estimate": answers.chosen_risk, "truth": risks.cost_of(answers.choice)}
    patients = pd.DataFrame(columns).assign(choice=answers.choice).query("choice >= 0")
    band = np.ceil(BANDS * patients.groupby("choice")["estimate"].rank(pct=True))
    room = patients["limit"] - patients["truth"]
    return {
        "band_failed": np.sum(room.groupby([patients["choice"], band]).transform("mean") < 0),
        "own_failed": np.sum(room < 0),
        "above_truth": room.sum(),
        "risk_error": (patients["estimate"] - patients["truth"]).abs().sum(),
    }
