"""The commands that show what a study holds, and change none of it."""

from typing import Annotated, Literal

import typer

from robustpol._cli.commands.arguments import StudyFile


def sql(
    study: StudyFile,
    query: Annotated[str, typer.Argument(metavar="QUERY", help="For example: SELECT * FROM advice")],
    output_format: Annotated[
        Literal["table", "csv", "json"], typer.Option("--format", help="How to print it.")
    ] = "table",
) -> None:
    """Query the published warehouse."""
    from robustpol._cli.query import run_query

    run_query(study, query, output_format)


def health(study: StudyFile) -> None:
    """Exit with 0 only if every flow's last run succeeded, none is overdue, and advice is not suspended or stopped."""
    from robustpol._cli.terminal import say
    from robustpol._pipeline import find_problems
    from robustpol._study import load_study

    problems = find_problems(load_study(study))
    say("\n".join(problems) or "All is well.")
    raise typer.Exit(1 if problems else 0)


def models(study: StudyFile) -> None:
    """List the model versions, and who made which one live."""
    from robustpol._cli.registry import list_models

    list_models(study)


def report(study: StudyFile) -> None:
    """Write report.html again from the published warehouse."""
    from robustpol._cli.explain import run_report

    run_report(study)


def explain(
    study: StudyFile,
    case_id: Annotated[str, typer.Argument(metavar="CASE_ID", help="As in the advice view.")],
    output_format: Annotated[Literal["text", "json"], typer.Option("--format", help="How to print it.")] = "text",
) -> None:
    """Show one case's advice, and its basis."""
    from robustpol._cli.explain import run_explain

    run_explain(study, case_id, output_format)
