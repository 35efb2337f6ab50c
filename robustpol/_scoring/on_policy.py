"""Method ``on-policy``: fix the policy first, then calibrate among the patients whom it treats alike.

The policy depends on the fitting part alone. The calibration records that get a recommendation are then a
fair sample of the cases that get it, so its limit survives the choice between options.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from robustpol._arrays import Floats, Ints, Mask
from robustpol._frozen import Frozen
from robustpol._history.propensities import to_weights
from robustpol._models.encoding import NEVER_SEEN, Coded
from robustpol._outcomes.specs import Outlook
from robustpol._scoring.advice import Adviser
from robustpol._scoring.cells import Cell
from robustpol._scoring.rule import ABSTAIN, Batch, Calibration, Certifier, Verdicts, close_calls, lowest
from robustpol._settings.policy import PolicySettings


@dataclass(frozen=True)
class Forecast:
    """For each row its group, and under each option a quantile, which is inf without support, and a scale."""

    group: Ints
    quantile: Floats
    scale: Floats
    outlook: Outlook | None


class OnPolicyRule(Frozen):
    """An option has support where its propensity reaches ``floors``.

    It may be recommended where that also reaches ``thresholds[group][option]``; None means nowhere. There is no
    ``adviser`` if no option has the records for one.
    """

    method: Literal["on-policy"] = "on-policy"
    adviser: Adviser | None
    floors: tuple[float, ...]
    group: Coded | None
    thresholds: tuple[tuple[float | None, ...], ...]

    @property
    def is_modelled(self) -> Mask:
        return np.isin(np.arange(len(self.floors)), self.adviser.modelled if self.adviser else [])

    def forecast(self, batch: Batch, settings: PolicySettings) -> Forecast:
        group = np.zeros(len(batch.encoded), dtype=np.intp)
        if self.group:
            group = self.group.encode(batch.features[self.group.name])
        if not self.adviser:
            return Forecast(group, np.full(batch.propensity.shape, np.inf), np.ones(batch.propensity.shape), None)
        outlook, options = self.adviser.outlook(batch), len(self.floors)
        has_support = (batch.propensity >= self.floors) & (batch.is_supported & (group != NEVER_SEEN))[:, None]
        quantile = np.where(has_support, self.adviser.widened(outlook.quantile, options, np.inf), np.inf)
        return Forecast(group, quantile, self.adviser.widened(outlook.scale, options, 1.0), outlook)

    def choose(self, batch: Batch, forecast: Forecast, settings: PolicySettings) -> Ints:
        if not self.adviser or not forecast.outlook:
            return np.full(len(forecast.group), ABSTAIN)
        # None becomes NaN, which no propensity reaches.
        is_open = batch.propensity >= np.array(self.thresholds, dtype=np.float64)[forecast.group]
        keys = self.adviser.keys(forecast.outlook, is_open & np.isfinite(forecast.quantile))
        return lowest(keys, batch.encoded, settings.seed)

    def calibrate(self, batch: Batch, taken: Ints, cost: Floats, settings: PolicySettings) -> Calibration:
        forecast = self.forecast(batch, settings)
        choice = self.choose(batch, forecast, settings)
        close = self._close(batch, forecast, choice)
        rows = np.flatnonzero((choice != ABSTAIN) & np.isfinite(forecast.quantile[np.arange(len(taken)), taken]))
        own = rows, taken[rows]
        return Calibration(
            region=self._region(forecast.group, choice)[rows],
            option=taken[rows],
            cost=cost[rows],
            weight=to_weights(batch.propensity[own]),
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
                    weights = to_weights(batch.propensity[rows, option])
                    limits[rows, option] = cell.limits(
                        forecast.quantile[rows, option], forecast.scale[rows, option], weights
                    )
            # Falling back on another option here would make the policy depend on the calibration.
            is_certified: Mask = np.isfinite(limits[np.arange(len(choice)), choice]) & (choice != ABSTAIN)
            limits[~is_certified] = np.inf
            if close is not None:
                close[~is_certified & ~is_withheld] = False
            return Verdicts(np.where(is_certified, choice, ABSTAIN), limits, close)

        return certify

    def group_label(self, code: int) -> str | None:
        """None without a group, and for the patients whose group is missing."""
        return str(self.group.values[code]) if self.group and code < len(self.group.values) else None

    def _close(self, batch: Batch, forecast: Forecast, choice: Ints) -> Mask | None:
        """Every option with support is a rival, even one that could not be certified for this patient."""
        if not self.adviser or not forecast.outlook:
            return None
        return self.adviser.close(forecast.outlook, choice, batch.propensity, np.isfinite(forecast.quantile))

    def _cells(self, calibration: Calibration, settings: PolicySettings) -> dict[int, dict[int, Cell]]:
        cells: dict[int, dict[int, Cell]] = {}
        for region in np.unique(calibration.region):
            assert self.adviser
            members, outcomes = calibration.take(calibration.region == region), self.adviser.outcomes
            cells[region] = {
                k: Cell(members.take(members.option == k), outcomes.values, outcomes.resolution(k), settings)
                for k in np.unique(members.option)
            }
        return cells

    def _region(self, group: Ints, choice: Ints) -> Ints:
        """One number for each pair of group and recommendation."""
        return np.where(choice == ABSTAIN, ABSTAIN, group * len(self.floors) + choice)
