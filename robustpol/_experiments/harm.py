"""How often the harm gate stops a policy that is harmful on purpose, and one that is harmless."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from robustpol._assessment import AipwEstimator, Comparison, evaluate, harm_gate, judge_harm
from robustpol._core import Ints
from robustpol._experiments.measures import ALPHA, Measurement
from robustpol._experiments.runner import MonteCarlo, Results
from robustpol._experiments.simulations import harmful
from robustpol._experiments.simulations.population import Population
from robustpol._policy import RobustPolicy, finish, fitting, prepare_history, train

RUNS = 50
RECORDS = 4_000
TRUTH_PATIENTS = 20_000

# A learned policy counts as harmless unless its true harm passes this many standard deviations of the outcome.
NEGLIGIBLE = 0.05

Draw = Callable[[np.random.Generator, int, bool], Population]


class Given(NamedTuple):
    """A policy that is not learned. ``choose`` takes the features."""

    kind: str
    name: str
    choose: Callable[[pd.DataFrame], Ints]


def _always(option: int, features: pd.DataFrame) -> Ints:
    return np.full(len(features), option)


def _by_z1(where_positive: int, features: pd.DataFrame) -> Ints:
    return np.where(features["z1"] > 0, where_positive, 1 - where_positive)


def _wrong_for_a_few(features: pd.DataFrame) -> Ints:
    return np.where(features["z2"] > 2.05, _by_z1(1, features), -1)


POLICIES: dict[Draw, list[Given]] = {
    harmful.wider_spread: [
        Given("harmful", "worse tail, same mean", partial(_always, 1)),
        Given("harmless", "better tail, same mean", partial(_always, 0)),
    ],
    harmful.same_tail: [Given("harmful", "worse mean, same tail", partial(_always, 1))],
    harmful.deaths: [
        Given("harmful", "more deaths, tied tail", partial(_always, 1)),
        Given("harmless", "fewer deaths, tied tail", partial(_always, 0)),
    ],
    harmful.crossing: [
        Given("harmful", "worse tail and mean", partial(_by_z1, 1)),
        Given("harmless", "better tail and mean", partial(_by_z1, 0)),
        # This shows what is how small a harm the gate begins to miss.
        Given("slightly harmful", "the worse option for 1 in 50", _wrong_for_a_few),
    ],
    harmful.trade_off: [
        Given("harmful", "worse tail, better mean", partial(_always, 1)),
        Given("harmless", "better tail, worse mean", partial(_always, 0)),
    ],
    harmful.no_effect: [Given("harmless", "no effect", partial(_by_z1, 1))],
}


def reproduce(monte_carlo: MonteCarlo) -> Results:
    rows = [
        row
        for number, draw in enumerate(POLICIES, 1)
        for pair in monte_carlo.repeat(f"population {number} of {len(POLICIES)}", partial(_both_designs, draw))
        for row in pair
    ]
    runs = pd.DataFrame(rows).sort_values("kind", kind="stable")
    by_policy = _summarise(runs, ["kind", "policy"], ["true_tail_harm", "true_mean_harm", "stopped_percent"])
    by_design = _summarise(runs.sort_values(["kind", "decisions", "better"]), ["kind", "decisions", "better"])
    return Results({"policies": by_policy, "designs": by_design})


def run(draw: Draw, is_confounded: bool, lower_is_better: bool, rng: np.random.Generator) -> list[Measurement]:
    """One history, on which the learned policy and the given ones are judged. Harm is in cost, and positive."""
    past, everyone = draw(rng, RECORDS, is_confounded), draw(rng, TRUTH_PATIENTS, is_confounded)
    settings = RobustPolicy(weights="logistic", lower_is_better=lower_is_better)._settings()
    draft = train(prepare_history(settings, past.features, past.taken, settings.sign * past.observed), settings)
    model, held_out = finish(draft), draft.calibration_part
    with fitting():
        comparison = Comparison(AipwEstimator.of(draft, held_out, draft.fitting_part), settings.sign)
    practice = comparison.value("past practice", np.full(len(held_out), -1))

    def measure(kind: str, policy: str, choice: Ints, is_passed: bool) -> Measurement:
        costs, usual = everyone.cost_of(choice), everyone.observed
        return {
            "kind": kind,
            "policy": policy,
            "decisions": "confounded" if is_confounded else "randomised",
            "better": "lower" if lower_is_better else "higher",
            "true_tail_harm": np.quantile(costs, 1 - ALPHA) - np.quantile(usual, 1 - ALPHA),
            "true_mean_harm": costs.mean() - usual.mean(),
            "stopped_percent": 0.0 if is_passed else 100.0,
        }

    rows = []
    for kind, name, choose in POLICIES[draw]:
        gate = judge_harm(comparison.value("learned", choose(held_out.features)), practice, settings)
        rows.append(measure(kind, name, choose(everyone.features), gate.is_passed))
    gate, name = harm_gate(evaluate(draft, model), settings), f"learned: {draw.__name__.replace('_', ' ')}"
    learned = measure("harmless", name, model.score(everyone.features).choice, gate.is_passed)
    tail, mean = (learned[f"true_{part}_harm"] / everyone.observed.std() for part in ("tail", "mean"))
    if tail > NEGLIGIBLE or (mean > NEGLIGIBLE and tail > -NEGLIGIBLE):
        learned["kind"] = "harmful"
    return [*rows, learned]


def _both_designs(draw: Draw, rng: np.random.Generator) -> list[Measurement]:
    """A randomised history and a confounded one, each with its own patients. A coin gives their directions."""
    rng = rng.spawn(len(POLICIES))[list(POLICIES).index(draw)]
    heads = bool(rng.integers(2))
    return run(draw, False, heads, rng) + run(draw, True, not heads, rng)


def _summarise(runs: pd.DataFrame, by: list[str], figures: list[str] | None = None) -> pd.DataFrame:
    groups = runs.groupby(by, sort=False)
    table = groups.size().rename("judged").to_frame()
    for name in figures or ["stopped_percent"]:
        table[name], table[f"{name}_se"] = groups[name].mean(), groups[name].sem()
    return table.reset_index()
