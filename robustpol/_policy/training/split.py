"""Which records are fitted on. The others calibrate."""

import numpy as np

from robustpol._core import Mask, PolicySettings
from robustpol._policy.history.records import History

# The share of records that on-policy fits on, at these sizes of history and linearly between. In a small
# history calibration is what limits who can get a recommendation, so it takes more.
HISTORY_SIZES, FITTING_SHARES = (300, 600), (1 / 3, 1 / 2)


def fitting_share(records: int, settings: PolicySettings) -> float:
    return float(np.interp(records, HISTORY_SIZES, FITTING_SHARES)) if settings.method == "on-policy" else 1.0


def fits(history: History, settings: PolicySettings) -> Mask:
    return history.draw < fitting_share(len(history), settings)
