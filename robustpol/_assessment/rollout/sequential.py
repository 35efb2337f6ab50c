"""A comparison of two randomised arms whose interval holds however often one looks.

The estimate is least squares on the arm, the strata of the share, and forecasts that were made before the lot. The
interval is a confidence sequence from a normal mixture over the effect, in its form for Student's t.
"""

import math
from dataclasses import dataclass

import numpy as np

from robustpol._assessment.rollout.sizing import LEAST_OUTCOMES, LEAST_UNITS, boundary
from robustpol._core import Floats, Ints, Mask
from robustpol._policy import Columnar, least_squares


@dataclass(frozen=True)
class Arms(Columnar):
    """A pilot's cases. Those of one ``unit`` share a lot, which had the chance ``share`` of being shown.

    ``forecasts`` has a column for each, and no gaps.
    """

    is_shown: Mask
    share: Floats
    unit: Ints
    forecasts: Floats

    def __len__(self) -> int:
        return len(self.unit)

    @property
    def can_be_compared(self) -> bool:
        sides = self.is_shown, ~self.is_shown
        return all(side.sum() >= LEAST_OUTCOMES and len(np.unique(self.unit[side])) >= LEAST_UNITS for side in sides)


def compare(arms: Arms, values: Floats, weights: Floats, level: float) -> tuple[float, float]:
    """The mean among the shown less that among the controls, and its interval's half-width, which may be infinite."""
    strata = arms.share[:, None] == np.unique(arms.share)
    # Only arms that were drawn at one share are alike, since patients may change along with it.
    arm = arms.is_shown - strata @ ((weights * arms.is_shown) @ strata / (weights @ strata))
    if not np.abs(arm).max() > 1e-9:
        return math.nan, math.inf
    if not arms.can_be_compared or not np.ptp(values):
        return float((weights * arm) @ values / (weights @ np.square(arm))), math.inf
    columns = np.column_stack([arm, strata, _standardised(arms.forecasts)])
    fit = least_squares(columns, values, arms.unit, weights, level=None)
    # A small arm may by chance have no event, and would then look certain.
    errors = values - columns @ fit.coefficients
    pooled = np.square(weights * errors).mean() * (arm @ arm) / (weights @ np.square(arm)) ** 2
    degrees = min(fit.degrees, len(np.unique(arms.unit)) - 2)
    error = math.sqrt(max(fit.covariance[0, 0], pooled))
    return float(fit.coefficients[0]), boundary(len(arms), level, max(degrees, 1)) * error


def _standardised(columns: Floats) -> Floats:
    spread = columns.std(axis=0)
    varying = spread > 1e-9 * np.abs(columns).max(axis=0, initial=0)
    standardised: Floats = (columns - columns.mean(axis=0))[:, varying] / spread[varying]
    return standardised
