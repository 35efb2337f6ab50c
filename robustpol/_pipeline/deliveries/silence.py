"""Finds a source that has brought nothing new for longer than its study allows."""

from collections.abc import Iterable
from datetime import UTC, datetime, timedelta

from robustpol._core import Connection, RobustpolError, one
from robustpol._study import Role, Study


def silences(study: Study, connection: Connection, roles: Iterable[Role]) -> list[str]:
    """A message for each silent source. Old rows break no silence, and an empty source counts from the first run."""
    found = []
    for role in roles:
        source = study.source_of(role)
        if not source or source.max_silent_days is None:
            continue
        last = one(
            connection,
            "SELECT coalesce(max(started_at), (SELECT min(started_at) FROM store.runs)) FROM store.runs "
            "WHERE run_id IN (SELECT run_id FROM deliveries WHERE role = ? AND rows_accepted + rows_waiting > 0)",
            [role],
        )
        if last and datetime.now(UTC) - last > timedelta(days=source.max_silent_days):
            found.append(
                f"The {role} source '{source.description}' has brought nothing new since "
                f"{last.astimezone(UTC):%Y-%m-%d %H:%M} UTC. Look at the export that feeds it, or raise "
                f"max_silent_days under [{role}]."
            )
    return found


def refuse_silence(study: Study, connection: Connection, roles: Iterable[Role]) -> None:
    if found := silences(study, connection, roles):
        raise RobustpolError(" ".join(found))
