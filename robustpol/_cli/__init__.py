"""The command line. Each command imports its work when it runs, so that ``--help`` is quick."""

import atexit
import gc
import io
import os
import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

from robustpol._base.errors import RobustpolError

app = typer.Typer(
    help="Recommend the option with the lowest tail cost, with a certified limit, from past records.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)

StudyFile = Annotated[Path, typer.Argument(metavar="STUDY", help="The study file.", show_default=False)]
Verbose = Annotated[bool, typer.Option("--verbose", "-v", help="Show Prefect's log.")]
Rescore = Annotated[bool, typer.Option("--rescore", help="Score all cases again, not only new and changed ones.")]
Reason = Annotated[str | None, typer.Option(help="Why, for the audit trail.")]
RequiredReason = Annotated[str, typer.Option(help="Why, for the audit trail.", show_default=False)]


def _print_version(is_asked: bool) -> None:
    if is_asked:
        from importlib.metadata import version

        print(f"robustpol {version('robustpol')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Show the version.")] = False,
) -> None:
    pass


@app.command()
def demo(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to write the study.")] = Path("demo"),
    verbose: Verbose = False,
) -> None:
    """Write a simulated hospital's study, run it and show its decisions."""
    from robustpol._cli.demo import run_demo

    run_demo(folder, verbose)


@app.command()
def init(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", exists=True, dir_okay=False, help="An extract of past records.")
    ],
    decision: Annotated[str, typer.Option(help="The column of the option taken.")],
    outcome: Annotated[str, typer.Option(help="The column of the outcome: a number, an event or a time.")],
    record_id: Annotated[str | None, typer.Option("--id", help="The column of the record's id.")] = None,
    higher_is_better: Annotated[bool, typer.Option("--higher-is-better", help="As for days survived.")] = False,
    study: Annotated[Path, typer.Option(help="The study file to write.")] = Path("study.toml"),
    sheet: Annotated[str | None, typer.Option(help="The sheet, where several fit.")] = None,
    encoding: Annotated[str | None, typer.Option(help="The text encoding, if not Unicode or Windows-1252.")] = None,
    outcome_kind: Annotated[
        Literal["number", "event", "time"] | None, typer.Option(help="The kind of outcome, if not as guessed.")
    ] = None,
    event: Annotated[str | None, typer.Option(help="For a time: the column that says how it ended.")] = None,
    event_value: Annotated[
        list[str] | None, typer.Option(help="A label that means the event. Repeat for more.")
    ] = None,
    horizon: Annotated[float | None, typer.Option(min=1e-9, help="For a time: nothing later counts.")] = None,
) -> None:
    """Draft a study file from your own extract."""
    from robustpol._cli.init import Request, draft_study, reading_from
    from robustpol._drafts.outcome import Wishes

    wishes, reading = Wishes(outcome_kind, event, tuple(event_value or ()), horizon), reading_from(sheet, encoding)
    draft_study(Request(file, decision, outcome, record_id, higher_is_better, study, reading, wishes))


@app.command()
def check(study: StudyFile) -> None:
    """Read and validate the sources, and show how they are understood. Writes nothing."""
    from robustpol._cli.check import run_check

    run_check(study)


@app.command()
def run(study: StudyFile, rescore: Rescore = False, verbose: Verbose = False) -> None:
    """Run the whole pipeline once: ingest, validate, train, score and publish."""
    from robustpol._cli.launch import run_and_summarise

    run_and_summarise("refresh", study, rescore, verbose)


@app.command()
def score(study: StudyFile, rescore: Rescore = False, verbose: Verbose = False) -> None:
    """Score new cases with the live model."""
    from robustpol._cli.launch import run_and_summarise

    run_and_summarise("score", study, rescore, verbose)


@app.command()
def backtest(
    study: StudyFile,
    periods: Annotated[int, typer.Option(min=1, max=60, help="At most this many periods are judged.")] = 4,
    time_unit: Annotated[
        Literal["hours", "days", "weeks", "months", "years"] | None,
        typer.Option(help="The unit of a time outcome, if not as guessed."),
    ] = None,
    output_format: Annotated[Literal["table", "json"], typer.Option("--format", help="How to print it.")] = "table",
) -> None:
    """Replay the history period by period, and write backtest.html. Changes nothing that is live."""
    from robustpol._cli.backtest import run_backtest

    run_backtest(study, periods, time_unit, output_format)


@app.command()
def sql(
    study: StudyFile,
    query: Annotated[str, typer.Argument(metavar="QUERY", help="For example: SELECT * FROM decisions")],
    output_format: Annotated[
        Literal["table", "csv", "json"], typer.Option("--format", help="How to print it.")
    ] = "table",
) -> None:
    """Query the published warehouse."""
    from robustpol._cli.query import run_query

    run_query(study, query, output_format)


@app.command()
def serve(
    studies: Annotated[list[Path], typer.Argument(metavar="STUDY...", help="The study files.", show_default=False)],
    port: Annotated[int, typer.Option(min=1, max=65535, help="The port, on 127.0.0.1.")] = 4200,
    verbose: Verbose = False,
) -> None:
    """Start a Prefect server with its UI, and run the studies on their schedules."""
    from robustpol._cli.serve import run_server

    run_server(studies, port, verbose)


