"""``fit`` and ``decide`` against EconML's causal forest, on the data of ACIC 2016: their time, and their advice."""

import os
import statistics
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor

from benchmarks.bench import Bench, Figure, seconds
from robustpol import RobustPolicy
from robustpol._core.arrays import Ints
from robustpol._experiments import acic
from robustpol._experiments.simulations.population import Population

# Not the seed of `robustpol reproduce acic`, so that the two judge different splits.
SEED = 2016


def measure(bench: Bench) -> Iterator[Figure]:
    folder = Path(os.environ.get("ROBUSTPOL_TEST_DATA", Path(__file__).parents[2] / "shared" / "data")) / "acic2016"
    if not folder.is_dir():
        yield Figure("ACIC 2016", "not run: set ROBUSTPOL_TEST_DATA to a folder that holds acic2016")
        return
    rng = np.random.default_rng(SEED)
    splits = [acic.split(everyone, rng) for everyone in acic.read(folder / "x.csv").values()]
    # The first contest pays for the imports, and is not counted.
    times, gains = zip(*[_contest(past, new) for past, new in (splits[0], *splits)][1:], strict=True)

    ours, theirs = map(statistics.mean, zip(*times, strict=True))
    measured = f"{ours:.1f} s; the forest {theirs:.1f} s: **{ours / theirs:.2f}×**"
    yield Figure("`fit` and `decide` on ACIC 2016", measured, "at most 1.5×", ours <= 1.5 * theirs)
    for patients in gains[0]:
        ours, theirs = np.mean([shares[patients] for shares in gains], axis=0)
        measured = f"**{ours:.1%}**; the forest {theirs:.1%}"
        yield Figure(
            f"Share of the possible gain won; patients: {patients}", measured, "within 2 points", ours >= theirs - 0.02
        )


def _contest(past: Population, new: Population) -> tuple[list[float], dict[str, list[float]]]:
    """Our seconds and the forest's, and by kind of patient, the share of the gain that each wins."""
    policy, choices = RobustPolicy(), []
    times = [
        seconds(lambda: choices.append(_ours(policy, past, new))),
        seconds(lambda: choices.append(_forests(past, new))),
    ]
    subsets = acic.subsets(policy._model, new)
    return times, {name: [acic.gain_won(new, choice, among) for choice in choices] for name, among in subsets.items()}


def _ours(policy: RobustPolicy, past: Population, new: Population) -> Ints:
    decided = policy.fit(past.features, past.taken, past.observed).decide(new.features)
    return np.array([-1 if option is None else option for option in decided["decision"]])


def _forests(past: Population, new: Population) -> Ints:
    from econml.dml import CausalForestDML

    design = pd.get_dummies(pd.concat([past.features, new.features])).to_numpy(dtype=np.float64)
    forest = CausalForestDML(
        model_y=HistGradientBoostingRegressor(),
        model_t=HistGradientBoostingClassifier(),
        discrete_treatment=True,
        random_state=0,
    )
    forest.fit(past.observed, past.taken, X=design[: len(past)])
    return np.asarray(forest.effect(design[len(past) :]) < 0, dtype=np.intp)
