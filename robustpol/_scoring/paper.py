"""Method ``paper``: a limit for each option by Algorithm 1, and then the option with the lowest."""

from typing import Literal

import numpy as np

from robustpol._arrays import Floats, Ints
from robustpol._conformal.weighted_mean import MeanLimitTable
from robustpol._frozen import Frozen
from robustpol._history.propensities import to_weights
from robustpol._scoring.rule import Batch, Calibration, Certifier, Verdicts, lowest
from robustpol._settings.policy import PolicySettings


class PaperRule(Frozen):
    method: Literal["paper"] = "paper"
    is_usable: tuple[bool, ...]

    def forecast(self, batch: Batch, settings: PolicySettings) -> None:
        """There is no outcome model to evaluate."""

    def calibrate(self, batch: Batch, taken: Ints, cost: Floats, settings: PolicySettings) -> Calibration:
        rows = np.flatnonzero(np.array(self.is_usable)[taken])
        weight = to_weights(batch.propensity[rows, taken[rows]])
        return Calibration(
            np.zeros_like(rows), taken[rows], cost[rows], weight, np.zeros(len(rows)), np.ones(len(rows))
        )

    def certifier(self, calibration: Calibration, settings: PolicySettings) -> Certifier:
        members = [calibration.option == option for option in range(len(self.is_usable))]
        tables = [MeanLimitTable(calibration.cost[rows], calibration.weight[rows], settings.alpha) for rows in members]

        def certify(batch: Batch) -> Verdicts:
            weights = to_weights(batch.propensity)
            limits = np.column_stack([table.limits(weights[:, k]) for k, table in enumerate(tables)])
            limits[limits >= settings.cost_range[1]] = np.inf
            return Verdicts(lowest(limits, batch.encoded, settings.seed), limits)

        return certify
