"""The experiment on death as a competing event: an option that shortens stays by killing."""

from collections.abc import Callable
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from robustpol._assessment import other_gates
from robustpol._core import OtherOutcome
from robustpol._experiments.fits import fit_and_evaluate, prepare
from robustpol._experiments.measures import Measurement, covers, exceedance, name_of, summarise, true_differences
from robustpol._experiments.runner import MonteCarlo, Results
from robustpol._experiments.simulations import stays
from robustpol._experiments.simulations.stays import Ward

RECORDS = 4_000
TEST_PATIENTS = 20_000

# As a time, a stay is followed for at most 60 days, and for a random time with this mean.
HORIZON, FOLLOW_UP = 60, 80

Draw = Callable[[np.random.Generator, int], Ward]

POPULATIONS: tuple[Draw, ...] = (stays.kills_many, stays.kills_a_few, stays.most_are_dying, stays.harmless)
WORST, WORST_OF_A_TIME, OTHER = DEATH_AS = ("the worst number", "the worst time", "another outcome")


def reproduce(monte_carlo: MonteCarlo) -> Results:
    # A false alarm is rare, so it takes more runs to measure.
    scenarios = [(*pair, 6 if pair == (stays.harmless, OTHER) else 1) for pair in product(POPULATIONS, DEATH_AS)]
    return Results({"worst": summarise(monte_carlo.measure(run, scenarios), ["population", "death_as"])})


def run(draw: Draw, death_as: str, rng: np.random.Generator, **params: Any) -> Measurement:
    past, new = draw(rng, RECORDS), draw(rng, TEST_PATIENTS)
    days, died = past.stays.observed, past.died
    columns: dict[str, Any] = {"others": [(died, None)]} if death_as == OTHER else {"worst": died}
    if death_as == WORST_OF_A_TIME:
        lost_at = rng.exponential(FOLLOW_UP, RECORDS)
        params |= {"outcome_kind": "time", "horizon": HORIZON}
        days, columns = np.minimum(days, lost_at), {"event": days <= lost_at, "worst": died & (days <= lost_at)}
    others = (OtherOutcome(name="died", outcome_kind="event", lower_is_better=True),) if death_as == OTHER else ()
    history, settings = prepare(past.stays.records | {"outcome": days} | columns, params, others)
    model, evaluation = fit_and_evaluate(history, settings)

    answers, risks = model.score(new.stays.features), replace(new.stays, costs=new.risks)
    ranked = new.stays if death_as == OTHER else replace(new.stays, costs=np.where(new.dies, np.inf, new.stays.costs))
    is_advised, has_limit = answers.choice >= 0, np.isfinite(answers.chosen_limit)
    deaths = true_differences(risks, answers.choice)[1]
    return {
        "population": name_of(draw),
        "death_as": death_as,
        **exceedance(ranked, answers),
        "advised_second": np.sum(answers.choice == 1),
        "without_limit": np.sum(is_advised & ~has_limit),
        "passable": has_limit.sum(),
        "stopped": float(not all(gate.is_passed for gate in other_gates(evaluation, settings))),
        "risk_covered": covers(evaluation.others[-1].difference, deaths),
    }
