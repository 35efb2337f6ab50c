"""The experiment on constrained policies: compliance with rules and caps, coverage by option, and the gain won."""

from typing import Any

import numpy as np
from scipy.optimize import minimize

from robustpol._core import Floats
from robustpol._experiments.measures import Measurement, name_of, summarise
from robustpol._experiments.practice import Draw, Trial
from robustpol._experiments.runner import MonteCarlo, Results
from robustpol._experiments.simulations import practice
from robustpol._policy import build_model

RECORDS = 6_000

# Option 0 never has a cap. The last entry holds the kinds of outcome.
SCENARIOS: tuple[tuple[Draw, dict[int, float], tuple[str, ...]], ...] = (
    (practice.one_scarce, {1: 0.2}, tuple(practice.SETTINGS)),
    (practice.two_scarce, {1: 0.15, 2: 0.3}, ("number",)),
    (practice.equal_gains, {1: 0.3}, ("number",)),
    (practice.contraindicated, {}, tuple(practice.SETTINGS)),
    (practice.contraindicated, {1: 0.2}, ("number",)),
)


def reproduce(monte_carlo: MonteCarlo) -> Results:
    rows = monte_carlo.measure(run, [(draw, caps, kind, 1.0) for draw, caps, kinds in SCENARIOS for kind in kinds])
    labels = ["population", "caps", "kind"]
    overall = summarise([row for row in rows if "option" not in row], labels)
    by_option = summarise([row for row in rows if "option" in row], [*labels, "option"])
    return Results({"rules": overall, "by-option": by_option})


def run(draw: Draw, caps: dict[int, float], kind: str, rng: np.random.Generator, **params: Any) -> list[Measurement]:
    """One history's measures, overall and then by option. The gain is in the true mean, over option 0 for all."""
    trial = Trial.of(draw, kind, RECORDS, rng)
    model = build_model(*trial.prepare(params | {"max_share": caps}))
    answers, means = model.score(trial.new.features, allowed=trial.practice.rules), trial.new.standing
    assert means is not None
    allowed = np.ones(means.shape, dtype=bool) if trial.practice.allowed is None else trial.practice.allowed
    own, gains = (np.arange(len(means)), answers.choice.clip(min=0)), means[:, :1] - means
    shares = [np.mean(answers.choice == option) for option in range(means.shape[1])]
    labels = {"population": name_of(draw), "caps": ", ".join(f"{cap:.0%}" for cap in caps.values()), "kind": kind}
    overall = {
        "forbidden": np.sum(~allowed[own] & (answers.choice >= 0)),
        "cap_missed": float(any(abs(shares[option] - cap) > 0.02 for option, cap in caps.items())) if caps else np.nan,
        "gain": gains[own].mean(),
        "possible_gain": _best_gain(np.where(allowed, gains, -np.inf)[allowed.any(axis=1)], caps, len(means)),
    }
    by_option = [
        labels | {"option": option, "share_of_patients": share} | trial.judge(answers, answers.choice == option)
        for option, share in enumerate(shares)
    ]
    return [labels | trial.judge(answers) | overall, *(row | {"cases": np.nan} for row in by_option)]


def _best_gain(gains: Floats, caps: dict[int, float], patients: int) -> float:
    """The best gain under the caps, from the Lagrangian dual, which is an upper bound at any prices."""

    def bound(own: Floats) -> float:
        prices = np.zeros(gains.shape[1])
        prices[list(caps)] = np.abs(own)
        return float((gains - prices).max(axis=1).sum() / patients + np.abs(own) @ list(caps.values()))

    start = np.array([np.quantile(gains[:, option].clip(min=0), 1 - cap) for option, cap in caps.items()])
    return float(minimize(bound, start, method="Nelder-Mead").fun) if caps else bound(start)
