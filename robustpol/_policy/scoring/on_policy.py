"""Method ``on-policy``: fix the policy first, then calibrate among the patients whom it treats alike.

The policy depends on the fitting part alone. The calibration records that get a recommendation are then a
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
from robustpol._policy.outcomes.forms import LEAST_REACH, Hazards
from robustpol._policy.outcomes.specs import Outlook
from robustpol._policy.scoring.advice import Adviser
from robustpol._policy.scoring.cells import QuantileCell, QuantileLimiter
from robustpol._policy.scoring.plan import ABSTAIN, Batch, Calibration, Certified, Certifier, close_calls, lowest
from robustpol._policy.scoring.rates import RateCell, RateLimiter
from robustpol._policy.scoring.rationing import Rationing

Limiter = QuantileLimiter | RateLimiter


@dataclass(frozen=True)
class Forecast:
    """For each row its group, and under each option a quantile, which is inf without support, and a scale.

    ``chance`` is that of such a patient taking the option and being followed to the end, so it sets a case's weight.
    ``leaving`` is the log-hazard of being lost to follow-up, under each modelled option.
    """

    group: Ints
    quantile: Floats
    scale: Floats
    chance: Floats
    outlook: Outlook | None = None
    leaving: Floats | None = None


class OnPolicyPlan(Frozen):
    """An option has support where its propensity reaches ``floors``.

    It may be recommended where its chance reaches ``thresholds[group][option]``; None means nowhere. There is no
    ``adviser`` if no option has the records for one, and no ``censoring`` unless follow-up can end early.
    There is no ``rationing`` unless a cap binds.
    """

    method: Literal["on-policy"] = "on-policy"
    adviser: Adviser | None
    floors: tuple[float, ...]
    group: Coded | None
    thresholds: tuple[tuple[float | None, ...], ...]
    limiter: Limiter = Field(default=QuantileLimiter(), discriminator="kind")
    censoring: Hazards | None = None
    rationing: Rationing | None = None

    @property
    def is_modelled(self) -> Mask:
        return np.isin(np.arange(len(self.floors)), self.adviser.modelled if self.adviser else [])

    def forecast(self, batch: Batch, settings: PolicySettings) -> Forecast:
        group = np.zeros(len(batch.encoded), dtype=np.intp)
        if self.group:
            group = self.group.encode(batch.features[self.group.name])
        if not self.adviser:
            shape = batch.propensity.shape
            return Forecast(group, np.full(shape, np.inf), np.ones(shape), batch.propensity)
        outlook, options = self.adviser.outlook(batch), len(self.floors)
        has_support = (batch.propensity >= self.floors) & (batch.is_supported & (group != NEVER_SEEN))[:, None]
        chance, leaving = batch.propensity * batch.retention, None
        has_support &= batch.retention >= LEAST_REACH
        if self.censoring:
            assert settings.horizon
            leaving = self.censoring.scores(batch.encoded, batch.mix, batch.graphs)
            reach = self.adviser.widened(self.censoring.reach(leaving, np.array([settings.horizon])), options, 1.0)
            chance, has_support = chance * reach, has_support & (reach >= LEAST_REACH)
        quantile = np.where(has_support, self.adviser.widened(outlook.quantile, options, np.inf), np.inf)
        return Forecast(group, quantile, self.adviser.widened(outlook.scale, options, 1.0), chance, outlook, leaving)

    def completeness(self, batch: Batch, forecast: Forecast, records: History) -> Floats:
        """A censored record counts for 0, and a complete one also for those like it who were lost before its end."""
        taken, follow_up, weights = records.taken, records.follow_up, retained(batch, records)
        if not follow_up or not self.censoring or forecast.leaving is None:
            return weights
        assert self.adviser
        reach = self.adviser.widened(self.censoring.reach(forecast.leaving, follow_up.time), len(self.floors), 1.0)
        return weights * follow_up.is_complete / np.maximum(reach[np.arange(len(taken)), taken], LEAST_REACH)

    def choose(self, batch: Batch, forecast: Forecast, settings: PolicySettings) -> Ints:
        if not self.adviser or not forecast.outlook:
            return np.full(len(forecast.group), ABSTAIN)
        if self.rationing:
            lots = self.rationing.lots(batch.encoded, settings.seed)
            keys = self.rationing.priced(self.offers(self.rationing, batch, forecast) + lots)
        else:
            keys = self.adviser.keys(forecast.outlook, self._is_open(batch, forecast))
        return lowest(keys, batch.encoded, settings.seed)

    def offers(self, rationing: Rationing, batch: Batch, forecast: Forecast) -> Floats:
        assert self.adviser
        assert forecast.outlook
        is_open = self._is_open(batch, forecast)
        keys = self.adviser.keys(forecast.outlook, is_open & ~rationing.is_scarce)
        return rationing.offers(keys, self.adviser.worth(forecast.outlook, len(self.floors)), is_open)

    def calibrate(self, batch: Batch, records: History, settings: PolicySettings) -> Calibration:
        """A record stands for the cases that would get its advice today, and is scored as of its own time."""
        forecast, taken = self.forecast(batch, settings), records.taken
        then = self.forecast(batch.then, settings) if batch.then else forecast
        choice = self.choose(batch, forecast, settings)
        close = self._close(batch, forecast, choice)
        completeness = self.completeness(batch.as_it_was, then, records)
        has_support = (_is_offered(batch, forecast) & np.isfinite(then.quantile))[np.arange(len(taken)), taken]
        rows = np.flatnonzero((choice != ABSTAIN) & has_support & (completeness > 0))
        own = rows, taken[rows]
        return Calibration(
            region=self._region(forecast.group, choice)[rows],
            option=taken[rows],
            cost=records.cost[rows],
            weight=to_weights(batch.as_it_was.propensity[own]) * completeness[rows],
            quantile=then.quantile[own],
            scale=then.scale[own],
            is_close_call=close_calls(close, len(choice))[rows],
        )

    def certifier(self, calibration: Calibration, settings: PolicySettings) -> Certifier:
        cells = self._cells(calibration.in_use(settings), settings)

        def certify(batch: Batch) -> Certified:
            forecast = self.forecast(batch, settings)
            choice = self.choose(batch, forecast, settings)
            close, regions = self._close(batch, forecast, choice), self._region(forecast.group, choice)
            is_withheld = close_calls(close if settings.only_clear else None, len(choice))
            regions[is_withheld] = ABSTAIN
            limits = np.full_like(forecast.quantile, np.inf)
            # A past record's limit is that of its own time, so that its outcome can be set against it.
            then = self.forecast(batch.then, settings).outlook if batch.then else None
            quantile, scale = forecast.quantile, forecast.scale
            if then and self.adviser:
                quantile, scale = (
                    self.adviser.widened(own, len(self.floors), 1.0) for own in (then.quantile, then.scale)
                )
            quantile = np.where(_is_offered(batch, forecast), quantile, np.inf)
            for region in cells.keys() & set(np.unique(regions)):
                rows = np.flatnonzero(regions == region)
                for option, cell in cells[region].items():
                    weights = to_weights(forecast.chance[rows, option])
                    limits[rows, option] = cell.limits(quantile[rows, option], scale[rows, option], weights)
            # Falling back on another option here would make the policy depend on the calibration.
            is_certified: Mask = np.isfinite(limits[np.arange(len(choice)), choice]) & (choice != ABSTAIN)
            limits[~is_certified] = np.inf
            if close is not None:
                close[~is_certified & ~is_withheld] = False
            risks = self._risks(forecast, np.isfinite(limits))
            if self.limiter.open_end is not None:
                limits[limits >= self.limiter.open_end] = np.inf
            priced_out = None
            if self.rationing:
                priced_out = self.model_copy(update={"rationing": None}).choose(batch, forecast, settings)
                priced_out[priced_out == choice] = ABSTAIN
            return Certified(np.where(is_certified, choice, ABSTAIN), limits, close, risks, priced_out)

        return certify

    def group_label(self, code: int) -> str | None:
        """None without a group, and for the patients whose group is missing."""
        return str(self.group.values[code]) if self.group and code < len(self.group.values) else None

    def _is_open(self, batch: Batch, forecast: Forecast) -> Mask:
        # None becomes NaN, which no chance reaches.
        needed = np.array(self.thresholds, dtype=np.float64).T.take(forecast.group, axis=1).T
        is_reached: Mask = forecast.chance >= needed
        return is_reached & _is_offered(batch, forecast)

    def _close(self, batch: Batch, forecast: Forecast, choice: Ints) -> Mask | None:
        """Every allowed option with support is a rival, even one that could not be certified for this patient."""
        if not self.adviser or not forecast.outlook:
            return None
        return self.adviser.close(forecast.outlook, choice, batch.propensity, _is_offered(batch, forecast))

    def _risks(self, forecast: Forecast, has_limit: Mask) -> Floats | None:
        """An estimate that no limit backs would be a guess, so it is left out."""
        if not self.adviser or not forecast.outlook or forecast.outlook.risk is None:
            return None
        return np.where(has_limit, self.adviser.widened(forecast.outlook.risk, len(self.floors), np.nan), np.nan)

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


def retained(batch: Batch, records: History) -> Floats:
    """A record with an outcome also stands for those like it that were lost to follow-up, which count for 0."""
    return records.has_outcome / np.maximum(batch.retention[np.arange(len(records)), records.taken], LEAST_REACH)


def _is_offered(batch: Batch, forecast: Forecast) -> Mask:
    is_offered: Mask = np.isfinite(forecast.quantile) & batch.allowed
    return is_offered
