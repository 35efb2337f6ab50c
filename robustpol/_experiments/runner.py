"""Repeats an experiment on independent seeds, and holds what comes of it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, TypeVar

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from robustpol._core import on_one_core, spread
from robustpol._pipeline import announce

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Result = TypeVar("Result")


@dataclass(frozen=True)
class MonteCarlo:
    runs: int
    seed: int = 0
    workers: int = -1

    def repeat(self, name: str, run: Callable[[np.random.Generator], Result], share: float = 1.0) -> list[Result]:
        """``share`` shortens a costly experiment. A run's data depends on its number, not on the workers."""
        count = max(round(self.runs * share), 1)
        generators = [np.random.default_rng([self.seed, number]) for number in range(count)]
        results = []
        for result in spread("experiment-run", run, generators, self._on_all_cores):
            results.append(result)
            if len(results) % max(count // 10, 1) == 0:
                announce(f"{name}: run {len(results)} of {count}")
        return results

    def _on_all_cores(
        self, run: Callable[[np.random.Generator], Result], generators: Iterable[np.random.Generator]
    ) -> Iterable[Result]:
        runs = (delayed(on_one_core)(run, generator) for generator in generators)
        results: Iterable[Result] = Parallel(self.workers, return_as="generator")(runs)
        return results


@dataclass(frozen=True)
class Results:
    tables: dict[str, pd.DataFrame]
    figures: dict[str, "Figure"] = field(default_factory=dict)
    credit: str = ""
