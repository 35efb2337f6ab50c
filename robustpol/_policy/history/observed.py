"""What the records show of one outcome."""

from dataclasses import dataclass

import numpy as np

from robustpol._core import Floats, Ints, Mask
from robustpol._policy.columnar import Columnar

# How a time can end. The competing events count up from the second code. The third is a worst outcome that rules a good
# event out.
EVENT, COMPETING, WORST = 1, 2, -1


@dataclass(frozen=True)
class FollowUp(Columnar):
    """Follow-up to the horizon. A record is complete if its outcome there is known, and else censored at ``time``.

    With competing events, ``ending`` has the code of what ended it by then, or 0. ``happened`` then includes them if
    the event is bad, so that no time runs on past one.
    """

    time: Floats
    happened: Mask
    is_complete: Mask
    ending: Ints | None = None

    @property
    def endings(self) -> Ints:
        return self.happened.astype(np.intp) if self.ending is None else self.ending


@dataclass(frozen=True)
class Observed(Columnar):
    """One outcome as costs. A censored record's is that of its time so far; the worst outcome's is ``worst_cost``."""

    cost: Floats
    follow_up: FollowUp | None = None
    is_worst: Mask | None = None
    worst_cost: float | None = None

    @property
    def details(self) -> list[Floats]:
        """All that tells two records with the same cost apart."""
        columns = [*vars(self.follow_up).values()] if self.follow_up else []
        return [column.astype(np.float64) for column in (*columns, self.is_worst) if column is not None]
