"""The values at which costs tie: a short list of them, or a floor or ceiling that many records share."""

from typing import Self

import numpy as np

from robustpol._core import Floats, Frozen

# An outcome takes few values if it has at most this many, and nearly every record shares its value with another.
MAX_LEVELS = 100
MAX_LONE_SHARE = 0.05

# A value must recur this often to be a floor or a ceiling.
MIN_TIED_RECORDS = 5

# A forecast is next to a level within this share of the smallest step between two.
NEXT_TO = 0.25


class Ties(Frozen):
    """Where costs tie. ``levels`` lists them in ascending order, and is empty unless they are few."""

    levels: tuple[float, ...] = ()
    floor: float | None = None
    ceiling: float | None = None

    @classmethod
    def of(cls, cost: Floats, alpha: float) -> Self:
        """The ties in these costs. An end counts if it holds half the share that would put the quantile on it."""
        values, counts = np.unique(cost, return_counts=True)
        are_few = len(values) <= MAX_LEVELS and np.sum(counts == 1) <= MAX_LONE_SHARE * len(cost)
        return cls(
            levels=tuple(values.tolist()) if are_few else (),
            floor=values[0] if counts[0] >= max((1 - alpha) / 2 * len(cost), MIN_TIED_RECORDS) else None,
            ceiling=values[-1] if counts[-1] >= max(alpha / 2 * len(cost), MIN_TIED_RECORDS) else None,
        )

    @property
    def can_tie(self) -> bool:
        return bool(self.levels) or self.floor is not None or self.ceiling is not None

    @property
    def lowest(self) -> float:
        return self.levels[0] if self.levels else -np.inf if self.floor is None else self.floor

    @property
    def highest(self) -> float:
        return self.levels[-1] if self.levels else np.inf if self.ceiling is None else self.ceiling

    def nearest(self, costs: Floats) -> Floats:
        levels = np.array(self.levels)
        return levels[np.searchsorted((levels[1:] + levels[:-1]) / 2, costs)] if self.levels else costs

    def snapped(self, forecasts: Floats) -> Floats:
        """Forecasts that lie next to a level, put on it. Or else their noise would decide who gets the level below."""
        if len(self.levels) < 2:
            return forecasts
        nearest = self.nearest(forecasts)
        return np.where(np.abs(forecasts - nearest) < NEXT_TO * np.diff(self.levels).min(), nearest, forecasts)

    def rounded_up(self, costs: Floats) -> Floats:
        """Costs rounded up: one is then within a limit exactly if it was within that limit rounded down."""
        if self.levels:
            return np.append(self.levels, np.inf)[np.searchsorted(self.levels, costs)]
        return np.where(costs > self.highest, np.inf, costs)

    def rounded_down(self, limits: Floats) -> Floats:
        """Limits rounded down. Infinite ones stay so, and none falls below the lowest value."""
        rounded = np.clip(limits, self.lowest, self.highest)
        if self.levels:
            rounded = np.array(self.levels)[np.searchsorted(self.levels, rounded, "right") - 1]
        return np.where(np.isfinite(limits), rounded, limits)
