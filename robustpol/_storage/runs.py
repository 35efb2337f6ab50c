"""The record of runs. One that has not ended is "running" while it holds the writer's lock, and else "training"."""

from datetime import UTC, datetime

from robustpol._core import Connection, UsageError, one
from robustpol._storage.notices import queue_notice

# Runs overlap, so they last wrote in the order of their ends, and not of their starts.
RUN_ORDER = "coalesce(finished_at, 'infinity')"


def start_run(connection: Connection, run_id: str, study: str, flow: str, is_training: bool = False) -> list[str]:
    """Records that a run has the writer's lock, and returns the ids of the dead runs.

    Those are all others that have not ended, but for a refresh that still ``is_training``.
    """
    owner = one(connection, "SELECT study FROM store.runs SEMI JOIN store.deliveries USING (run_id) LIMIT 1")
    if owner not in (None, study):
        raise UsageError(
            f"The output folder belongs to the study '{owner}', and two studies cannot share one. "
            f"Set another output for '{study}', or set the name back."
        )
    query = "SELECT run_id FROM store.runs WHERE (status = 'running' OR status = 'training' AND NOT ?) AND run_id <> ?"
    dead = [run for (run,) in connection.execute(query, [is_training, run_id]).fetchall()]
    for run in dead:
        queue_notice(connection, f"interrupted {run}", "failure", "A run was interrupted. The next one took over.", run)
        finish_run(connection, run, datetime.now(UTC), "The run was interrupted.")
    # A run is on record already if it has trained, or if someone retries it from Prefect's UI.
    again = "UPDATE store.runs SET status = 'running', error = NULL, finished_at = NULL WHERE run_id = ?"
    if not one(connection, again, [run_id]):
        connection.execute(
            "INSERT INTO store.runs (run_id, study, flow, status, started_at) VALUES (?, ?, ?, 'running', now())",
            [run_id, study, flow],
        )
    return dead


def mark_training(connection: Connection, run_id: str) -> None:
    connection.execute("UPDATE store.runs SET status = 'training' WHERE run_id = ?", [run_id])


def finish_run(connection: Connection, run_id: str, at: datetime, error: str | None = None) -> None:
    connection.execute(
        "UPDATE store.runs SET status = ?, finished_at = ?, error = ? WHERE run_id = ?",
        ["failed" if error else "succeeded", at, error, run_id],
    )
