"""The commands that set a study up and run it."""

from pathlib import Path
from typing import Annotated

import typer

from robustpol._cli.commands.arguments import Rescore, StudyFile, Verbose
from robustpol._core import OutcomeKind


def demo(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to write the study.")] = Path("demo"),
    verbose: Verbose = False,
) -> None:
    """Write a simulated hospital's study, run it and show its decisions."""
    from robustpol._cli.demo import run_demo

    run_demo(folder, verbose)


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
    outcome_kind: Annotated[OutcomeKind | None, typer.Option(help="The kind of outcome, if not as guessed.")] = None,
    event: Annotated[str | None, typer.Option(help="For a time: the column that says how it ended.")] = None,
    event_value: Annotated[
        list[str] | None, typer.Option(help="A label that means the event. Repeat for more.")
    ] = None,
    horizon: Annotated[float | None, typer.Option(min=1e-9, help="For a time: nothing later counts.")] = None,
) -> None:
    """Draft a study file from your own extract."""
    from robustpol._cli.init import Request, draft_study, reading_from
    from robustpol._ingest import OutcomeArguments

    wishes, reading = (
        OutcomeArguments(outcome_kind, event, tuple(event_value or ()), horizon),
        reading_from(sheet, encoding),
    )
    draft_study(Request(file, decision, outcome, record_id, higher_is_better, study, reading, wishes))


def check(study: StudyFile) -> None:
    """Read and validate the sources, and show how they are understood. Writes nothing."""
    from robustpol._cli.check import run_check

    run_check(study)


def run(study: StudyFile, rescore: Rescore = False, verbose: Verbose = False) -> None:
    """Run the whole pipeline once: ingest, validate, train, score and publish."""
    from robustpol._cli.launch import run_and_summarise

    run_and_summarise("refresh", study, rescore, verbose)


def score(study: StudyFile, rescore: Rescore = False, verbose: Verbose = False) -> None:
    """Score new cases with the live model."""
    from robustpol._cli.launch import run_and_summarise

    run_and_summarise("score", study, rescore, verbose)


def serve(
    studies: Annotated[list[Path], typer.Argument(metavar="STUDY...", help="The study files.", show_default=False)],
    port: Annotated[int, typer.Option(min=1, max=65535, help="The port, on 127.0.0.1.")] = 4200,
    verbose: Verbose = False,
) -> None:
    """Start a Prefect server with its UI, and run the studies on their schedules and on arrival."""
    from robustpol._cli.serve import run_server

    run_server(studies, port, verbose)
