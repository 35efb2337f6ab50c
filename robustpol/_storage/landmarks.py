"""The landmark: the time, a grace period after the decision, from which the options are compared.

A patient must live to get a late option, so counting that wait for it would credit it with immortal time. Only those
who reach the landmark are compared, each for the option that they had by then (Anderson, Cain and Gelber).
"""

import math
from dataclasses import dataclass

from robustpol._core import Connection, literal, one
from robustpol._study import DAYS_IN, Layout

# Without grace_days, the grace period takes in this share of the options that were given.
GIVEN_IN_TIME = 0.95

# An option is undated if at most this share of its records have a date.
STRAY_DATES = 0.2

# SQL for the days from the decision until the option was given.
DELAY = "((epoch(assigned_at) - epoch(decided_at)) / 86400)"


@dataclass(frozen=True)
class Landmark:
    """A landmark, or without ``days`` none. The outcome counts in ``unit``.

    The ``undated`` options, such as no treatment, are not given at any moment. A patient who was still waiting counts
    for the first of them. If there is none, such a patient had no option, and is left out.
    """

    days: float | None = None
    unit: str = "days"
    undated: tuple[str, ...] = ()

    @property
    def time(self) -> float:
        """The landmark in the outcome's unit."""
        return (self.days or 0) / DAYS_IN[self.unit]

    @property
    def option(self) -> str:
        """SQL for the option that a stored record counts for, over the name ``records``."""
        if self.days is None:
            return "records.decision"
        undated = f"[{', '.join(map(literal, self.undated))}]::VARCHAR[]"
        is_kept = f"{DELAY} <= {self.days} OR list_contains({undated}, records.decision)"
        return f"(CASE WHEN {is_kept} THEN records.decision ELSE ({undated})[1] END)"

    @property
    def is_reached(self) -> str:
        """SQL for the records that count. One without a time may have reached it."""
        return "true" if self.days is None else f"(coalesce(outcome > {self.time}, true) AND {self.option} IS NOT NULL)"


def landmark(connection: Connection, layout: Layout) -> Landmark:
    if not layout.assigned_at:
        return Landmark()
    days = layout.grace_days
    if days is None:
        days = one(connection, f"SELECT quantile_disc({DELAY}, {GIVEN_IN_TIME}) FROM store.current_records")
        days = float(max(math.ceil(days or 0), 0))
    undated = connection.execute(
        "SELECT decision FROM store.current_records GROUP BY 1 HAVING count(assigned_at) <= ? * count(*) "
        "ORDER BY count(*) DESC, 1",
        [STRAY_DATES],
    ).fetchall()
    return Landmark(days, layout.unit_of_time, tuple(option for (option,) in undated))
