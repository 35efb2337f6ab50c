"""Which records are old enough to have an outcome.

Age is counted from the newest decision and not from today, since an extract knows nothing that came after it.
"""

from dataclasses import dataclass
from datetime import datetime, timedelta

from robustpol._core import Connection, one
from robustpol._study import Layout

# A date is a slip of the pen if it is in the future, and this far beyond 99% of the others or half their span.
STRAY_DAYS = 90


@dataclass(frozen=True)
class Ripeness:
    """Records after ``newest`` have a stray date. ``wait`` is how long an outcome takes, if the study says."""

    newest: datetime | None = None
    wait: timedelta | None = None

    @property
    def is_stray(self) -> str:
        return f"decided_at > TIMESTAMP '{self.newest}'" if self.newest else "false"

    @property
    def is_ripe(self) -> str:
        """SQL for the records that count: those with an outcome, and those lost to follow-up."""
        if not self.newest:
            return "has_outcome"
        is_old = f"decided_at <= TIMESTAMP '{self.newest - (self.wait or timedelta())}'"
        return is_old if self.wait is not None else f"(has_outcome AND {is_old})"


def ripeness(connection: Connection, layout: Layout) -> Ripeness:
    if not layout.decided_at:
        return Ripeness()
    newest = one(
        connection,
        """
        WITH bulk AS (
            SELECT quantile_disc(epoch(decided_at), [0.01, 0.99]) AS ends FROM store.current_records
        )
        SELECT max(decided_at) FROM store.current_records, bulk
        WHERE epoch(decided_at) <= greatest(epoch(now()), ends[2] + greatest(? * 86400, (ends[2] - ends[1]) / 2))
        """,
        [STRAY_DAYS],
    )
    return Ripeness(newest, None if layout.outcome_after_days is None else timedelta(layout.outcome_after_days))
