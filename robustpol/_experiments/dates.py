"""The experiment on drift and change points: the same records, fitted with and without ``decided_at``."""

from dataclasses import replace
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from robustpol._experiments.fits import fit_and_evaluate
from robustpol._experiments.measures import ALPHA, Measurement, name_of, summarise
from robustpol._experiments.practice import Draw, Trial
from robustpol._experiments.runner import MonteCarlo, Results
from robustpol._experiments.simulations import practice
from robustpol._policy import build_model

RECORDS = 6_000

EVERY_KIND = tuple(practice.SETTINGS)
SCENARIOS: tuple[tuple[Draw, tuple[str, ...]], ...] = (
    (practice.spreading_technique, EVERY_KIND),
    (practice.large_break, EVERY_KIND),
    (practice.no_change, EVERY_KIND),
    (practice.small_break, ("number",)),
    (practice.break_in_spread, ("number",)),
    (practice.worsening, ("number",)),
)


def reproduce(monte_carlo: MonteCarlo) -> Results:
    scenarios = [(draw, kind, _share_of_runs(draw, kind)) for draw, kinds in SCENARIOS for kind in kinds]
    return Results({"dates": summarise(monte_carlo.measure(run, scenarios), ["population", "kind", "dates"])})


def _share_of_runs(draw: Draw, kind: str) -> float:
    """A scenario's share of the runs. It is largest after a break, where few records are left and luck matters most."""
    return 1.0 if (draw, kind) == (practice.large_break, "number") else 0.5 if kind == "number" else 0.3


def run(draw: Draw, kind: str, rng: np.random.Generator, **params: Any) -> list[Measurement]:
    """One history with and without dates. ``looser`` is the dates' rise in the mean limit, in standard deviations."""
    trial = Trial.of(draw, kind, RECORDS, rng)
    dated, evaluation = fit_and_evaluate(*trial.prepare(params))
    undated = build_model(*trial.prepare(params, decided_at=None))
    answers = [model.score(trial.new.features) for model in (dated, undated)]
    # A number's options are ranked by their tails, in which the spread has a part.
    tails = trial.practice.severity + NormalDist().inv_cdf(1 - ALPHA) * trial.practice.spread
    ranked = replace(trial.new, standing=tails) if kind == "number" else trial.new
    labels = {"population": name_of(draw), "kind": kind}
    rows = [
        labels | {"dates": name, "sent_to_worse": ranked.is_worse(own.choice).sum()} | trial.judge(own)
        for name, own in zip(("used", "ignored"), answers, strict=True)
    ]
    assert dated.checks.window
    rise = dated.blueprint.settings.sign * pd.Series(answers[0].chosen_limit - answers[1].chosen_limit).mean()
    rows[0] |= {
        "records_kept": dated.checks.window.records / RECORDS,
        "looser": rise / trial.new.observed.std(),
        "gain_claimed_for_second": float(any(v.option == "1" and v.verdict == "gain" for v in evaluation.policies)),
    }
    return rows
