"""The outbox of things that people should hear of. A notice is queued with its cause, so a crash cannot lose it."""

from robustpol._core import Connection, one


def queue_notice(connection: Connection, key: str, event: str, message: str, run_id: str | None = None) -> None:
    """Queues a notice, once for each key. It belongs to the run that is under way, if there is one."""
    run_id = run_id or one(connection, "SELECT max(run_id) FROM store.runs WHERE status = 'running'") or ""
    connection.execute(
        "INSERT INTO store.notices (notice_key, run_id, event, message) SELECT $key, $run_id, $event, $message "
        "WHERE $key NOT IN (SELECT notice_key FROM store.notices)",
        {"key": key, "run_id": run_id, "event": event, "message": message},
    )


def unsent_notices(connection: Connection) -> list[tuple[str, str, str, str]]:
    query = "SELECT notice_key, run_id, event, message FROM store.notices WHERE sent_at IS NULL ORDER BY rowid"
    return connection.execute(query).fetchall()


def mark_sent(connection: Connection, key: str) -> None:
    connection.execute("UPDATE store.notices SET sent_at = now() WHERE notice_key = ?", [key])
