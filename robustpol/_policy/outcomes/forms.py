"""The stored forms of the outcome models for an event, for a time, and for a number or a time with a worst outcome."""

from dataclasses import replace
from typing import Literal

import numpy as np

from robustpol._core import Floats, Frozen
from robustpol._policy.encoding.encoder import Encoded
from robustpol._policy.outcomes.likelihoods import bounded_exp, sigmoid
from robustpol._policy.outcomes.separate import SeparateOutcomes
from robustpol._policy.outcomes.specs import OutcomeModel, Prediction, Predictor, SharedOutcomes
from robustpol._policy.propensity.specs import Graphs

# A patient who is this unlikely to be followed to the horizon has no records to stand for them.
LEAST_FOLLOWED = 0.01

# In scales for each unit of chance, so that options past the worst outcome can still be compared.
SCALES_FOR_A_CHANCE = 4.0


class EventOutcomes(OutcomeModel):
    """The model of an event, whose cost is ``sign`` times 1 or 0. ``spread`` is its standard deviation overall.

    ``errors`` are the standard errors of a patient's log-odds under each modelled option.
    """

    kind: Literal["event"] = "event"
    odds: Predictor
    sign: float
    spread: float
    errors: tuple[float, ...]

    def predict(self, features: Encoded, propensity: Floats, graphs: Graphs) -> Prediction:
        return self.assemble(self.odds.predict(features, propensity, graphs))

    def assemble(self, scores: Floats) -> Prediction:
        risk = sigmoid(scores)
        cost, spread = self.sign * risk, np.full(risk.shape, self.spread)
        return Prediction(cost, spread, cost, cost, spread, risk)

    def at_or_below(self, prediction: Prediction, column: int, costs: Floats) -> Floats:
        is_bad = prediction.mean[:, [column]] - min(self.sign, 0)
        return np.where(costs >= max(self.sign, 0), 1.0, 1 - is_bad)


class CoxModel(Frozen):
    """Cox's proportional hazards: Λ_k(t, z) = Λ_k(t) exp(score), with each option's baseline Λ_k at ``times``.

    A model that must not depend on the time takes the options' ``shares`` in place of the propensities, which do.
    """

    ratios: Predictor
    times: tuple[float, ...]
    baselines: tuple[tuple[float, ...], ...]
    shares: tuple[float, ...] | None = None

    def scores(self, features: Encoded, propensity: Floats, graphs: Graphs) -> Floats:
        if self.shares:
            propensity = np.zeros_like(propensity)
            propensity[:, list(self.ratios.modelled)] = self.shares
        return self.ratios.predict(features, propensity, graphs)

    def cumulative(self, times: Floats, is_just_before: bool = False) -> Floats:
        """The baseline cumulative hazard, by time and option."""
        steps = np.searchsorted(self.times, times, "left" if is_just_before else "right")
        table: Floats = np.pad(np.array(self.baselines), ((0, 0), (1, 0))).T[steps]
        return table

    def survival(self, scores: Floats, times: Floats) -> Floats:
        """exp(−Λ) just before each row's time, by option. For censoring it is G, the chance of being followed."""
        return np.exp(-bounded_exp(scores) * self.cumulative(times, is_just_before=True))


class TimeOutcomes(OutcomeModel):
    """The model of a time, whose cost is ``sign`` × min(time, ``horizon``). Working units are log-hazards."""

    kind: Literal["time"] = "time"
    hazards: CoxModel
    horizon: float
    sign: float
    spread: float

    def predict(self, features: Encoded, propensity: Floats, graphs: Graphs) -> Prediction:
        return self.assemble(self.hazards.ratios.predict(features, propensity, graphs))

    def assemble(self, scores: Floats, share: Floats | None = None) -> Prediction:
        """The prediction from log-hazards. The tail holds that ``share`` of such patients, and by default alpha."""
        tail = self.alpha if share is None else share
        relative, times = bounded_exp(scores), (0.0, *self.hazards.times)
        # The cumulative hazard at which the tail begins: where its share is left, or has had the event.
        needed = -np.log(tail if self.sign > 0 else 1 - tail) / relative
        time = np.column_stack(
            [
                np.interp(own, (0.0, *baseline), times, right=self.horizon)
                for own, baseline in zip(needed.T, self.hazards.baselines, strict=True)
            ]
        )
        overall = self.hazards.cumulative(np.linspace(0, self.horizon, 21)[1:])
        mean = -self.sign * (scores + np.log(overall.clip(1e-9, 10).mean(axis=0)))
        scale, risk = np.maximum(time, self.horizon / 100), -np.expm1(-relative * overall[-1])
        return Prediction(self.sign * time, scale, self.sign * time, mean, np.full(time.shape, self.spread), risk)

    def at_or_below(self, prediction: Prediction, column: int, costs: Floats) -> Floats:
        assert prediction.risk is not None
        shape = self.hazards.cumulative(np.append(self.sign * costs, self.horizon), self.sign < 0)[:, column]
        lasting = np.power(1 - prediction.risk[:, [column]], shape[:-1] / max(shape[-1], 1e-12))
        return np.where(costs >= self.values.highest, 1.0, 1 - lasting if self.sign > 0 else lasting)

    def mean_costs(self, prediction: Prediction) -> Floats:
        """The restricted mean, up to the horizon, as a cost."""
        costs = self.sign * self.horizon * (np.arange(20) + 0.5) / 20
        beyond = [1 - self.at_or_below(prediction, column, costs).mean(axis=1) for column in range(len(self.modelled))]
        means: Floats = self.horizon * np.column_stack(beyond)
        return means

    def resolution(self, option: int) -> float:
        return self.horizon


