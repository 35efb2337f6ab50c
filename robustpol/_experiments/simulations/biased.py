"""Studies with negative controls, with and without a cause of decisions that the features miss."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from robustpol._core import OtherOutcome
from robustpol._experiments.simulations.population import Population, assign, sigmoid, softmax
from robustpol._experiments.simulations.times import HORIZON


@dataclass(frozen=True)
class Study:
    """A population with negative controls. ``columns`` holds their outcomes and events, for ``prepare_history``."""

    patients: Population
    controls: tuple[OtherOutcome, ...]
    columns: list[tuple[Any, Any]]


def study(rng: np.random.Generator, count: int, odds_ratio: float, kinds: tuple[str, ...], options: int = 2) -> Study:
    """A study in which each standard deviation of hidden frailty multiplies the odds of option 1 by ``odds_ratio``.

    Frailty raises the cost and the first control. The recorded features drive the decisions and all the controls.
    """
    z, frailty = rng.normal(size=(count, 6)), rng.normal(size=count)
    scores = [np.zeros(count), 0.7 * z[:, 0] - 0.4 * z[:, 1] + np.log(odds_ratio) * frailty, 0.5 * z[:, 2] - 1]
    propensity = softmax(*scores[:options])
    costs = rng.normal((z[:, 0] + frailty)[:, None] - 0.3 * (np.arange(options) == 1))
    controls, columns = [], []
    for number, kind in enumerate(kinds):
        level = 0.6 * z[:, number % 6] + 0.4 * np.abs(z[:, (number + 1) % 6]) + 0.4 * frailty * (number == 0)
        horizon = HORIZON if kind == "time" else None
        keys = {"name": f"control {number}", "outcome_kind": kind, "horizon": horizon, "lower_is_better": True}
        controls.append(OtherOutcome.model_validate(keys | {"negative_control": True}))
        columns.append(_control(rng, kind, level))
    return Study(assign(z, propensity, costs, rng), tuple(controls), columns)


def _control(rng: np.random.Generator, kind: str, level: Any) -> tuple[Any, Any]:
    if kind == "number":
        return np.exp(rng.normal(level) / 2), None
    if kind == "event":
        return rng.random(len(level)) < sigmoid(level - 2), None
    time, followed = rng.exponential(900 * np.exp(-level)), rng.exponential(700, len(level))
    return np.minimum(time, followed), time <= followed
