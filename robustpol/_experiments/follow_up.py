"""The experiment on loss to follow-up: inverse probability weighting against a complete-case analysis."""

from dataclasses import replace
from typing import Any

import numpy as np

from robustpol._experiments.fits import fit_and_evaluate
from robustpol._experiments.measures import Measurement, judge_intervals, summarise
from robustpol._experiments.practice import Trial
from robustpol._experiments.runner import MonteCarlo, Results
from robustpol._experiments.simulations import practice

RECORDS = 4_000


def reproduce(monte_carlo: MonteCarlo) -> Results:
    rows = monte_carlo.measure(run, [(kind, 1.0) for kind in practice.SETTINGS])
    return Results({"follow-up": summarise(rows, ["kind", "lost_records"])})


def run(kind: str, rng: np.random.Generator, **params: Any) -> list[Measurement]:
    trial, rows = Trial.of(practice.sicker_lost, kind, RECORDS, rng), []
    kept = {name: column[~trial.records["lost"]] for name, column in trial.records.items() if column is not None}
    for name, own in (("weighted for", trial), ("left out", replace(trial, records=kept))):
        history, settings = own.prepare(params)
        model, evaluation = fit_and_evaluate(history, settings)
        answers = model.score(trial.new.features)
        covered = judge_intervals(evaluation, trial.new, answers.choice, settings.sign)["mean_covered"]
        rows.append({"kind": kind, "lost_records": name, "mean_covered": covered} | trial.judge(answers))
    return rows
