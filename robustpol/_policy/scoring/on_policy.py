"""Method ``on-policy``: fix the policy first, then calibrate among the patients whom it treats alike.

A calibration record's advice comes from fits that did not see it. The records that get a recommendation are then a
fair sample of the cases that get it, so its limit survives the choice between options.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import Field

from robustpol._core import Floats, Frozen, Ints, Mask, PolicySettings
from robustpol._policy.conformal.weights import to_weights
from robustpol._policy.encoding.encoder import NEVER_SEEN, Coded
from robustpol._policy.history.records import History
from robustpol._policy.outcomes.forms import LEAST_FOLLOWED, CoxModel
from robustpol._policy.outcomes.specs import Prediction
from robustpol._policy.scoring.advice import Adviser
from robustpol._policy.scoring.plan import ABSTAIN, Batch, Calibration, Certified, Certifier, close_calls, lowest
from robustpol._policy.scoring.quantiles import QuantileCell, QuantileLimiter
from robustpol._policy.scoring.rates import RateCell, RateLimiter
from robustpol._policy.scoring.rationing import Rationing

Limiter = QuantileLimiter | RateLimiter


@dataclass(frozen=True)
class ConformalInputs:
    """What limits are built from: each row's group, and by option a quantile (inf without support) and a scale.

    ``chance`` is that of such a patient taking the option and being followed to the end, so it sets a case's weight.
    ``censoring_scores`` is the log-hazard of being lost to follow-up, under each modelled option.
    """

    group: Ints
    quantile: Floats
    scale: Floats
    chance: Floats
    prediction: Prediction | None = None
    censoring_scores: Floats | None = None


class OnPolicyPlan(Frozen):
    """The policy of method ``on-policy``, and how it is calibrated.

    An option has support where its propensity reaches ``floors``. It may be recommended where its chance reaches
    ``thresholds[group][option]``; None means nowhere. There is no ``adviser`` if no option has the records for one, and
    no ``censoring`` unless follow-up can end early. There is no ``rationing`` unless a cap binds.
    """

    method: Literal["on-policy"] = "on-policy"
    adviser: Adviser | None
    floors: tuple[float, ...]
    group: Coded | None
    thresholds: tuple[tuple[float | None, ...], ...]
    limiter: Limiter = Field(default=QuantileLimiter(), discriminator="kind")
    censoring: CoxModel | None = None
    rationing: Rationing | None = None

    @property
    def is_modelled(self) -> Mask:
        return np.isin(np.arange(len(self.floors)), self.adviser.modelled if self.adviser else [])

    def conformal_inputs(self, batch: Batch, settings: PolicySettings) -> ConformalInputs:
        group = np.zeros(len(batch.encoded), dtype=np.intp)
        if self.group:
            group = self.group.encode(batch.features[self.group.name])
        if not self.adviser:
            shape = batch.propensity.shape
            return ConformalInputs(group, np.full(shape, np.inf), np.ones(shape), batch.propensity)
        prediction, options = self.adviser.predict(batch), len(self.floors)
        has_support = (batch.propensity >= self.floors) & (batch.is_supported & (group != NEVER_SEEN))[:, None]
        chance, censoring_scores = batch.propensity * batch.retention, None
        has_support &= batch.retention >= LEAST_FOLLOWED
        if self.censoring:
            assert settings.horizon
            censoring_scores = self.censoring_scores(batch)
            at_horizon = self.censoring.survival(censoring_scores, np.array([settings.horizon]))
            survival = self.adviser.widened(at_horizon, options, 1.0)
            chance, has_support = chance * survival, has_support & (survival >= LEAST_FOLLOWED)
        quantile = np.where(has_support, self.adviser.widened(prediction.quantile, options, np.inf), np.inf)
        scale = self.adviser.widened(prediction.scale, options, 1.0)
        return ConformalInputs(group, quantile, scale, chance, prediction, censoring_scores)

    def censoring_scores(self, batch: Batch) -> Floats:
        assert self.censoring
        if batch.censoring_scores is not None:
            return batch.censoring_scores
        return self.censoring.scores(batch.encoded, batch.mix, batch.graphs)

    def ipcw(self, batch: Batch, inputs: ConformalInputs, records: History) -> Floats:
        """Each record's inverse censoring weight, complete / G(time−), times its weight for lost follow-up."""
        taken, follow_up, weights = records.taken, records.follow_up, retention_weights(batch, records)
        if not follow_up or not self.censoring or inputs.censoring_scores is None:
            return weights
        assert self.adviser
        modelled = self.censoring.survival(inputs.censoring_scores, follow_up.time)
        survival = self.adviser.widened(modelled, len(self.floors), 1.0)
        return weights * follow_up.is_complete / np.maximum(survival[np.arange(len(taken)), taken], LEAST_FOLLOWED)

    def choose(self, batch: Batch, inputs: ConformalInputs, settings: PolicySettings) -> Ints:
        if not self.adviser or not inputs.prediction:
            return np.full(len(inputs.group), ABSTAIN)
        if self.rationing:
            lots = self.rationing.lots(batch.encoded, settings.seed)
            keys = self.rationing.priced(self.offers(self.rationing, batch, inputs) + lots)
        else:
            keys = self.adviser.keys(inputs.prediction, self._is_open(batch, inputs))
        return lowest(keys, batch.encoded, settings.seed)

    def offers(self, rationing: Rationing, batch: Batch, inputs: ConformalInputs) -> Floats:
        assert self.adviser
        assert inputs.prediction
        is_open = self._is_open(batch, inputs)
        keys = self.adviser.keys(inputs.prediction, is_open & ~rationing.is_scarce)
        return rationing.offers(keys, self.adviser.worth(inputs.prediction, len(self.floors)), is_open)

    def calibrate(self, batch: Batch, records: History, settings: PolicySettings) -> Calibration:
        """The calibration records. Each stands for the cases with its advice today, and is scored as of its time."""
        inputs, taken = self.conformal_inputs(batch, settings), records.taken
        then = self.conformal_inputs(batch.then, settings) if batch.then else inputs
        choice = self.choose(batch, inputs, settings)
        close = self._close(batch, inputs, choice)
        ipcw = self.ipcw(batch.as_it_was, then, records)
        has_support = (_is_offered(batch, inputs) & np.isfinite(then.quantile))[np.arange(len(taken)), taken]
        rows = np.flatnonzero((choice != ABSTAIN) & has_support & (ipcw > 0))
        own = rows, taken[rows]
        return Calibration(
            region=self._region(inputs.group, choice)[rows],
            option=taken[rows],
            cost=records.cost[rows],
            weight=to_weights(batch.as_it_was.propensity[own]) * ipcw[rows],
            quantile=then.quantile[own],
            scale=then.scale[own],
            is_close_call=close_calls(close, len(choice))[rows],
        )

    def certifier(self, calibration: Calibration, settings: PolicySettings) -> Certifier:
        cells = self._cells(calibration.in_use(settings), settings)

        def certify(batch: Batch) -> Certified:
            inputs = self.conformal_inputs(batch, settings)
            choice = self.choose(batch, inputs, settings)
            close, regions = self._close(batch, inputs, choice), self._region(inputs.group, choice)
            is_withheld = close_calls(close if settings.only_clear else None, len(choice))
            regions[is_withheld] = ABSTAIN
            limits = np.full_like(inputs.quantile, np.inf)
            # A past record's limit is that of its own time, so that its outcome can be set against it.
            then = self.conformal_inputs(batch.then, settings).prediction if batch.then else None
            quantile, scale = inputs.quantile, inputs.scale
            if then and self.adviser:
                quantile, scale = (
                    self.adviser.widened(own, len(self.floors), 1.0) for own in (then.quantile, then.scale)
                )
            quantile = np.where(_is_offered(batch, inputs), quantile, np.inf)
            for region in cells.keys() & set(np.unique(regions)):
                rows = np.flatnonzero(regions == region)
                for option, cell in cells[region].items():
                    weights = to_weights(inputs.chance[rows, option])
                    limits[rows, option] = cell.limits(quantile[rows, option], scale[rows, option], weights)
            # Falling back on another option here would make the policy depend on the calibration.
            is_certified: Mask = np.isfinite(limits[np.arange(len(choice)), choice]) & (choice != ABSTAIN)
            limits[~is_certified] = np.inf
            if close is not None:
                close[~is_certified & ~is_withheld] = False
            risks = self.adviser.risks(inputs.prediction, batch) if self.adviser and inputs.prediction else []
            # A risk that no limit backs would be a guess.
            risks = [np.where(np.isfinite(limits), own, np.nan) for own in risks]
            if self.limiter.open_end is not None:
                limits[limits >= self.limiter.open_end] = np.inf
            priced_out = None
            if self.rationing:
                priced_out = self.model_copy(update={"rationing": None}).choose(batch, inputs, settings)
                priced_out[priced_out == choice] = ABSTAIN
            return Certified(np.where(is_certified, choice, ABSTAIN), limits, close, risks, priced_out)

        return certify

    def group_label(self, code: int) -> str | None:
        """A group's label: None without a group, and for the patients whose group is missing."""
        return str(self.group.values[code]) if self.group and code < len(self.group.values) else None

    def _is_open(self, batch: Batch, inputs: ConformalInputs) -> Mask:
        # None becomes NaN, which no chance reaches.
        needed = np.array(self.thresholds, dtype=np.float64).T.take(inputs.group, axis=1).T
        is_offered = _is_offered(batch, inputs)
        is_open: Mask = is_offered & (inputs.chance >= needed)
        if self.adviser and inputs.prediction and self.adviser.usual is not None:
            is_open &= self.adviser.worth_a_change(inputs.prediction, batch, is_offered)
        return is_open

    def _close(self, batch: Batch, inputs: ConformalInputs, choice: Ints) -> Mask | None:
        """The close calls. Every allowed option with support is a rival, even one that could not be certified."""
        if not self.adviser or not inputs.prediction:
            return None
        return self.adviser.close(inputs.prediction, choice, batch, _is_offered(batch, inputs))

    def _cells(
        self, calibration: Calibration, settings: PolicySettings
    ) -> dict[int, dict[int, QuantileCell | RateCell]]:
        cells: dict[int, dict[int, QuantileCell | RateCell]] = {}
        for region in np.unique(calibration.region):
            assert self.adviser
            members, outcomes = calibration.take(calibration.region == region), self.adviser.outcomes
            cells[region] = {
                k: self.limiter.cell(members.take(members.option == k), outcomes, k, settings)
                for k in np.unique(members.option)
            }
        return cells

    def _region(self, group: Ints, choice: Ints) -> Ints:
        """One number for each pair of group and recommendation."""
        return np.where(choice == ABSTAIN, ABSTAIN, group * len(self.floors) + choice)


def retention_weights(batch: Batch, records: History) -> Floats:
    """1 / P(not lost to follow-up) for each record with an outcome, and 0 for the others."""
    return records.has_outcome / np.maximum(batch.retention[np.arange(len(records)), records.taken], LEAST_FOLLOWED)


def _is_offered(batch: Batch, inputs: ConformalInputs) -> Mask:
    is_offered: Mask = np.isfinite(inputs.quantile) & batch.allowed
    return is_offered
