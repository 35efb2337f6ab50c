"""What every benchmark is given, and what it gives back."""

import statistics
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from benchmarks.commands import Server, serving


@dataclass(frozen=True)
class Figure:
    work: str
    measured: str
    target: str = ""
    is_met: bool | None = None

    def __str__(self) -> str:
        verdict = "" if self.is_met is None else "yes" if self.is_met else "**no**"
        return f"| {self.work} | {self.measured} | {self.target} | {verdict} |"


class Bench(ExitStack):
    def __init__(self, folder: Path, scale: float, repeats: int) -> None:
        super().__init__()
        self.folder, self.scale, self.repeats = folder, scale, repeats

    def sized(self, rows: int) -> int:
        return max(round(rows * self.scale), 1)

    @cached_property
    def server(self) -> Server:
        return self.enter_context(serving(self.folder / "prefect"))

    def side_by_side(self, *works: Callable[[], object], rounds: int = 1) -> list[float]:
        """Each work's median seconds. They take turns, so that a slow spell of the machine hits them alike.

        ``rounds`` multiplies the repeats, for work that is short beside the noise.
        """
        measured = [[seconds(work) for work in works] for _ in range(rounds * self.repeats)]
        return [statistics.median(times) for times in zip(*measured, strict=True)]


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start
