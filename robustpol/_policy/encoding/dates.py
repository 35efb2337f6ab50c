"""The time of a decision as one more number for the models."""

from typing import Self

import numpy as np

from robustpol._core import Floats, Frozen
from robustpol._policy.encoding.encoder import GRID

# This share of the records at either end is moved in, so that a mistyped date cannot stretch the scale.
STRAY_SHARE = 0.005

# Practice of late is that from the point which this share of the records precedes.
LATELY = 0.8


class DateScaler(Frozen):
    """Clips and standardises dates, which are days since 1970. A new case is judged as of ``now``."""

    start: float
    lately: float
    now: float
    centre: float
    scale: float

    @classmethod
    def fit(cls, days: Floats) -> Self | None:
        """The scaler for these dates, or None where the decisions were all taken at one time."""
        if not len(days):
            return None
        start, lower, upper, lately, now = np.quantile(days, [STRAY_SHARE, 0.25, 0.75, LATELY, 1 - STRAY_SHARE])
        if upper > lower:
            start = max(start, lower - 2 * (upper - lower))
        within = days.clip(start, now)
        return (
            cls(start=start, lately=lately, now=now, centre=within.mean(), scale=within.std()) if now > start else None
        )

    def encode(self, days: Floats | float) -> Floats:
        encoded: Floats = np.round((np.clip(days, self.start, self.now) - self.centre) / self.scale / GRID) * GRID
        return encoded
