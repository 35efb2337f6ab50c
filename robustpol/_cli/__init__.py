"""The command line."""

import atexit
import gc
import io
import os
import sys
from typing import Annotated

import typer

from robustpol._cli.commands import amending, looking, running, testing
from robustpol._core import VERSION, RobustpolError

app = typer.Typer(
    help="Recommend the option with the lowest tail cost, with a certified limit, from past records.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


def _print_version(is_asked: bool) -> None:
    if is_asked:
        print(f"robustpol {VERSION}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Show the version.")] = False,
) -> None:
    pass


for _command in (
    *(running.demo, running.init, running.check, running.run, running.score, running.serve),
    *(looking.sql, looking.explain, looking.report, looking.health, looking.models),
    *(amending.promote, amending.rollback, amending.suspend, amending.resume, amending.retract, amending.erase),
    *(amending.backup, amending.restore),
    *(testing.backtest, testing.reproduce),
):
    app.command()(_command)


def main() -> None:
    # Imports make a million lasting objects, which the collector would go through again and again, and at exit.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    # After each short call into NumPy or DuckDB, a thread would wait up to 5 ms to get Python's lock back.
    sys.setswitchinterval(0.0002)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Under cron the locale is often ASCII, and a label with an accent must not fail a finished run.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="robustpol")
    except Exception as error:
        if os.environ.get("ROBUSTPOL_DEBUG"):
            raise
        from robustpol._cli.terminal import print_error
        from robustpol._pipeline import as_safe_error

        safe = error if isinstance(error, RobustpolError) else as_safe_error(error)
        print_error("\n".join([str(safe), *(f"Note: {note}" for note in safe.notes)]))
        raise SystemExit(safe.exit_code) from None