@app.command()
def health(study: StudyFile) -> None:
    """Exit with 0 only if every flow's last run succeeded, none is overdue, and no alarm stands."""
    from robustpol._cli.terminal import say
    from robustpol._pipeline.health import find_problems
    from robustpol._study.loading import load_study

    problems = find_problems(load_study(study))
    say("\n".join(problems) or "All is well.")
    raise typer.Exit(1 if problems else 0)


@app.command()
def models(study: StudyFile) -> None:
    """List the model versions, and who made which one live."""
    from robustpol._cli.registry import list_models

    list_models(study)


@app.command()
def promote(
    study: StudyFile,
    version: Annotated[str, typer.Argument(metavar="VERSION", help="As `models` lists it, such as v3.")],
    reason: Reason = None,
    force: Annotated[bool, typer.Option("--force", help="Overrule failed gates. Needs --reason.")] = False,
) -> None:
    """Make a model version the live one."""
    from robustpol._cli.registry import run_promote

    run_promote(study, version, reason, force)


@app.command()
def rollback(study: StudyFile, reason: Reason = None) -> None:
    """Go back to the model that was live before, and hold it until the next promote."""
    from robustpol._cli.registry import run_rollback

    run_rollback(study, reason)


@app.command()
def retract(
    study: StudyFile,
    source: Annotated[str, typer.Argument(metavar="SOURCE", help="As in the deliveries view.")],
    reason: RequiredReason,
    run_id: Annotated[
        str | None, typer.Option("--run", help="Take the delivery of this run_id, and not the source's latest.")
    ] = None,
    is_all: Annotated[bool, typer.Option("--all", help="Take every delivery of the source.")] = False,
) -> None:
    """Take a delivery out, as if it had never come."""
    from robustpol._cli.removal import run_retract

    run_retract(study, source, reason, run_id, is_all)


@app.command()
def erase(
    study: StudyFile,
    ids: Annotated[list[str], typer.Argument(metavar="ID...", help="Ids of records, cases or patients.")],
    reason: RequiredReason,
    meaning: Annotated[
        Literal["record", "patient"] | None,
        typer.Option("--as", help="What the ids are, where patients and records share numbers."),
    ] = None,
) -> None:
    """Remove records, cases or patients for good."""
    from robustpol._cli.removal import run_erase

    run_erase(study, ids, reason, meaning)


@app.command()
def report(study: StudyFile) -> None:
    """Write report.html again from the published warehouse."""
    from robustpol._cli.explain import run_report

    run_report(study)


@app.command()
def explain(
    study: StudyFile,
    case_id: Annotated[str, typer.Argument(metavar="CASE_ID", help="As in the decisions view.")],
    output_format: Annotated[Literal["text", "json"], typer.Option("--format", help="How to print it.")] = "text",
) -> None:
    """Show the basis of one decision."""
    from robustpol._cli.explain import run_explain

    run_explain(study, case_id, output_format)


@app.command()
def reproduce(
    experiment: Annotated[
        Literal[
            "blood-pressure",
            "ihdp",
            "ihdp-settings",
            "guarantees",
            "advice",
            "acic",
            "actg175",
            "monitoring",
            "evaluation",
            "harm",
            "events",
            "times",
            "worst",
            "confidence",
            "trial",
            "rules",
            "dates",
            "follow-up",
            "bias",
            "wrong-weights",
        ],
        typer.Argument(help="The paper's two studies, then the project's own checks."),
    ],
    data: Annotated[
        Path | None, typer.Option(exists=True, dir_okay=False, help="The data file, if it needs one.")
    ] = None,
    runs: Annotated[int | None, typer.Option(min=1, help="Monte Carlo runs; fewer is quicker.")] = None,
    output: Annotated[Path | None, typer.Option(help="Where to write; results/EXPERIMENT by default.")] = None,
    seed: Annotated[int, typer.Option(min=0, help="Seeds the simulated data.")] = 0,
    dask: Annotated[str | None, typer.Option(help="Spread the runs: 'local', or a Dask scheduler's address.")] = None,
) -> None:
    """Run an experiment, and write its tables and figures."""
    from robustpol._cli.reproduce import run_experiment

    run_experiment(experiment, data, runs, output or Path("results") / experiment, seed, dask)


def main() -> None:
    # Imports make a million lasting objects, which the collector would go through again and again, and at exit.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Under cron the locale is often ASCII, and a label with an accent must not fail a finished run.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="robustpol")
    except Exception as error:
        if os.environ.get("ROBUSTPOL_DEBUG"):
            raise
        from robustpol._cli.terminal import print_error
        from robustpol._pipeline.faults import as_safe_error

        safe = error if isinstance(error, RobustpolError) else as_safe_error(error)
        print_error("\n".join([str(safe), *(f"Note: {note}" for note in safe.notes)]))
        raise SystemExit(safe.exit_code) from None
