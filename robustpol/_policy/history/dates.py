"""When the decisions were taken, as days since 1970."""

from datetime import date, timedelta

import pandas as pd

from robustpol._core import Floats, InputError
from robustpol._policy.history.columns import refuse


def as_days(decided_at: pd.Series) -> Floats:
    """A time without a zone counts as UTC. Text must be ISO, since its day and month could otherwise be swapped."""
    if decided_at.dtype.kind in "biufcm":
        raise InputError("decided_at must hold dates or timestamps, and holds numbers. Convert it with pd.to_datetime.")
    if isinstance(decided_at.dtype, pd.PeriodDtype):
        decided_at = decided_at.dt.start_time
    moments = pd.to_datetime(decided_at, errors="coerce", format="ISO8601", utc=True)
    refuse(moments.isna().to_numpy(), "no date as decided_at", "Convert it with pd.to_datetime, or leave those out.")
    days: Floats = moments.dt.as_unit("s").astype("int64").to_numpy() / 86_400
    return days


def as_date(days: float) -> date:
    return date(1970, 1, 1) + timedelta(days=days // 1)
