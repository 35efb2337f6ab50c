"""Simulated patients, for whom the cost under every option is known."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from robustpol._core import Floats, Ints, Mask
from robustpol._policy import log_softmax


@dataclass(frozen=True)
class Population:
    """Patients with their potential costs under options 0, 1, …, and their true ``propensity`` and ``quantiles``.

    ``standing`` ranks each patient's options, lowest first, where the quantiles are not known or tie.
    """

    features: pd.DataFrame
    propensity: Floats
    taken: Ints
    costs: Floats
    quantiles: Floats | None = None
    standing: Floats | None = None

    def __len__(self) -> int:
        return len(self.taken)

    @property
    def observed(self) -> Floats:
        return self.cost_of(self.taken)

    @property
    def records(self) -> dict[str, Any]:
        """The history that these patients leave, as arguments of ``fit``."""
        return {"features": self.features, "decision": self.taken, "outcome": self.observed}

    @property
    def best_choice(self) -> Ints:
        """The policy that knows the true quantiles."""
        assert self.quantiles is not None
        choice: Ints = self.quantiles.argmin(axis=1)
        return choice

    def is_worse(self, choice: Ints) -> Mask:
        """Whether each patient was sent to an option that another beats. Without a known ranking, all are alike."""
        standing = self.quantiles if self.standing is None else self.standing
        if standing is None:
            return np.zeros(len(self), dtype=bool)
        is_worse: Mask = (choice >= 0) & (standing[np.arange(len(self)), choice] > standing.min(axis=1))
        return is_worse

    def cost_of(self, choice: Ints) -> Floats:
        """Each patient's cost under ``choice``. One with no choice, marked −1, is treated as in the past."""
        return self.costs[np.arange(len(self)), np.where(choice < 0, self.taken, choice)]

    def take(self, rows: Ints) -> Self:
        return replace(
            self,
            features=self.features.iloc[rows].reset_index(drop=True),
            propensity=self.propensity[rows],
            taken=self.taken[rows],
            costs=self.costs[rows],
            quantiles=None if self.quantiles is None else self.quantiles[rows],
            standing=None if self.standing is None else self.standing[rows],
        )


Draw = Callable[[np.random.Generator, int], Population]


def assign(
    z: Floats | pd.DataFrame, propensity: Floats, costs: Any, rng: np.random.Generator, standing: Floats | None = None
) -> Population:
    """A population whose past decisions are drawn from ``propensity``. One row of ``standing`` may serve for all."""
    features, taken = z if isinstance(z, pd.DataFrame) else frame(z), draw_options(propensity, rng)
    standing = None if standing is None else np.broadcast_to(standing, propensity.shape)
    return Population(features, propensity, taken, costs.astype(np.float64), standing=standing)


def draw_options(propensity: Floats, rng: np.random.Generator) -> Ints:
    taken: Ints = (propensity.cumsum(axis=1)[:, :-1] <= rng.random((len(propensity), 1))).sum(axis=1)
    return taken


def sigmoid(values: Floats) -> Floats:
    return 0.5 + 0.5 * np.tanh(values / 2)


def softmax(*scores: Floats) -> Floats:
    return np.exp(log_softmax(np.column_stack(scores)))


def frame(z: Floats) -> pd.DataFrame:
    return pd.DataFrame(z, columns=[f"z{column}" for column in range(z.shape[1])])


def two_options(propensity_of_second: Floats) -> Floats:
    return np.column_stack([1 - propensity_of_second, propensity_of_second])
