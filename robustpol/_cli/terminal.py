"""Printing. Results go to standard output, progress and errors to standard error.

Users' text is never read as Rich markup, and cannot send control codes to the terminal.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime

from rich import box
from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from robustpol._pipeline import listening

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def say(message: str = "", style: str = "") -> None:
    Console().print(plain(message, style), soft_wrap=True)


def print_notes(notes: list[str]) -> None:
    for note in notes:
        say(f"Note: {note}", "yellow")


def print_error(message: str) -> None:
    Console(stderr=True).print(plain("Error: ", "bold red") + plain(message), soft_wrap=True)


def plain(text: str, style: str = "") -> Text:
    return Text(_CONTROL.sub("\ufffd", text), style)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """No cell is ever cut short: a table wider than the terminal runs past its edge."""
    body = list(rows)
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for position, name in enumerate(header):
        is_numeric = any(type(row[position]) in (int, float) for row in body)
        table.add_column(plain(name), justify="right" if is_numeric else "left")
    for row in body:
        table.add_row(*(plain(_cell(value)) for value in row))
    Console(width=100_000).print(table)


@contextmanager
def showing_progress(is_logging: bool = False) -> Iterator[None]:
    """A spinner on a terminal; in a log, one line for each activity."""
    console = Console(stderr=True)
    if is_logging or not console.is_terminal:
        with listening(lambda activity: console.print(plain(activity), soft_wrap=True)):
            yield
        return
    columns = SpinnerColumn(), TextColumn("{task.description}", markup=False), TimeElapsedColumn()
    with Progress(*columns, console=console, transient=True) as progress:
        task = progress.add_task("Starting")
        with listening(lambda activity: progress.update(task, description=plain(activity).plain)):
            yield


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.6g}" if abs(value) < 1e5 else f"{value:.15g}"
    if isinstance(value, datetime):
        return value.isoformat(sep=" ", timespec="seconds")
    return "" if value is None else str(value)
