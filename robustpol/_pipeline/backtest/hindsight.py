"""Cuts the history into periods, and takes out of the records all that was not yet known at a period's start."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from robustpol._core import InputError, UsageError
from robustpol._storage import Rows
from robustpol._study import named_units, stated_unit

# The first model learns from this share of the records. A period, and the records before it, have at least so many.
FIRST_SHARE, MIN_RECORDS = 1 / 3, 100


@dataclass(frozen=True)
class Delay:
    """When an outcome becomes known: after ``wait_days``, and for a time bit by bit, in units of ``unit_days``."""

    wait_days: float = 0
    unit_days: float | None = None
    horizon: float | None = None


def periods(decided_at: pd.Series, most: int) -> list[tuple[pd.Timestamp, pd.Timestamp]]:
    """The start and the exclusive end of each period. They hold about as many records, and begin at midnight."""
    days = decided_at.dt.floor("D").sort_values(ignore_index=True)
    starts: list[pd.Timestamp] = []
    wanted = np.linspace(max(FIRST_SHARE * len(days), MIN_RECORDS), len(days), most + 1)[:-1].astype(int)
    # Many records may share a day, as where only the year is known.
    firsts = np.unique(days, return_index=True)[1]
    firsts = firsts[(firsts >= MIN_RECORDS) & (firsts <= len(days) - MIN_RECORDS)]
    for position in wanted:
        if len(firsts):
            first = firsts[np.abs(firsts - position).argmin()]
            starts.append(days[first])
            firsts = firsts[firsts >= first + MIN_RECORDS]
    if not starts:
        raise InputError(
            f"A backtest needs at least {MIN_RECORDS} records before some day, and as many from that day on. Add "
            "records, or see in `robustpol check` that decided_at is read as you mean it."
        )
    return list(pairwise([*starts, days.iloc[-1] + pd.Timedelta(days=1)]))


def known_at(rows: Rows, moment: pd.Timestamp, delay: Delay) -> Rows:
    """The records that were ripe by then. A time that was still running is cut off there."""
    age = -pd.to_timedelta(rows.own["decided_at"] - moment).dt.total_seconds() / 86_400
    rows = rows.take(((age > 0) & (age >= delay.wait_days)).to_numpy())
    if delay.unit_days is None:
        return rows
    own, followed = rows.own, age[rows.own.index] / delay.unit_days
    # The worst outcome may come without a time, and is then sure to be known only at the horizon.
    is_running = own["outcome"].fillna(delay.horizon).gt(followed) & ~own["is_lost"]
    cut = {
        "outcome": own["outcome"].mask(is_running, followed),
        "event": own["event"].mask(is_running, 0.0),
        "is_worst": own["is_worst"] & ~is_running,
    }
    return replace(rows, own=own.assign(**cut))


def guess_unit(name: str, horizon: float) -> str:
    """A time's unit, by its name. Else a short horizon is taken for years, which errs on the side of knowing less."""
    if not named_units(name):
        return "days" if horizon >= 28 else "years"
    if unit := stated_unit(name, horizon):
        return unit
    raise UsageError(
        f"What does '{name}' count? Its name is ambiguous, and a backtest must know when each time ended. Set "
        'time_unit under [history], as in time_unit = "days", or give --time-unit.'
    )
