"""``robustpol reproduce``."""

from functools import partial
from pathlib import Path

from robustpol._cli.launch import run_spread
from robustpol._cli.terminal import print_table, say, showing_progress
from robustpol._core import UsageError
from robustpol._experiments import (
    MonteCarlo,
    acic,
    advice,
    bias,
    blood_pressure,
    confidence,
    dates,
    evaluation,
    events,
    follow_up,
    guarantees,
    harm,
    ihdp,
    ihdp_settings,
    monitoring,
    readable,
    rules_and_caps,
    times,
    trial,
    trial_outcomes,
    weekly,
    worst,
    wrong_weights,
)

_EXPERIMENTS = {
    "blood-pressure": blood_pressure,
    "ihdp": ihdp,
    "ihdp-settings": ihdp_settings,
    "guarantees": guarantees,
    "actg175": trial,
    "monitoring": monitoring,
    "evaluation": evaluation,
    "harm": harm,
    "advice": advice,
    "acic": acic,
    "events": events,
    "times": times,
    "worst": worst,
    "confidence": confidence,
    "trial": trial_outcomes,
    "rules": rules_and_caps,
    "dates": dates,
    "follow-up": follow_up,
    "bias": bias,
    "wrong-weights": wrong_weights,
    "weekly": weekly,
}
_DATA_FILES = {
    "ihdp": "ihdp_npci_1.csv",
    "ihdp-settings": "ihdp_npci_1.csv",
    "actg175": "ACTG175.txt",
    "acic": "x.csv",
    "trial": "indo_rct.csv, colon.csv or ACTG175.txt",
}


def run_experiment(
    name: str, data: Path | None, runs: int | None, folder: Path, seed: int, dask: str | None = None
) -> None:
    if name in _DATA_FILES and data is None:
        raise UsageError(f"{name} needs its data, which robustpol may not ship. Pass --data {_DATA_FILES[name]}.")
    if name not in _DATA_FILES and data is not None:
        raise UsageError(f"{name} simulates its own data. Leave out --data.")
    folder.mkdir(parents=True, exist_ok=True)
    with showing_progress():
        experiment = _EXPERIMENTS[name]
        work = partial(experiment.reproduce, *([data] if data else []), MonteCarlo(runs or experiment.RUNS, seed))
        results = run_spread("reproduce", name, dask, work)

    for title, table in results.tables.items():
        table.to_csv(folder / f"{title}.csv", index=False)
        shown = readable(table)
        say(title, "bold")
        print_table(list(shown.columns), shown.to_numpy().tolist())
        say()
    for title, figure in results.figures.items():
        figure.savefig(folder / f"{title}.png")
    say(f"Standard errors follow ±. {results.credit}".strip())
    say(f"Wrote the tables{' and figures' if results.figures else ''} to {folder}")
