"""The stored looks at a pilot, and what clinicians did with the advice."""

from datetime import UTC, datetime

from robustpol._assessment import Look, Uptake
from robustpol._core import Connection, insert, one
from robustpol._storage.suspensions import BY_A_PERSON


def pilot_start(connection: Connection) -> int:
    """The microsecond after which lots count. A person who dismisses a finding of harm starts the pilot afresh."""
    query = f"SELECT max(epoch_us(occurred_at)) FROM store.suspensions WHERE cause = 'pilot' AND {BY_A_PERSON}"
    return int(one(connection, query) or 0)


def looks(connection: Connection) -> list[Look]:
    """Those of the present pilot, oldest first."""
    query = "SELECT look::VARCHAR FROM store.looks WHERE since = ? ORDER BY look_id"
    return [
        Look.model_validate_json(text) for (text,) in connection.execute(query, [pilot_start(connection)]).fetchall()
    ]


def latest_look(connection: Connection) -> Look | None:
    query = "SELECT arg_max(look::VARCHAR, look_id) FROM store.looks WHERE since = ?"
    text = one(connection, query, [pilot_start(connection)])
    return Look.model_validate_json(text) if text else None


def last_finding(connection: Connection) -> Look | None:
    """The latest look that found something, in this pilot or an earlier one. A doubtful benefit undoes no harm."""
    query = (
        "SELECT arg_max(look::VARCHAR, look_id) FROM store.looks WHERE json_extract_string(look, '$.finding') = 'harm' "
        "OR (json_extract_string(look, '$.finding') = 'benefit' AND json_array_length(look, '$.imbalances') = 0)"
    )
    text = one(connection, query)
    return Look.model_validate_json(text) if text else None


def has_shown_harm(connection: Connection) -> bool:
    query = "SELECT count(*) FROM store.looks WHERE since = ? AND json_extract_string(look, '$.finding') = 'harm'"
    return bool(one(connection, query, [pilot_start(connection)]))


def add_look(connection: Connection, look: Look) -> None:
    row = {
        "look_id": one(connection, "SELECT coalesce(max(look_id), 0) + 1 FROM store.looks"),
        "look": look.model_dump_json(),
    }
    row |= {"delivery_id": one(connection, "FROM store.last_delivery"), "since": pilot_start(connection)}
    insert(connection, "store.looks", row | {"measured_at": datetime.now(UTC)})


def forget_looks(connection: Connection, retracted: list[int]) -> None:
    """Deletes the looks that may have seen these deliveries, which have just been retracted."""
    if retracted:
        connection.execute("DELETE FROM store.looks WHERE delivery_id >= ?", [min(retracted)])


def uptake(connection: Connection) -> Uptake:
    return Uptake.model_validate_json(one(connection, "SELECT max(uptake::VARCHAR) FROM store.uptake") or "{}")


def keep_uptake(connection: Connection, found: Uptake) -> None:
    connection.execute("DELETE FROM store.uptake")
    insert(connection, "store.uptake", {"uptake": found.model_dump_json()})
