"""Method ``on-policy``: fix the policy first, then calibrate among the patients whom it treats alike.

The policy depends on the fitting part alone. The calibration records that get a recommendation are then a
fair sample of the cases that get it, so its limit survives the choice between options.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import Field

from robustpol._arrays import Floats, Ints, Mask
from robustpol._frozen import Frozen
from robustpol._history.observed import FollowUp, Observed
from robustpol._history.propensities import to_weights
from robustpol._models.encoding import NEVER_SEEN, Coded
from robustpol._outcomes.forms import LEAST_REACH, Hazards
from robustpol._outcomes.specs import Outlook
from robustpol._scoring.advice import Adviser
from robustpol._scoring.cells import Cell, QuantileLimiter
from robustpol._scoring.rates import RateCell, RateLimiter
from robustpol._scoring.rule import ABSTAIN, Batch, Calibration, Certifier, Verdicts, close_calls, lowest
from robustpol._settings.policy import PolicySettings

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


class OnPolicyRule(Frozen):
    """An option has support where its propensity reaches ``floors``.

    It may be recommended where its chance reaches ``thresholds[group][option]``; None means nowhere. There is no
    ``adviser`` if no option has the records for one, and no ``censoring`` unless follow-up can end early.
    """

    method: Literal["on-policy"] = "on-policy"
    adviser: Adviser | None
    floors: tuple[float, ...]
    group: Coded | None
    thresholds: tuple[tuple[float | None, ...], ...]
    limiter: Limiter = Field(default=QuantileLimiter(), discriminator="kind")
    censoring: Hazards | None = None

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
        chance, leaving = batch.propensity, None
        if self.censoring:
            assert settings.horizon
            leaving = self.censoring.ratios.predict(batch.encoded, batch.propensity, batch.graphs)
            reach = self.adviser.widened(self.censoring.reach(leaving, np.array([settings.horizon])), options, 1.0)
            chance, has_support = chance * reach, has_support & (reach >= LEAST_REACH)
        quantile = np.where(has_support, self.adviser.widened(outlook.quantile, options, np.inf), np.inf)
        return Forecast(group, quantile, self.adviser.widened(outlook.scale, options, 1.0), chance, outlook, leaving)

    def completeness(self, forecast: Forecast, taken: Ints, follow_up: FollowUp | None) -> Floats:
        """A censored record counts for 0, and a complete one also for those like it who were lost before its end."""
        if not follow_up or not self.censoring or forecast.leaving is None:
            return np.ones(len(taken))
        assert self.adviser
        reach = self.adviser.widened(self.censoring.reach(forecast.leaving, follow_up.time), len(self.floors), 1.0)
        return np.where(follow_up.is_complete, 1 / np.maximum(reach[np.arange(len(taken)), taken], LEAST_REACH), 0.0)

    def choose(self, batch: Batch, forecast: Forecast, settings: PolicySettings) -> Ints:
        if not self.adviser or not forecast.outlook:
            return np.full(len(forecast.group), ABSTAIN)
        # None becomes NaN, which no chance reaches.
        is_open = forecast.chance >= np.array(self.thresholds, dtype=np.float64)[forecast.group]
        keys = self.adviser.keys(forecast.outlook, is_open & np.isfinite(forecast.quantile))
        return lowest(keys, batch.encoded, settings.seed)

    def calibrate(self, batch: Batch, taken: Ints, observed: Observed, settings: PolicySettings) -> Calibration:
        forecast = self.forecast(batch, settings)
        choice = self.choose(batch, forecast, settings)
        close = self._close(batch, forecast, choice)
        completeness = self.completeness(forecast, taken, observed.follow_up)
        has_support = np.isfinite(forecast.quantile[np.arange(len(taken)), taken])
        rows = np.flatnonzero((choice != ABSTAIN) & has_support & (completeness > 0))
        own = rows, taken[rows]
        return Calibration(
            region=self._region(forecast.group, choice)[rows],
            option=taken[rows],
            cost=observed.cost[rows],
            weight=to_weights(batch.propensity[own]) * completeness[rows],
            quantile=forecast.quantile[own],
            scale=forecast.scale[own],
            is_close_call=close_calls(close, len(choice))[rows],
        )

    def certifier(self, calibration: Calibration, settings: PolicySettings) -> Certifier:
        cells = self._cells(calibration.in_use(settings), settings)

        def certify(batch: Batch) -> Verdicts:
            forecast = self.forecast(batch, settings)
            choice = self.choose(batch, forecast, settings)
            close, regions = self._close(batch, forecast, choice), self._region(forecast.group, choice)
            is_withheld = close_calls(close if settings.only_clear else None, len(choice))
            regions[is_withheld] = ABSTAIN
            limits = np.full(forecast.quantile.shape, np.inf)
            for region in cells.keys() & set(np.unique(regions)):
                rows = np.flatnonzero(regions == region)
                for option, cell in cells[region].items():
                    weights = to_weights(forecast.chance[rows, option])
                    limits[rows, option] = cell.limits(
                        forecast.quantile[rows, option], forecast.scale[rows, option], weights
                    )
            # Falling back on another option here would make the policy depend on the calibration.
            is_certified: Mask = np.isfinite(limits[np.arange(len(choice)), choice]) & (choice != ABSTAIN)
            limits[~is_certified] = np.inf
            if close is not None:
                close[~is_certified & ~is_withheld] = False
            risks = self._risks(forecast, np.isfinite(limits))
            if self.limiter.open_end is not None:
                limits[limits >= self.limiter.open_end] = np.inf
            return Verdicts(np.where(is_certified, choice, ABSTAIN), limits, close, risks)

        return certify

    def group_label(self, code: int) -> str | None:
        """None without a group, and for the patients whose group is missing."""
        return str(self.group.values[code]) if self.group and code < len(self.group.values) else None

    def _close(self, batch: Batch, forecast: Forecast, choice: Ints) -> Mask | None:
        """Every option with support is a rival, even one that could not be certified for this patient."""
        if not self.adviser or not forecast.outlook:
            return None
        return self.adviser.close(forecast.outlook, choice, batch.propensity, np.isfinite(forecast.quantile))

    def _risks(self, forecast: Forecast, has_limit: Mask) -> Floats | None:
        """An estimate that no limit backs would be a guess, so it is left out."""
        if not self.adviser or not forecast.outlook or forecast.outlook.risk is None:
            return None
        return np.where(has_limit, self.adviser.widened(forecast.outlook.risk, len(self.floors), np.nan), np.nan)

    def _cells(self, calibration: Calibration, settings: PolicySettings) -> dict[int, dict[int, Cell | RateCell]]:
        cells: dict[int, dict[int, Cell | RateCell]] = {}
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
