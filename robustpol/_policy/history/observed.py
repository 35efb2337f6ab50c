"""What the records show of one outcome."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from robustpol._core import Floats, Ints, Mask


@dataclass(frozen=True)
class FollowUp:
    """Up to the horizon. A record is complete if its outcome there is known, and is otherwise censored at ``time``."""

    time: Floats
    happened: Mask
    is_complete: Mask

    def take(self, rows: Ints | Mask) -> "FollowUp":
        return FollowUp(self.time[rows], self.happened[rows], self.is_complete[rows])


@dataclass(frozen=True)
class Observed:
    """A censored record's ``cost`` is that of its time so far. That of the worst outcome is ``worst_cost``."""

    cost: Floats
    follow_up: FollowUp | None = None
    is_worst: Mask | None = None
    worst_cost: float | None = None

    def take(self, rows: Ints | Mask) -> Self:
        return replace(
            self,
            cost=self.cost[rows],
            follow_up=self.follow_up and self.follow_up.take(rows),
            is_worst=None if self.is_worst is None else self.is_worst[rows],
        )

    @property
    def details(self) -> list[Floats]:
        """All that tells two records with the same cost apart."""
        columns = [*vars(self.follow_up).values()] if self.follow_up else []
        return [column.astype(np.float64) for column in (*columns, self.is_worst) if column is not None]
