"""One run on a hospital with rules, caps, dates or lost patients, for the experiments on each."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from robustpol._core import Mask, PolicySettings
from robustpol._experiments.measures import Measurement
from robustpol._experiments.simulations.population import Population
from robustpol._experiments.simulations.practice import SETTINGS, Practice
from robustpol._policy import Answers, History, RobustPolicy, prepare_history

TEST_PATIENTS = 20_000

Draw = Callable[[np.random.Generator, int, bool], Practice]


@dataclass(frozen=True)
class Trial:
    """A history, and the patients who come next."""

    kind: str
    records: dict[str, Any]
    practice: Practice
    new: Population

    @classmethod
    def of(cls, draw: Draw, kind: str, records: int, rng: np.random.Generator) -> "Trial":
        past, new = draw(rng, records, False), draw(rng, TEST_PATIENTS, True)
        return cls(kind, past.records(kind, rng), new, new.patients(kind, rng))

    def prepare(self, params: dict[str, Any], **changes: Any) -> tuple[History, PolicySettings]:
        settings = RobustPolicy(**SETTINGS[self.kind], **params)._settings()
        return prepare_history(settings, **self.records | changes), settings

    def judge(self, answers: Answers, among: Mask | None = None) -> Measurement:
        """An event's limit is on a rate, so what counts there is how far it lies above the truth."""
        is_advised = (answers.choice >= 0) & (True if among is None else among)
        limits = answers.chosen_limit[is_advised] * (-1 if self.kind == "time" else 1)
        costs = self.new.cost_of(answers.choice)[is_advised]
        row = {"cases": len(self.new), "recommended": is_advised.sum(), "beyond": np.nan, "above_truth": np.nan}
        return row | (
            {"above_truth": np.sum(limits - costs)} if self.kind == "event" else {"beyond": np.sum(costs > limits)}
        )
