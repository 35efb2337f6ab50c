"""The record of runs."""

from datetime import datetime

from robustpol._errors import UsageError
from robustpol._sql import Connection, one


def start_run(connection: Connection, run_id: str, study: str, flow: str) -> None:
    """Call with the lock held: any run still marked as running is then a dead one."""
    owner = one(connection, "SELECT study FROM store.runs SEMI JOIN store.deliveries USING (run_id) LIMIT 1")
    if owner not in (None, study):
        raise UsageError(
            f"The output folder belongs to the study '{owner}', and two studies cannot share one. "
            f"Set another output for '{study}', or set the name back."
        )
    connection.execute(
        "UPDATE store.runs SET status = 'failed', finished_at = now(), error = 'The run was interrupted.' "
        "WHERE status = 'running'"
    )
    connection.execute(
        "INSERT INTO store.runs (run_id, study, flow, status, started_at) VALUES (?, ?, ?, 'running', now())",
        [run_id, study, flow],
    )


def finish_run(connection: Connection, run_id: str, at: datetime, error: str | None = None) -> None:
    connection.execute(
        "UPDATE store.runs SET status = ?, finished_at = ?, error = ? WHERE run_id = ?",
        ["failed" if error else "succeeded", at, error, run_id],
    )