class Mixture(OutcomeModel):
    """The ``odds`` of the worst outcome, beside a model of the others. The worst take up part of the tail.

    Their cost is ``values.highest``, and in working units ``working_worst``.
    """

    odds: Predictor
    working_worst: float

    def _mixed(self, others: Prediction, worst: Floats) -> Prediction:
        excess = np.maximum(worst - self.alpha, 0)
        past = self.values.highest + SCALES_FOR_A_CHANCE * excess * others.scale.mean(axis=1, keepdims=True)
        return replace(
            others,
            quantile=np.where(excess > 0, self.values.highest, others.quantile),
            tail=np.where(excess > 0, past, others.tail),
            mean=others.mean + worst * (self.working_worst - others.mean),
            worst=worst,
            excess_worst=excess,
        )


class WorstOutcomes(Mixture):
    """A number with a worst outcome. The quantile ``rises`` by these scales as that chance goes evenly to alpha."""

    kind: Literal["worst"] = "worst"
    others: SharedOutcomes
    rises: tuple[float, ...]

    def predict(self, features: Encoded, propensity: Floats, graphs: Graphs) -> Prediction:
        others = self.others.predict(features, propensity, graphs)
        return self.assemble(others, self.odds.predict(features, propensity, graphs))

    def assemble(self, others: Prediction, scores: Floats) -> Prediction:
        worst, own = sigmoid(scores), self.others.values
        rise = np.interp(worst, np.linspace(0, self.alpha, len(self.rises)), self.rises)
        top = min(own.highest, np.nextafter(self.values.highest, -np.inf))
        quantile = (others.quantile + others.scale * rise).clip(own.lowest, top)
        return self._mixed(replace(others, quantile=quantile, tail=own.nearest(quantile)), worst)

    def resolution(self, option: int) -> float:
        return self.others.resolution(option)


class WorstTimeOutcomes(Mixture):
    """A time with a worst outcome. Each option's ``lifts`` make up for those lost before it is recorded."""

    kind: Literal["worst time"] = "worst time"
    others: TimeOutcomes
    lifts: tuple[float, ...]

    def predict(self, features: Encoded, propensity: Floats, graphs: Graphs) -> Prediction:
        predictors = self.others.hazards.ratios, self.odds
        return self.assemble(*(predictor.predict(features, propensity, graphs) for predictor in predictors))

    def assemble(self, hazards: Floats, odds: Floats) -> Prediction:
        worst = sigmoid(odds + self.lifts)
        others = self.others.assemble(hazards, np.maximum((self.alpha - worst) / (1 - worst), self.alpha / 40))
        assert others.risk is not None
        return self._mixed(replace(others, risk=(1 - worst) * others.risk + worst * (self.others.sign < 0)), worst)

    def at_or_below(self, prediction: Prediction, column: int, costs: Floats) -> Floats:
        assert prediction.risk is not None
        assert prediction.worst is not None
        risk = (prediction.risk - prediction.worst * (self.others.sign < 0)) / (1 - prediction.worst)
        below = self.others.at_or_below(replace(prediction, risk=risk.clip(0, 1)), column, costs)
        return np.where(costs >= self.values.highest, 1.0, (1 - prediction.worst[:, [column]]) * below)

    def resolution(self, option: int) -> float:
        return self.others.resolution(option)


Outcomes = SharedOutcomes | EventOutcomes | TimeOutcomes | WorstOutcomes | WorstTimeOutcomes
StoredOutcomes = Outcomes | SeparateOutcomes
