"""The experiment on kinds of patient: who is told "clear", many sites, and the limits in the worst tenth."""

import numpy as np

from robustpol._experiments.fits import fit_once
from robustpol._experiments.measures import Measurement, exceedance, measure_advice, name_of, summarise
from robustpol._experiments.runner import MonteCarlo, Results
from robustpol._experiments.simulations import subgroups
from robustpol._experiments.simulations.population import Draw
from robustpol._experiments.simulations.published import fading_noise

TEST_PATIENTS = 10_000

HARMED: tuple[tuple[Draw, int, str], ...] = (
    (subgroups.harmed_flag, 2_000, "number"),
    (subgroups.harmed_top, 4_000, "number"),
    (subgroups.harmed_flag_event, 4_000, "event"),
    (subgroups.harmed_middle, 4_000, "number"),
    (subgroups.harmed_among_many, 2_000, "number"),
)
SITES = ((40, 3_000), (150, 3_000), (300, 10_000))


def reproduce(monte_carlo: MonteCarlo) -> Results:
    return Results(
        {
            "harmed": summarise(monte_carlo.measure(harmed, [(*own, 1.0) for own in HARMED]), ["population"]),
            "sites": summarise(monte_carlo.measure(many_sites, [(*own, 0.5) for own in SITES]), ["sites"]),
            "tenths": summarise(monte_carlo.measure(tenths, [(1.0,)]), ["tenth"]),
        }
    )


def harmed(draw: Draw, records: int, kind: str, rng: np.random.Generator) -> Measurement:
    past, new = draw(rng, records), draw(rng, TEST_PATIENTS)
    row = measure_advice(new, fit_once(past, outcome_kind=kind).score(new.features))
    wrong, best = row["called_clear"] - row["clear_and_right"], row["recommended"] - row["sent_to_worse"]
    return row | {"population": name_of(draw), "clear_and_wrong": wrong, "sent_to_best": best}


def many_sites(sites: int, records: int, rng: np.random.Generator) -> Measurement:
    everyone = subgroups.confounding_sites(sites, rng, records + TEST_PATIENTS)
    past, new = everyone.take(np.arange(records)), everyone.take(np.arange(records, len(everyone)))
    answers = fit_once(past).score(new.features)
    return {"sites": sites} | measure_advice(new, answers) | exceedance(new, answers)


def tenths(rng: np.random.Generator) -> list[Measurement]:
    past, new = fading_noise(rng, 2_000), fading_noise(rng, TEST_PATIENTS)
    answers, tenth = fit_once(past).score(new.features), (10 * new.features["z0"].to_numpy()).astype(int)
    return [{"tenth": k + 1} | exceedance(new, answers, tenth == k) for k in range(10)]
