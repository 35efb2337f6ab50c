"""Method ``on-policy``: fix the policy first, then calibrate among the patients whom it treats alike.

The policy depends on the fitting part alone. The calibration records that get a recommendation are then a
fair sample of the cases that get it, so its limit survives the choice between options.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from robustpol._arrays import Floats, Ints, Mask
from robustpol._conformal.weighted_quantile import QuantileTable, weight_bounds
from robustpol._conformal.weights import ROUNDING
from robustpol._frozen import Frozen
from robustpol._history.propensities import to_weights
from robustpol._models.encoding import NEVER_SEEN, Coded
from robustpol._models.specs import STEADY_STEP, OutcomeModel
from robustpol._scoring.rule import ABSTAIN, Batch, Calibration, Certifier, Verdicts, lowest
from robustpol._settings.policy import PolicySettings


@dataclass(frozen=True)
class Forecast:
    """For each row its group, and under each option a quantile and a scale: inf and 1 without support."""

    group: Ints
    quantile: Floats
    scale: Floats


class OnPolicyRule(Frozen):
    """An option has support where its propensity reaches ``floors``.

    It may be recommended where that also reaches ``thresholds[group][option]``; None means nowhere.
    """

    method: Literal["on-policy"] = "on-policy"
    outcomes: tuple[OutcomeModel | None, ...]
    floors: tuple[float, ...]
    group: Coded | None
    thresholds: tuple[tuple[float | None, ...], ...]

    def forecast(self, batch: Batch, settings: PolicySettings) -> Forecast:
        group = np.zeros(len(batch.encoded), dtype=np.intp)
        if self.group:
            group = self.group.encode(batch.features[self.group.name])
        quantile, scale = np.full(batch.propensity.shape, np.inf), np.ones(batch.propensity.shape)
        for option, outcome in enumerate(self.outcomes):
            if outcome:
                quantile[:, option], scale[:, option] = outcome.predict(batch.encoded, batch.graphs)
        is_known = batch.is_supported & (group != NEVER_SEEN)
        quantile[(batch.propensity < self.floors) | ~is_known[:, None]] = np.inf
        return Forecast(group, quantile, scale)

    def choose(self, batch: Batch, forecast: Forecast, settings: PolicySettings) -> Ints:
        # None becomes NaN, which no propensity reaches.
        is_open = batch.propensity >= np.array(self.thresholds, dtype=np.float64)[forecast.group]
        return lowest(np.where(is_open, forecast.quantile, np.inf), batch.encoded, settings.seed)

    def calibrate(self, batch: Batch, taken: Ints, cost: Floats, settings: PolicySettings) -> Calibration:
        forecast = self.forecast(batch, settings)
        choice = self.choose(batch, forecast, settings)
        rows = np.flatnonzero((choice != ABSTAIN) & np.isfinite(forecast.quantile[np.arange(len(taken)), taken]))
        own = rows, taken[rows]
        return Calibration(
            region=self._region(forecast.group, choice)[rows],
            option=taken[rows],
            cost=cost[rows],
            weight=to_weights(batch.propensity[own]),
            quantile=forecast.quantile[own],
            scale=forecast.scale[own],
        )

    def certifier(self, calibration: Calibration, settings: PolicySettings) -> Certifier:
        cells: dict[int, dict[int, _Cell]] = {}
        for region in np.unique(calibration.region):
            members = calibration.take(calibration.region == region)
            cells[region] = {k: _Cell(members.take(members.option == k), settings) for k in np.unique(members.option)}

        def certify(batch: Batch) -> Verdicts:
            forecast = self.forecast(batch, settings)
            choice = self.choose(batch, forecast, settings)
            regions = self._region(forecast.group, choice)
            limits = np.full(forecast.quantile.shape, np.inf)
            for region in cells.keys() & set(np.unique(regions)):
                rows = np.flatnonzero(regions == region)
                for option, cell in cells[region].items():
                    outcome = self.outcomes[option]
                    assert outcome
                    limits[rows, option] = cell.limits(
                        forecast.quantile[rows, option],
                        forecast.scale[rows, option],
                        to_weights(batch.propensity[rows, option]),
                        outcome.unit,
                    )
            # Falling back on another option here would make the policy depend on the calibration.
            is_certified: Mask = np.isfinite(limits[np.arange(len(choice)), choice]) & (choice != ABSTAIN)
            limits[~is_certified] = np.inf
            return Verdicts(np.where(is_certified, choice, ABSTAIN), limits)

        return certify

    def group_label(self, code: int) -> str | None:
        """None without a group, and for the patients whose group is missing."""
        return str(self.group.values[code]) if self.group and code < len(self.group.values) else None

    def _region(self, group: Ints, choice: Ints) -> Ints:
        """One number for each pair of group and recommendation."""
        return np.where(choice == ABSTAIN, ABSTAIN, group * len(self.outcomes) + choice)


class _Cell:
    """The calibration records of one region that took one option."""

    def __init__(self, records: Calibration, settings: PolicySettings) -> None:
        self._gamma, (self._best, self._worst) = settings.gamma, settings.cost_range
        scores = (records.cost - records.quantile) / records.scale
        ceilings = (self._worst - records.quantile) / records.scale
        self._table = QuantileTable(scores, *weight_bounds(records.weight, self._gamma), settings.alpha, ceilings)
        self._costs = np.append(records.cost[self._table.order], np.nan)

    def limits(self, quantile: Floats, scale: Floats, weights: Floats, unit: float) -> Floats:
        rank = self._table.ranks(weight_bounds(weights, self._gamma)[1])
        with np.errstate(invalid="ignore"):
            score = self._table.scores[rank]
            limit = quantile + scale * score
            noise = ROUNDING * (np.abs(quantile) + np.abs(scale * score)) + 2 * STEADY_STEP * unit * (1 + np.abs(score))
            # With tied outcomes, 6.999999999 for 7 would put every 7 beyond the limit. A case just like the
            # record that sets the quantile gets that record's cost, and any other limit is rounded outwards.
            limit = np.where(np.abs(limit - self._costs[rank]) <= noise, self._costs[rank], limit + noise)
        return np.where(np.isfinite(quantile) & (limit < self._worst), np.maximum(limit, self._best), np.inf)
