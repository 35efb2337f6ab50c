"""The stored forms of the outcome models for an event, for a time, and for a number with a worst outcome."""

from dataclasses import replace
from typing import Literal

import numpy as np

from robustpol._arrays import Floats
from robustpol._frozen import Frozen
from robustpol._models.encoding import Encoded
from robustpol._models.specs import Graphs
from robustpol._outcomes.likelihoods import chance, ratio
from robustpol._outcomes.separate import SeparateOutcomes
from robustpol._outcomes.specs import OutcomeModel, Outlook, Predictor, SharedOutcomes
from robustpol._outcomes.values import Values

# A patient who is this unlikely to be followed to the horizon has no records to stand for them.
LEAST_REACH = 0.01

# In scales for each unit of chance, so that options past the worst outcome can still be compared.
SCALES_FOR_A_CHANCE = 4.0


class EventOutcomes(OutcomeModel):
    """The cost is ``sign`` times 1 or 0. ``spread`` is the event's standard deviation over all patients."""

    kind: Literal["event"] = "event"
    odds: Predictor
    sign: float
    spread: float

    def outlook(self, features: Encoded, propensity: Floats, graphs: Graphs) -> Outlook:
        return self.assemble(self.odds.predict(features, propensity, graphs))

    def assemble(self, scores: Floats) -> Outlook:
        risk = chance(scores)
        cost, spread = self.sign * risk, np.full(risk.shape, self.spread)
        return Outlook(cost, spread, cost, cost, spread, risk)

    def at_or_below(self, outlook: Outlook, column: int, costs: Floats) -> Floats:
        is_bad = outlook.mean[:, [column]] - min(self.sign, 0)
        return np.where(costs >= max(self.sign, 0), 1.0, 1 - is_bad)


class Hazards(Frozen):
    """Each modelled option's cumulative hazard at ``times``, which a patient's own ratio multiplies."""

    ratios: Predictor
    times: tuple[float, ...]
    baselines: tuple[tuple[float, ...], ...]

    def cumulative(self, times: Floats, is_just_before: bool = False) -> Floats:
        """Of the baseline, by time and option."""
        steps = np.searchsorted(self.times, times, "left" if is_just_before else "right")
        table: Floats = np.pad(np.array(self.baselines), ((0, 0), (1, 0))).T[steps]
        return table

    def reach(self, scores: Floats, times: Floats) -> Floats:
        """Where it is a model of censoring: the chance of being followed until each row's time, by option."""
        return np.exp(-ratio(scores) * self.cumulative(times, is_just_before=True))


class TimeOutcomes(OutcomeModel):
    """The cost is ``sign`` times the time, cut off at the ``horizon``. Working units are those of a log-hazard."""

    kind: Literal["time"] = "time"
    hazards: Hazards
    horizon: float
    sign: float
    spread: float

    def outlook(self, features: Encoded, propensity: Floats, graphs: Graphs) -> Outlook:
        return self.assemble(self.hazards.ratios.predict(features, propensity, graphs))

    def assemble(self, scores: Floats) -> Outlook:
        relative, times = ratio(scores), (0.0, *self.hazards.times)
        # The cumulative hazard at which the tail begins: where a share alpha is left, or has had the event.
        needed = -np.log(self.alpha if self.sign > 0 else 1 - self.alpha) / relative
        time = np.column_stack(
            [
                np.interp(own, (0.0, *baseline), times, right=self.horizon)
                for own, baseline in zip(needed.T, self.hazards.baselines, strict=True)
            ]
        )
        overall = self.hazards.cumulative(np.linspace(0, self.horizon, 21)[1:])
        mean = -self.sign * (scores + np.log(overall.clip(1e-9, 10).mean(axis=0)))
        scale, risk = np.maximum(time, self.horizon / 100), -np.expm1(-relative * overall[-1])
        return Outlook(self.sign * time, scale, self.sign * time, mean, np.full(time.shape, self.spread), risk)

    def at_or_below(self, outlook: Outlook, column: int, costs: Floats) -> Floats:
        assert outlook.risk is not None
        shape = self.hazards.cumulative(np.append(self.sign * costs, self.horizon), self.sign < 0)[:, column]
        lasting = np.power(1 - outlook.risk[:, [column]], shape[:-1] / max(shape[-1], 1e-12))
        return np.where(costs >= self.values.highest, 1.0, 1 - lasting if self.sign > 0 else lasting)

    def resolution(self, option: int) -> float:
        return self.horizon


class WorstOutcomes(OutcomeModel):
    """A mixture: the ``odds`` of the worst outcome, whose cost is ``values.highest``, and a model of the ``others``.

    The worst outcomes take up part of the tail, so the others' quantile rises. ``rises`` gives that in scales, as
    the chance of the worst goes from 0 to alpha in equal steps. ``working_worst`` is its cost in working units.
    """

    kind: Literal["worst"] = "worst"
    odds: Predictor
    others: SharedOutcomes
    rises: tuple[float, ...]
    working_worst: float

    def outlook(self, features: Encoded, propensity: Floats, graphs: Graphs) -> Outlook:
        others = self.others.outlook(features, propensity, graphs)
        return self.assemble(others, self.odds.predict(features, propensity, graphs))

    def assemble(self, others: Outlook, scores: Floats) -> Outlook:
        worst, own = chance(scores), self.others.values
        rise = np.interp(worst, np.linspace(0, self.alpha, len(self.rises)), self.rises)
        top = min(own.highest, np.nextafter(self.values.highest, -np.inf))
        quantile = (others.quantile + others.scale * rise).clip(own.lowest, top)
        excess = np.maximum(worst - self.alpha, 0)
        past = self.values.highest + SCALES_FOR_A_CHANCE * excess * others.scale.mean(axis=1, keepdims=True)
        return replace(
            others,
            quantile=np.where(excess > 0, self.values.highest, quantile),
            tail=np.where(excess > 0, past, own.nearest(quantile)),
            mean=others.mean + worst * (self.working_worst - others.mean),
            excess_worst=excess,
        )

    def resolution(self, option: int) -> float:
        return self.others.resolution(option)


Outcomes = SharedOutcomes | EventOutcomes | TimeOutcomes | WorstOutcomes
StoredOutcomes = Outcomes | SeparateOutcomes


def with_worst(values: Values, worst: float) -> Values:
    return Values(levels=(*values.levels, worst) if values.levels else (), floor=values.floor, ceiling=worst)
