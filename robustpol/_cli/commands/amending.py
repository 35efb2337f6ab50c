"""The commands by which a person changes the live model, the advice or the stored rows, or backs those up."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from robustpol._cli.commands.arguments import Reason, RequiredReason, StudyFile


def promote(
    study: StudyFile,
    version: Annotated[str, typer.Argument(metavar="VERSION", help="As `models` lists it, such as v3.")],
    reason: Reason = None,
    force: Annotated[bool, typer.Option("--force", help="Overrule failed gates. Needs --reason.")] = False,
) -> None:
    """Make a model version the live one."""
    from robustpol._cli.registry import run_promote

    run_promote(study, version, reason, force)


def rollback(study: StudyFile, reason: Reason = None) -> None:
    """Go back to the model that was live before, and hold it until the next promote."""
    from robustpol._cli.registry import run_rollback

    run_rollback(study, reason)


def suspend(study: StudyFile, reason: RequiredReason) -> None:
    """Withhold all advice at once, even while a run is under way."""
    from robustpol._cli.registry import run_suspend

    run_suspend(study, reason)


def resume(study: StudyFile, reason: RequiredReason) -> None:
    """End a suspension: a person's, or else one for an alarm, harm or bias."""
    from robustpol._cli.registry import run_resume

    run_resume(study, reason)


def retract(
    study: StudyFile,
    source: Annotated[str, typer.Argument(metavar="SOURCE", help="As in the deliveries view.")],
    reason: RequiredReason,
    run_id: Annotated[
        str | None, typer.Option("--run", help="Take the delivery of this run_id, and not the source's latest.")
    ] = None,
    is_all: Annotated[bool, typer.Option("--all", help="Take every delivery of the source.")] = False,
    role: Annotated[
        Literal["history", "cases"] | None, typer.Option(help="Which is meant, where both have a source of that name.")
    ] = None,
    is_dry_run: Annotated[bool, typer.Option("--dry-run", help="Say what would happen, and change nothing.")] = False,
) -> None:
    """Take a delivery out, as if it had never come."""
    from robustpol._cli.removal import run_retract

    run_retract(study, source, reason, run_id, is_all, role, is_dry_run)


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


def backup(
    study: StudyFile,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The archive to write, outside the output folder.")],
) -> None:
    """Write the warehouse and the models to one archive, even while a run is under way."""
    from robustpol._cli.backups import run_backup

    run_backup(study, file)


def restore(
    study: StudyFile,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="An archive from `backup`, or a warehouse file.")],
) -> None:
    """Go back to a backup, and keep every later erasure and suspension."""
    from robustpol._cli.backups import run_restore

    run_restore(study, file)
