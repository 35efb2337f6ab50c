"""One run on a hospital with rules, caps, dates or lost patients, for the experiments on each."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from robustpol._core import Mask, PolicySettings
from robustpol._experiments.fits import prepare
from robustpol._experiments.measures import Measurement, exceedance
from robustpol._experiments.simulations.population import Population
from robustpol._experiments.simulations.practice import SETTINGS, Practice
from robustpol._policy import Answers, History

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
        return prepare(self.records | changes, SETTINGS[self.kind] | params)

    def judge(self, answers: Answers, among: Mask | None = None) -> Measurement:
        """The exceedance, or for an event, whose limit is on a rate, how far the limits lie above the truth."""
        row = exceedance(self.new, answers, among, -1 if self.kind == "time" else 1) | {"above_truth": np.nan}
        if self.kind != "event":
            return row
        room = answers.chosen_limit - self.new.cost_of(answers.choice)
        is_advised = (answers.choice >= 0) & (True if among is None else among)
        return row | {"beyond": np.nan, "above_truth": room[is_advised].sum()}
