"""What a policy is estimated to do to an outcome. Each kind of outcome puts these into its own words."""

from typing import Literal

from robustpol._core import Frozen

Direction = Literal["gain", "no evidence", "loss"]


class Difference(Frozen):
    """A difference from past practice, in the outcome's units, with its 95% interval."""

    estimate: float
    low: float
    high: float

    def verdict(self, sign: float) -> Direction:
        """What the interval shows. Outcome × ``sign`` is cost."""
        least, most = sorted((sign * self.low, sign * self.high))
        return "gain" if most < 0 else "loss" if least > 0 else "no evidence"


class PolicyValue(Frozen):
    """A policy's estimated outcomes. ``worse_than`` is the share beyond each of the evaluation's ``levels``."""

    policy: Literal["learned", "past practice", "mean-optimal", "always"]
    option: str | None = None
    applied: int
    tail: float
    mean: float
    tail_difference: Difference
    mean_difference: Difference
    verdict: Direction
    worse_than: tuple[float, ...]


class OtherValue(Frozen):
    """The mean of another outcome under past practice and under the learned policy. For an event it is a rate.

    The ``role`` "worst" is the share with the worst outcome, and "risk" the share with a time's own event by its
    horizon. All but that one must not get worse. A listed time has its ``horizon``.
    """

    outcome: str
    role: Literal["other", "worst", "risk"]
    is_rate: bool
    lower_is_better: bool
    records: int
    past: float
    learned: float
    difference: Difference
    verdict: Direction
    horizon: float | None = None
