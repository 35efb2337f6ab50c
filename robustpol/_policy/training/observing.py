"""The one way in for outcomes."""

from typing import Any

import numpy as np
import pandas as pd

from robustpol._core import Floats, InputError, Mask, OutcomeSettings, PolicySettings
from robustpol._policy.conformal.weights import LARGEST_VALUE
from robustpol._policy.history.columns import as_column, refuse
from robustpol._policy.history.features import as_numbers
from robustpol._policy.history.observed import Observed
from robustpol._policy.kinds import kind_of

_FLAG_REMEDY = "Give booleans, or 0 and 1, and leave out the records for which it is unknown."
_LOST_REMEDY = "Leave those records out, or mark them as lost if they were lost to follow-up."


def observe(
    settings: PolicySettings, index: pd.Index, outcome: pd.Series, event: Any, worst: Any, lost: Any = None
) -> tuple[Observed, Mask | None]:
    """With the records that were lost, if any were. They need no outcome, and nor does one with the worst outcome."""
    kind, name = kind_of(settings), settings.outcome_kind
    if settings.traits.has_follow_up and event is None:
        raise InputError(
            f"outcome_kind '{name}' needs event: true where the time ended in the event, and false where follow-up "
            "ended first. Pass it to fit."
        )
    if event is not None and not settings.traits.has_follow_up:
        raise InputError(f"event says how a time ended, and outcome_kind is '{name}'. Set that to 'time', or drop it.")

    def flags(column: pd.Series, name: str, is_needed: Any = True) -> Floats:
        values = as_numbers(column)
        refuse(is_needed & ~np.isin(values, (0, 1)), f"neither true nor false as {name}", _FLAG_REMEDY)
        return values

    is_lost = np.zeros(len(index), dtype=bool) if lost is None else flags(as_column(lost, "lost", index), "lost") == 1
    is_worst = None if worst is None else flags(as_column(worst, "worst", index), "worst", ~is_lost) == 1
    if is_worst is not None:
        is_lost &= ~is_worst
    is_needed = ~is_lost if is_worst is None else ~is_lost & ~is_worst
    if is_lost.any() and not is_needed.any():
        raise InputError("No record has an outcome, since all are marked as lost. Mark only those that have none.")
    values = flags(outcome, "outcome", is_needed) if settings.traits.is_flag else as_numbers(outcome)
    refuse(is_needed & ~(np.abs(values) <= LARGEST_VALUE), "no finite number as outcome", _LOST_REMEDY)
    refuse(~is_lost & (values < kind.lowest_outcome), f"an outcome below {kind.lowest_outcome:g}", "Correct them.")
    low, high = settings.outcome_range or (-np.inf, np.inf)
    is_outside = is_needed & ((values < low) | (values > high))
    refuse(is_outside, "an outcome outside outcome_range", "Widen it, or correct them.")
    ended = None if event is None else flags(as_column(event, "event", index), "event", is_needed)
    if not is_lost.any():
        return kind.observe(values, ended, is_worst), None
    # A stand-in keeps the arithmetic finite. It always has a weight of 0.
    values = np.where(is_lost, np.quantile(values[is_needed], 0.5, method="lower"), values)
    return kind.observe(values, None if ended is None else np.where(is_lost, 0.0, ended), is_worst), is_lost


def observe_other(settings: OutcomeSettings, outcome: Any, event: Any) -> Observed:
    """From columns that have been staged and validated. A missing value stays NaN."""
    values, ended = as_numbers(pd.Series(outcome)), None if event is None else as_numbers(pd.Series(event))
    return kind_of(settings).observe(
        values if ended is None else np.where(np.isnan(ended), np.nan, values), ended, None
    )
