"""The experiment on the choice of option: its accuracy, its stability, and how well close calls are told."""

import numpy as np

from robustpol._experiments.fits import Fitter, fit_once
from robustpol._experiments.measures import Measurement, exceedance, measure_advice, name_of, summarise
from robustpol._experiments.runner import MonteCarlo, Results
from robustpol._experiments.simulations import choices, stress
from robustpol._experiments.simulations.population import Draw, Population
from robustpol._policy import Answers

RECORDS = 4_000
TEST_PATIENTS = 10_000


ONE_BETTER_OPTION: tuple[Draw, ...] = (
    choices.small_effect,
    choices.ties_at_the_top,
    choices.ties_at_zero,
    choices.death,
    choices.three_on_steps,
    choices.four_on_waves,
    choices.four_bills,
    choices.three_spreads,
    choices.three_capped_stays,
    choices.four_readmissions,
)
CLOSE_CALLS = ((choices.no_difference, RECORDS), (stress.equal_options, RECORDS), (stress.non_linear, 10_000))


def reproduce(monte_carlo: MonteCarlo) -> Results:
    chosen = monte_carlo.measure(choose, [(draw, 1.0) for draw in ONE_BETTER_OPTION])
    told = monte_carlo.measure(tell_close_calls, [(draw, records, 1.0) for draw, records in CLOSE_CALLS])
    return Results(
        {"choice": summarise(chosen, ["population"]), "close-calls": summarise(told, ["population", "policy"])}
    )


def choose(draw: Draw, rng: np.random.Generator, weights: str = "auto") -> Measurement:
    """The advice from one history, and how much of it changes when that history grows by 1%."""
    grown, new = draw(rng, RECORDS + RECORDS // 100), draw(rng, TEST_PATIENTS)
    histories = (grown.take(np.arange(RECORDS)), grown)
    first, second = (fit_once(past, weights=weights).score(new.features) for past in histories)
    return _judge(new, first, population=name_of(draw)) | {"changed": np.mean(first.choice != second.choice)}


def tell_close_calls(draw: Draw, records: int, rng: np.random.Generator, weights: str = "auto") -> list[Measurement]:
    past, new, fitter = draw(rng, records), draw(rng, TEST_PATIENTS), Fitter(weights=weights)
    return [
        _judge(new, fitter.answer(past, new, only_clear=only_clear), population=name_of(draw), policy=policy)
        for policy, only_clear in (("all advice", False), ("only_clear", True))
    ]


def _judge(patients: Population, answers: Answers, **labels: str) -> Measurement:
    return labels | exceedance(patients, answers) | measure_advice(patients, answers)
