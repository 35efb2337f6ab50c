"""The stress tests: the limit's coverage for each recommendation and group, and the policy's gain."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from robustpol._experiments.fits import Fitter
from robustpol._experiments.measures import Measurement, measure, summarise, tail_cost
from robustpol._experiments.runner import MonteCarlo, Results
from robustpol._experiments.simulations import stress
from robustpol._experiments.simulations.population import Draw

TEST_PATIENTS = 10_000


@dataclass(frozen=True)
class Scenario:
    """A population, and by name the arguments of each policy to try on it. Weights are learned unless ``is_known``."""

    draw: Draw
    variants: Mapping[str, Mapping[str, Any]] = field(default_factory=lambda: {"on-policy": {}})
    records: int = 3_000
    share_of_runs: float = 1.0
    shown_by: str | None = None


SCENARIOS = {
    "counter-example": Scenario(
        stress.counter_example,
        {
            "paper, true weights": {"method": "paper", "is_known": True, "outcome_range": (-30, 30)},
            "on-policy, true weights": {"is_known": True, "outcome_range": (-30, 30)},
            "on-policy": {"outcome_range": (-30, 30)},
        },
    ),
    "equal options": Scenario(stress.equal_options),
    "skewed costs": Scenario(stress.skewed_costs),
    "integer outcomes": Scenario(stress.integer_outcomes),
    "non-linear": Scenario(stress.non_linear, records=10_000, share_of_runs=1 / 4),
    "unequal groups": Scenario(
        stress.unequal_groups, {"no group": {}, "group = site": {"group": "site"}}, share_of_runs=1 / 2, shown_by="site"
    ),
    "hidden confounder": Scenario(
        stress.hidden_confounder,
        {"gamma = 1": {}, f"gamma = {stress.HIDDEN_GAMMA:g}": {"gamma": stress.HIDDEN_GAMMA}},
        share_of_runs=1 / 2,
    ),
}


def reproduce(monte_carlo: MonteCarlo) -> Results:
    tables = [run_scenario(name, scenario, monte_carlo) for name, scenario in SCENARIOS.items()]
    return Results({"guarantees": pd.concat(tables, ignore_index=True)})


def run_scenario(name: str, scenario: Scenario, monte_carlo: MonteCarlo) -> pd.DataFrame:
    runs = monte_carlo.repeat(name, partial(_run, scenario), scenario.share_of_runs)
    rows = [row | {"scenario": name} for run in runs for row in run]
    table = summarise(rows, ["scenario", "policy", "patients"])
    return table.dropna(subset="exceeded")


def _run(scenario: Scenario, rng: np.random.Generator) -> list[Measurement]:
    past, new = scenario.draw(rng, scenario.records), scenario.draw(rng, TEST_PATIENTS)
    rows = []
    for policy, params in scenario.variants.items():
        answers = Fitter(**params).answer(past, new)
        overall = measure(new, answers, policy=policy, patients="all")
        if new.quantiles is not None:
            before, best = (tail_cost(new, choice) for choice in (new.taken, new.best_choice))
            overall |= {"gain": before - overall["tail"], "possible_gain": before - best}
        subsets = {f"sent to {option}": answers.choice == option for option in range(new.costs.shape[1])}
        if scenario.shown_by:
            column = new.features[scenario.shown_by]
            subsets = {f"{column.name} {value}": (column == value).to_numpy() for value in sorted(set(column))}
        rows.append(overall)
        for patients, among in subsets.items():
            row = measure(new, answers, among, policy=policy, patients=patients) | {"tail": np.nan}
            rows.append(row if scenario.shown_by else row | {"cases": np.nan})
    return rows
