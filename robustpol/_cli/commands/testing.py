"""The commands that put the method to the test."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from robustpol._cli.commands.arguments import Dask, StudyFile
from robustpol._experiments import EXPERIMENTS


def backtest(
    study: StudyFile,
    periods: Annotated[int, typer.Option(min=1, max=60, help="At most this many periods are judged.")] = 4,
    time_unit: Annotated[
        Literal["hours", "days", "weeks", "months", "years"] | None,
        typer.Option(help="The unit of a time outcome, if not as guessed."),
    ] = None,
    output_format: Annotated[Literal["table", "json"], typer.Option("--format", help="How to print it.")] = "table",
    dask: Dask = None,
) -> None:
    """Replay the history period by period, and write backtest.html. Changes nothing that is live."""
    from robustpol._cli.backtest import run_backtest

    run_backtest(study, periods, time_unit, output_format, dask)


def reproduce(
    experiment: Annotated[
        Literal[tuple(EXPERIMENTS)],  # type: ignore[valid-type]
        typer.Argument(help="The paper's two studies, then the project's own checks."),
    ],
    data: Annotated[
        Path | None, typer.Option(exists=True, dir_okay=False, help="The data file, if it needs one.")
    ] = None,
    runs: Annotated[int | None, typer.Option(min=1, help="Monte Carlo runs; fewer is quicker.")] = None,
    output: Annotated[Path | None, typer.Option(help="Where to write; results/EXPERIMENT by default.")] = None,
    seed: Annotated[int, typer.Option(min=0, help="Seeds the simulated data.")] = 0,
    dask: Dask = None,
) -> None:
    """Run an experiment, and write its tables and figures."""
    from robustpol._cli.reproduce import run_experiment

    run_experiment(experiment, data, runs, output or Path("results") / experiment, seed, dask)
