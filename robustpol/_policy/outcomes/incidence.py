"""The stored models that only inform: the cumulative incidence of competing events, and the other outcomes."""

from typing import Literal

import numpy as np
from pydantic import Field

from robustpol._core import Floats, Frozen
from robustpol._policy.encoding.encoder import Encoded
from robustpol._policy.outcomes.forms import CoxModel, EventOutcomes
from robustpol._policy.outcomes.likelihoods import bounded_exp
from robustpol._policy.outcomes.specs import SharedOutcomes
from robustpol._policy.propensity.specs import Graphs

# The hazards are taken to keep their ratios within each of so many stretches of time.
STRETCHES = 20


class Incidence(Frozen):
    """Cause-specific ``hazards``: that of the event, and then those that compete with it."""

    kind: Literal["incidence"] = "incidence"
    modelled: tuple[int, ...]
    hazards: tuple[CoxModel, ...]
    horizon: float

    def risks(self, features: Encoded, propensity: Floats, graphs: Graphs) -> Floats:
        """By cause, row and option, the cumulative incidence at the horizon: ∫ S(t) dΛ_cause(t)."""
        ratios = np.array([bounded_exp(own.scores(features, propensity, graphs)) for own in self.hazards])
        ends = np.linspace(0, self.horizon, STRETCHES + 1)[1:]
        steps = np.diff([own.cumulative(ends) for own in self.hazards], axis=1, prepend=0)
        risks, free = np.zeros(ratios.shape), np.ones(ratios.shape[1:])
        for stretch in range(STRETCHES):
            hazards = ratios * steps[:, None, stretch]
            total = hazards.sum(axis=0)
            ended = -free * np.expm1(-total)
            risks += hazards * (ended / np.maximum(total, 1e-300))
            free = free - ended
        return risks


Expectation = Incidence | EventOutcomes | SharedOutcomes


class OtherModel(Frozen):
    """The model of another outcome, whose cost × ``sign`` is the outcome."""

    name: str
    sign: float
    model: Expectation = Field(discriminator="kind")

    def expected(self, features: Encoded, propensity: Floats, graphs: Graphs) -> Floats:
        """By row and option, the risk of its event, or else its typical value. NaN where an option has no model."""
        model, values = self.model, np.full(propensity.shape, np.nan)
        if isinstance(model, Incidence):
            own = model.risks(features, propensity, graphs)[0]
        elif isinstance(model, EventOutcomes):
            own = np.abs(model.predict(features, propensity, graphs).mean)
        else:
            prediction = model.predict(features, propensity, graphs)
            costs, _ = model.units.costs(prediction.mean, prediction.spread)
            own = self.sign * costs.clip(model.values.lowest, model.values.highest)
        values[:, list(model.modelled)] = own
        return values
