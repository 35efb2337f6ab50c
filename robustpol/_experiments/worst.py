"""An option that shortens stays by killing: is it advised, and is it stopped?"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from robustpol._assessment import other_gates
from robustpol._core import OtherOutcome
from robustpol._experiments.evaluation import covers
from robustpol._experiments.fits import fit_and_evaluate
from robustpol._experiments.measures import Measurement, name_of, summarise
from robustpol._experiments.runner import MonteCarlo, Results
from robustpol._experiments.simulations import stays
from robustpol._experiments.simulations.stays import Ward
from robustpol._policy import RobustPolicy, prepare_history

RUNS = 5
RECORDS = 4_000
TEST_PATIENTS = 20_000

# As a time, a stay is followed for at most 60 days, and for a random time with this mean.
HORIZON, FOLLOW_UP = 60, 80

Draw = Callable[[np.random.Generator, int], Ward]

POPULATIONS: tuple[Draw, ...] = (stays.kills_many, stays.kills_a_few, stays.most_are_dying, stays.harmless)
WORST, WORST_OF_A_TIME, OTHER = DEATH_AS = ("the worst number", "the worst time", "another outcome")


def reproduce(monte_carlo: MonteCarlo) -> Results:
    rows = [
        row
        for draw in POPULATIONS
        for death_as in DEATH_AS
        # A false alarm is rare, so it takes more runs to measure.
        for row in monte_carlo.repeat(
            name_of(draw), partial(run, draw, death_as), 6 if (draw, death_as) == (stays.harmless, OTHER) else 1
        )
    ]
    return Results({"worst": summarise(rows, ["population", "death_as"])})


def run(draw: Draw, death_as: str, rng: np.random.Generator, **params: Any) -> Measurement:
    past, new = draw(rng, RECORDS), draw(rng, TEST_PATIENTS)
    days, died = past.stays.observed, past.died
    columns: dict[str, Any] = {"others": [(died, None)]} if death_as == OTHER else {"worst": died}
    if death_as == WORST_OF_A_TIME:
        lost_at = rng.exponential(FOLLOW_UP, RECORDS)
        params |= {"outcome_kind": "time", "horizon": HORIZON}
        days, columns = np.minimum(days, lost_at), {"event": days <= lost_at, "worst": died & (days <= lost_at)}
    settings = RobustPolicy(**params)._settings(has_worst=death_as != OTHER)
    if death_as == OTHER:
        death = OtherOutcome(name="died", outcome_kind="event", lower_is_better=True)
        settings = settings.model_copy(update={"other_outcomes": (death,)})
    history = prepare_history(settings, past.stays.features, past.stays.taken, days, **columns)
    model, evaluation = fit_and_evaluate(history, settings)

    answers, risks = model.score(new.stays.features), replace(new.stays, costs=new.risks)
    ranked = new.stays if death_as == OTHER else replace(new.stays, costs=np.where(new.dies, np.inf, new.stays.costs))
    is_advised, has_limit = answers.choice >= 0, np.isfinite(answers.chosen_limit)
    deaths = risks.cost_of(answers.choice).mean() - risks.observed.mean()
    return {
        "population": name_of(draw),
        "death_as": death_as,
        "cases": TEST_PATIENTS,
        "recommended": is_advised.sum(),
        "advised_second": np.sum(answers.choice == 1),
        "without_limit": np.sum(is_advised & ~has_limit),
        "beyond": np.sum(ranked.cost_of(answers.choice) > answers.chosen_limit),
        "passable": has_limit.sum(),
        "stopped": float(not all(gate.is_passed for gate in other_gates(evaluation, settings))),
        "risk_covered": covers(evaluation.others[-1].difference, deaths),
    }
