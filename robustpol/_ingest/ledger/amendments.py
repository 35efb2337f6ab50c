"""The record of changes that no source delivered: who took what out, when and why."""

from dataclasses import asdict, dataclass
from typing import Literal

from robustpol._core import Connection, insert, one
from robustpol._study import Role

Action = Literal["retraction", "erasure", "snapshot", "rereading"]


@dataclass(frozen=True)
class Cause:
    action: Action
    actor: str
    reason: str
    source: str | None = None


@dataclass(frozen=True)
class Effect:
    """What an amendment did. ``restored`` ids are back at another version. ``records_lost`` had an outcome."""

    removed: int = 0
    restored: int = 0
    records_lost: int = 0


def next_delivery_id(connection: Connection) -> int:
    return int(one(connection, "FROM store.last_delivery")) + 1


def record_amendment(connection: Connection, role: Role, cause: Cause, effect: Effect) -> None:
    """Appends a row to store.amendments, under the next delivery id."""
    now = one(connection, "SELECT now()")
    row = asdict(cause) | {"delivery_id": next_delivery_id(connection), "role": role, "occurred_at": now}
    row |= {"rows_removed": effect.removed, "rows_restored": effect.restored, "records_lost": effect.records_lost}
    insert(connection, "store.amendments", row | {"awaits_purge": cause.action == "erasure"})


def history_size(connection: Connection) -> int:
    records: int = one(connection, "SELECT count(*) FROM store.current_records WHERE has_outcome")
    return records


def last_history_change(connection: Connection, layout_id: int) -> int:
    """The last delivery or amendment that added, replaced or removed a record, or 0."""
    delivery_id: int = one(
        connection,
        "SELECT coalesce(max(delivery_id), 0) FROM (SELECT delivery_id FROM store.records "
        "WHERE layout_id = ? AND kind IS NULL UNION ALL SELECT delivery_id FROM store.amendments "
        "WHERE role = 'history' AND rows_removed + rows_restored > 0)",
        [layout_id],
    )
    return delivery_id


def last_retraction(connection: Connection, role: Role | None = None) -> int:
    """The delivery id of the last retraction, or 0."""
    query = "SELECT max(delivery_id) FROM store.amendments WHERE action = 'retraction' AND role = coalesce(?, role)"
    return int(one(connection, query, [role]) or 0)


def taken_out_since(connection: Connection, delivery_id: int) -> int | None:
    """The records that people have taken out of the history since then. None if they have not changed it."""
    records: int | None = one(
        connection,
        "SELECT sum(records_lost)::BIGINT FROM store.amendments WHERE role = 'history' AND delivery_id > ? "
        "AND action IN ('retraction', 'erasure') AND rows_removed + rows_restored > 0",
        [delivery_id],
    )
    return records
