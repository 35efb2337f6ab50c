"""The outcome model of format 1, in which each option was fitted apart. It is only read, so that answers stay."""

from typing import Literal

import numpy as np

from robustpol._core import Floats, Frozen
from robustpol._policy.encoding.encoder import Encoded
from robustpol._policy.outcomes.specs import Prediction
from robustpol._policy.outcomes.ties import Ties
from robustpol._policy.propensity.specs import Graphs, steady


class _Term(Frozen):
    graph: str | None = None
    constant: float = 0.0

    def predict(self, features: Encoded, graphs: Graphs) -> Floats:
        return graphs[self.graph](features.design)[:, 0] if self.graph else np.full(len(features), self.constant)


class _Option(Frozen):
    centre: float
    unit: float
    location: _Term
    scale: _Term
    floor: float
    offset: float

    def predict(self, features: Encoded, graphs: Graphs) -> tuple[Floats, Floats]:
        scale = np.maximum(self.scale.predict(features, graphs), self.floor)
        quantile = self.location.predict(features, graphs) + self.offset * scale
        return self.centre + self.unit * steady(quantile), self.unit * steady(scale)


class SeparateOutcomes(Frozen):
    kind: Literal["separate"] = "separate"
    modelled: tuple[int, ...]
    options: tuple[_Option, ...]

    @property
    def values(self) -> Ties:
        return Ties()

    def predict(self, features: Encoded, propensity: Floats, graphs: Graphs) -> Prediction:
        """The prediction, in which all means are equal, so that they break no tie."""
        quantile, scale = np.stack([option.predict(features, graphs) for option in self.options], axis=2)
        return Prediction(quantile, scale, quantile, np.zeros_like(scale), np.ones_like(scale))

    def at_or_below(self, prediction: Prediction, column: int, costs: Floats) -> None:
        return None

    def resolution(self, option: int) -> float:
        return self.options[self.modelled.index(option)].unit
