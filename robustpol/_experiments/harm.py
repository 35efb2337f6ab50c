"""The power and the false-alarm rate of the harm gate, on policies whose true harm is known."""

from collections.abc import Callable
from functools import partial
from operator import itemgetter
from typing import NamedTuple

import numpy as np
import pandas as pd

from robustpol._assessment import AipwEstimator, Comparison, evaluate, harm_gate, judge_harm
from robustpol._core import Ints
from robustpol._experiments.fits import prepare
from robustpol._experiments.measures import Measurement, name_of, summarise, true_differences
from robustpol._experiments.runner import MonteCarlo, Results
from robustpol._experiments.simulations import harmful
from robustpol._experiments.simulations.population import Population
from robustpol._policy import finish, fitting, train

RECORDS = 4_000
TRUTH_PATIENTS = 20_000

# A learned policy counts as harmless unless its true harm exceeds this many standard deviations of the outcome.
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
        # This shows how small a harm the gate begins to miss.
        Given("slightly harmful", "the worse option for 1 in 50", _wrong_for_a_few),
    ],
    harmful.trade_off: [
        Given("harmful", "worse tail, better mean", partial(_always, 1)),
        Given("harmless", "better tail, worse mean", partial(_always, 0)),
    ],
    harmful.no_effect: [Given("harmless", "no effect", partial(_by_z1, 1))],
}


def reproduce(monte_carlo: MonteCarlo) -> Results:
    rows = monte_carlo.measure(_both_designs, [(draw, 1.0) for draw in POLICIES])
    designs = ["kind", "decisions", "better"]
    by_policy = summarise(sorted(rows, key=itemgetter("kind")), ["kind", "policy"])
    by_design = summarise(sorted(rows, key=itemgetter(*designs)), designs).filter(regex="^(?!true_)")
    tables = {"policies": by_policy, "designs": by_design}
    return Results({title: table.rename(columns={"runs": "judged"}) for title, table in tables.items()})


def run(draw: Draw, is_confounded: bool, lower_is_better: bool, rng: np.random.Generator) -> list[Measurement]:
    """One history, on which the learned policy and the given ones are judged. Harm is in cost, and positive."""
    past, everyone = draw(rng, RECORDS, is_confounded), draw(rng, TRUTH_PATIENTS, is_confounded)
    records = past.records | {"outcome": past.observed if lower_is_better else -past.observed}
    history, settings = prepare(records, {"weights": "logistic", "lower_is_better": lower_is_better})
    trained = train(history, settings)
    model, held_out = finish(trained), history
    with fitting():
        comparison = Comparison(AipwEstimator.of(trained), settings.sign)
    practice = comparison.value("past practice", np.full(len(held_out), -1))

    def measure(kind: str, policy: str, choice: Ints, is_passed: bool) -> Measurement:
        tail, mean = true_differences(everyone, choice)
        return {
            "kind": kind,
            "policy": policy,
            "decisions": "confounded" if is_confounded else "randomised",
            "better": "lower" if lower_is_better else "higher",
            "true_tail_harm": tail,
            "true_mean_harm": mean,
            "stopped_percent": 0.0 if is_passed else 100.0,
        }

    rows = []
    for kind, name, choose in POLICIES[draw]:
        gate = judge_harm(comparison.value("learned", choose(held_out.features)), practice, settings)
        rows.append(measure(kind, name, choose(everyone.features), gate.is_passed))
    gate, name = harm_gate(evaluate(trained, model), settings), f"learned: {name_of(draw)}"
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
