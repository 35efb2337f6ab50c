"""Monte Carlo repetition on independent seeds, and an experiment's results."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, TypeVar, TypeVarTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from robustpol._core import on_one_core, spread
from robustpol._experiments.measures import Measurement
from robustpol._pipeline import announce

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Result = TypeVar("Result")
Arguments = TypeVarTuple("Arguments")


@dataclass(frozen=True)
class MonteCarlo:
    runs: int
    seed: int = 0
    workers: int = -1

    def repeat(self, name: str, run: Callable[[np.random.Generator], Result], share: float = 1.0) -> list[Result]:
        """The results of ``share`` of the runs. A run's data depends on its number, not on the workers."""
        count = max(round(self.runs * share), 1)
        generators = [np.random.default_rng([self.seed, number]) for number in range(count)]
        results = []
        for result in spread("experiment-run", run, generators, self._on_all_cores):
            results.append(result)
            if len(results) % max(count // 10, 1) == 0:
                announce(f"{name}: run {len(results)} of {count}")
        return results

    def measure(
        self,
        run: Callable[[*Arguments, np.random.Generator], Measurement | list[Measurement]],
        scenarios: Sequence[tuple[*Arguments, float]],
    ) -> list[Measurement]:
        """The measurements of every run. A scenario holds the arguments of ``run``, and then its share of the runs."""
        rows = []
        for number, scenario in enumerate(scenarios, 1):
            name = f"scenario {number} of {len(scenarios)}"
            for result in self.repeat(name, partial(run, *scenario[:-1]), scenario[-1]):  # type: ignore[call-arg]
                rows += result if isinstance(result, list) else [result]
        return rows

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
