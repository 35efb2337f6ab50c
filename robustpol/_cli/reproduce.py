"""``robustpol reproduce``."""

from functools import partial
from pathlib import Path

from robustpol._cli.launch import run_spread
from robustpol._cli.terminal import print_table, say, showing_progress
from robustpol._core import UsageError
from robustpol._experiments import EXPERIMENTS, readable


def run_experiment(
    name: str, data: Path | None, runs: int | None, folder: Path, seed: int, dask: str | None = None
) -> None:
    experiment = EXPERIMENTS[name]
    if experiment.data and data is None:
        raise UsageError(f"{name} needs its data, which robustpol may not ship. Pass --data {experiment.data}.")
    if not experiment.data and data is not None:
        raise UsageError(f"{name} simulates its own data. Leave out --data.")
    folder.mkdir(parents=True, exist_ok=True)
    with showing_progress():
        results = run_spread("reproduce", name, dask, partial(experiment.reproduce, data, runs, seed))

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
