"""What a history of this size could have shown, and how many more records would settle what it leaves open."""

import math
from statistics import NormalDist
from typing import Literal

from robustpol._assessment.schema import Power
from robustpol._policy import PolicyValue

# A gain of this many half-widths of its 95% interval is shown 4 times in 5.
DETECTABLE = 1 + NormalDist().inv_cdf(0.8) / NormalDist().inv_cdf(0.975)

# A history that would have to grow further than this has shown next to no difference, and no count is given.
MOST_GROWTH = 100


def power(learned: PolicyValue, records: int | None, has_tail: bool) -> Power | None:
    """``records`` is the history's size, or None if more would not be evaluated. A tied tail gives way to the mean."""
    tail = learned.tail_difference
    by_tail = has_tail and tail.estimate != 0 and tail.high > tail.low
    measure: Literal["tail", "mean"] = "tail" if by_tail else "mean"
    change = tail if by_tail else learned.mean_difference
    smallest = DETECTABLE * (change.high - change.low) / 2
    if not learned.applied or not smallest:
        return None
    more = None
    if records and change.verdict(1) == "no evidence" and smallest < abs(change.estimate) * MOST_GROWTH**0.5:
        more = int(float(f"{max(math.ceil(records * ((smallest / change.estimate) ** 2 - 1)), records):.2g}"))
    return Power(measure=measure, smallest_gain=smallest, more_records=more)
