"""Method ``paper``: a limit for each option by Algorithm 1, and then the option with the lowest."""

from typing import Literal

import numpy as np

from robustpol._core import Frozen, PolicySettings
from robustpol._policy.conformal.weighted_mean import MeanLimitTable
from robustpol._policy.conformal.weights import to_weights
from robustpol._policy.history.records import History
from robustpol._policy.outcomes.specs import Prediction
from robustpol._policy.scoring.advice import COMPARABLE_PROPENSITY, Adviser
from robustpol._policy.scoring.plan import Batch, Calibration, Certified, Certifier, lowest


class PaperPlan(Frozen):
    """The policy of method ``paper``. Its ``adviser``, which format 1 lacks, breaks ties and tells close calls."""

    method: Literal["paper"] = "paper"
    is_usable: tuple[bool, ...]
    adviser: Adviser | None = None

    def conformal_inputs(self, batch: Batch, settings: PolicySettings) -> Prediction | None:
        return self.adviser.predict(batch) if self.adviser else None

    def calibrate(self, batch: Batch, records: History, settings: PolicySettings) -> Calibration:
        taken = records.taken
        rows = np.flatnonzero(np.array(self.is_usable)[taken])
        weight = to_weights(batch.propensity[rows, taken[rows]])
        cost, zeros = records.cost[rows], np.zeros(len(rows))
        return Calibration(np.zeros_like(rows), taken[rows], cost, weight, zeros, zeros + 1, zeros.astype(bool))

    def certifier(self, calibration: Calibration, settings: PolicySettings) -> Certifier:
        members = [calibration.option == option for option in range(len(self.is_usable))]
        tables = [MeanLimitTable(calibration.cost[rows], calibration.weight[rows], settings.alpha) for rows in members]

        def certify(batch: Batch) -> Certified:
            weights = to_weights(batch.propensity)
            limits = np.column_stack([table.limits(weights[:, k]) for k, table in enumerate(tables)])
            if self.adviser:
                limits = self.adviser.outcomes.values.rounded_down(limits)
            limits[(limits >= settings.cost_range[1]) | ~batch.allowed] = np.inf
            if not self.adviser:
                return Certified(lowest(limits, batch.encoded, settings.seed), limits)
            prediction, has_limit = self.adviser.predict(batch), np.isfinite(limits)
            is_lowest = has_limit & (limits == limits.min(axis=1, keepdims=True))
            choice = lowest(self.adviser.keys(prediction, is_lowest), batch.encoded, settings.seed)
            is_rival = has_limit | (batch.allowed & (batch.propensity >= COMPARABLE_PROPENSITY))
            return Certified(choice, limits, self.adviser.close(prediction, choice, batch, is_rival))

        return certify
