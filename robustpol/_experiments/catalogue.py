"""The list of experiments. The command line reads it at every start, so it imports no experiment until one runs."""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from robustpol._experiments.runner import Results


class Experiment(NamedTuple):
    """A module of this package with a function ``reproduce``, its default number of runs, and any file it needs."""

    module: str
    runs: int
    data: str | None = None

    def reproduce(self, data: Path | None, runs: int | None, seed: int) -> "Results":
        from robustpol._experiments.runner import MonteCarlo

        module = import_module(f"{__package__}.{self.module}")
        results: Results = module.reproduce(*([data] if data else []), MonteCarlo(runs or self.runs, seed))
        return results


EXPERIMENTS = {
    "blood-pressure": Experiment("blood_pressure", runs=300),
    "ihdp": Experiment("ihdp", runs=500, data="ihdp_npci_1.csv"),
    "ihdp-settings": Experiment("ihdp_settings", runs=200, data="ihdp_npci_1.csv"),
    "guarantees": Experiment("guarantees", runs=60),
    "advice": Experiment("advice", runs=20),
    "learning": Experiment("learning", runs=20),
    "subgroups": Experiment("subgroups", runs=12),
    "seeds": Experiment("seeds", runs=8, data="rhc.csv"),
    "acic": Experiment("acic", runs=4, data="x.csv"),
    "actg175": Experiment("trial", runs=60, data="ACTG175.txt"),
    "monitoring": Experiment("monitoring", runs=100),
    "evaluation": Experiment("evaluation", runs=200),
    "comparisons": Experiment("comparisons", runs=60),
    "harm": Experiment("harm", runs=50),
    "events": Experiment("events", runs=10),
    "times": Experiment("times", runs=10),
    "worst": Experiment("worst", runs=5),
    "confidence": Experiment("confidence", runs=200),
    "trial": Experiment("trial_outcomes", runs=30, data="indo_rct.csv, colon.csv or ACTG175.txt"),
    "rules": Experiment("rules_and_caps", runs=5),
    "dates": Experiment("dates", runs=20),
    "follow-up": Experiment("follow_up", runs=15),
    "bias": Experiment("bias", runs=40),
    "target-trial": Experiment("target_trial", runs=100),
    "pilots": Experiment("pilots", runs=20),
    "wrong-weights": Experiment("wrong_weights", runs=400),
    "weekly": Experiment("weekly", runs=100),
}
