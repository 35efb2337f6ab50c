"""The record of runs."""

from datetime import UTC, datetime

from robustpol._core import Connection, UsageError, one
from robustpol._storage.notices import queue_notice


def start_run(connection: Connection, run_id: str, study: str, flow: str) -> list[str]:
    """Records a run's start, and returns the ids of the dead runs. With the lock held, any running one is dead."""
    owner = one(connection, "SELECT study FROM store.runs SEMI JOIN store.deliveries USING (run_id) LIMIT 1")
    if owner not in (None, study):
        raise UsageError(
            f"The output folder belongs to the study '{owner}', and two studies cannot share one. "
            f"Set another output for '{study}', or set the name back."
        )
    dead = [run for (run,) in connection.execute("SELECT run_id FROM store.runs WHERE status = 'running'").fetchall()]
    for run in dead:
        queue_notice(connection, f"interrupted {run}", "failure", "A run was interrupted. The next one took over.", run)
        finish_run(connection, run, datetime.now(UTC), "The run was interrupted.")
    # Prefect keeps a run's id when someone retries it from the UI.
    if one(
        connection,
        "UPDATE store.runs SET status = 'running', error = NULL, finished_at = NULL WHERE run_id = ?",
        [run_id],
    ):
        return [run for run in dead if run != run_id]
    connection.execute(
        "INSERT INTO store.runs (run_id, study, flow, status, started_at) VALUES (?, ?, ?, 'running', now())",
        [run_id, study, flow],
    )
    return dead


def finish_run(connection: Connection, run_id: str, at: datetime, error: str | None = None) -> None:
    connection.execute(
        "UPDATE store.runs SET status = ?, finished_at = ?, error = ? WHERE run_id = ?",
        ["failed" if error else "succeeded", at, error, run_id],
    )
