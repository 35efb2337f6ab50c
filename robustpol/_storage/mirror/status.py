"""Tells the mirror's readers how old each table is, and why."""

from collections.abc import Collection, Mapping
from datetime import UTC, datetime

from robustpol._storage.mirror.tables import Tables
from robustpol._storage.mirror.target import Target


def write_status(target: Target, tables: Tables, problems: Mapping[str, object], current: Collection[str]) -> None:
    """The tables that are not ``current`` keep the time of their last whole copy."""
    status, now = tables.own.status, datetime.now(UTC).replace(tzinfo=None)
    earlier = {row.table_name: row.copied_at for row in target.execute(status.select())}
    rows = [
        {
            "table_name": name,
            "copied_at": now if name in current else earlier.get(name),
            "problem": str(problems[name]) if name in problems else None,
        }
        for name in sorted({*current, *problems})
    ]
    target.execute(status.delete())
    if rows:
        target.execute(status.insert(), rows)
