"""The outbox of things that people should hear of. A notice is queued with its cause, so a crash cannot lose it."""

from robustpol._system.sql import Connection


def queue_notice(connection: Connection, key: str, run_id: str, event: str, message: str) -> None:
    """A key is queued only once."""
    connection.execute(
        "INSERT INTO store.notices SELECT $key, $run_id, $event, $message, NULL "
        "WHERE $key NOT IN (SELECT notice_key FROM store.notices)",
        {"key": key, "run_id": run_id, "event": event, "message": message},
    )


def unsent_notices(connection: Connection) -> list[tuple[str, str, str, str]]:
    query = "SELECT notice_key, run_id, event, message FROM store.notices WHERE sent_at IS NULL ORDER BY rowid"
    return connection.execute(query).fetchall()


def mark_sent(connection: Connection, key: str) -> None:
    connection.execute("UPDATE store.notices SET sent_at = now() WHERE notice_key = ?", [key])
