"""An outcome that is a number. Its limit is a quantile."""

from typing import TYPE_CHECKING

import numpy as np

from robustpol._core import Floats, Mask
from robustpol._policy.history.observed import Observed
from robustpol._policy.kinds.kind import Endpoint, Kind

if TYPE_CHECKING:
    import pandas as pd

    from robustpol._core import PolicySettings
    from robustpol._policy.outcomes.forms import Outcomes
    from robustpol._policy.outcomes.residuals import Residuals
    from robustpol._policy.outcomes.task import LearnedOutcomes, Sample, Task
    from robustpol._policy.scoring.on_policy import Limiter

# A model's true share differs from alpha by the luck of its calibration records. The alarm allows this many
# standard errors of that, but never more than this share of alpha.
CALIBRATION_Z = 2.33
LARGEST_ALLOWANCE = 0.4


class Number(Kind):
    def observe(self, outcome: Floats, event: Floats | None, is_worst: Mask | None) -> Observed:
        cost = self.settings.sign * outcome
        if is_worst is None:
            return Observed(cost)
        others = cost[~is_worst] if not is_worst.all() else np.zeros(1)
        worst = _just_above(float(others.max()), float(np.ptp(others)))
        return Observed(np.where(is_worst, worst, cost), is_worst=is_worst, worst_cost=worst)

    def learn(self, task: "Task", observed: Observed) -> "LearnedOutcomes[Outcomes]":
        from robustpol._policy.outcomes.events import learn_with_worst
        from robustpol._policy.outcomes.learning import learn_outcomes

        if observed.is_worst is not None and observed.worst_cost is not None:
            return learn_with_worst(task, observed.cost, observed.is_worst, observed.worst_cost)
        return learn_outcomes(task, observed.cost)

    def residuals(self, sample: "Sample", observed: Observed, time: Floats) -> list["Residuals"]:
        from robustpol._policy.outcomes.residuals import number_residuals

        return number_residuals(sample, observed.cost, time)

    def limiter(self, observed: Observed, settings: "PolicySettings") -> "Limiter":
        from robustpol._policy.scoring.quantiles import QuantileLimiter

        return QuantileLimiter(
            sets_the_top_aside=settings.has_worst, open_end=observed.worst_cost, snaps_forecasts=True
        )

    def warnings(self, observed: Observed) -> list[str]:
        known = observed.cost[np.isfinite(observed.cost)]
        if not len(known) or known.min() == known.max() or ((known > known.min()) & (known < known.max())).any():
            return []
        return [
            "The outcome takes only two values, so a limit on it says little: the limit is one of the two, and is not "
            "a patient's risk. The advice follows the option with the lower rate of the worse value. Set outcome_kind "
            'to "event" to get each patient\'s risk, and a limit on that.'
        ]

    def endpoint(self, observed: Observed) -> Endpoint:
        return Endpoint(self.settings.sign * observed.cost, self.settings.sign, is_rate=False)

    @staticmethod
    def judge(returned: "pd.DataFrame") -> "pd.DataFrame":
        is_beyond = (returned["sign"] * (returned["outcome"] - returned["outcome_limit"]) > 0) | returned["is_worst"]
        return returned.assign(is_beyond=is_beyond, level=alarm_levels(returned), ipcw=1, max_ipcw=1)


def alarm_levels(returned: "pd.DataFrame") -> Floats:
    alpha, records = returned["alpha"].to_numpy(), returned["effective_records"].to_numpy()
    error = np.sqrt(alpha * (1 - alpha) / np.maximum(records, 1))
    levels: Floats = alpha + np.minimum(CALIBRATION_Z * error, LARGEST_ALLOWANCE * alpha)
    return levels


def _just_above(cost: float, width: float) -> float:
    """A round number, since the report shows it and must not show one patient's own."""
    step = 10.0 ** np.floor(np.log10(max(width, 1e-6 * abs(cost)) or 1))
    return float((np.floor(cost / step + 1e-9) + 1) * step)
