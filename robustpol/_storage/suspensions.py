"""The record of suspensions and resumptions: whose advice, by whom, when and why."""

import uuid
from collections.abc import Collection, Iterable
from dataclasses import asdict, dataclass, field, replace
from datetime import UTC, datetime
from typing import Literal

from robustpol._core import Connection, insert, one

Cause = Literal["person", "alarm", "harm", "bias", "pilot", "fault", "takeover"]

BY_A_PERSON = "actor NOT LIKE 'pipeline,%'"


@dataclass(frozen=True)
class Act:
    """A suspension or a resumption, of one model or many. ``action`` says what to do about a suspension."""

    event: Literal["suspension", "resumption"]
    cause: Cause
    actor: str
    reason: str
    action: str | None = None
    onset_delivery_id: int | None = None
    occurred_at: datetime = field(default_factory=lambda: datetime.now(UTC))
    act_id: str = field(default_factory=lambda: str(uuid.uuid4()))


def record(connection: Connection, act: Act, versions: Iterable[str | None] = (None,)) -> None:
    """Records an act, for these models or else for the whole study."""
    event_id = one(connection, "SELECT coalesce(max(event_id), 0) FROM store.suspensions")
    row = asdict(act) | {"delivery_id": one(connection, "FROM store.last_delivery")}
    for number, version in enumerate(versions, start=event_id + 1):
        insert(connection, "store.suspensions", row | {"event_id": number, "model_version": version})


def suspend_models(connection: Connection, act: Act, versions: Iterable[str], shown_for: Collection[str]) -> None:
    """The reason of a model that the evidence is not about says so."""
    for version in versions:
        aside = "" if version in shown_for else f" Model {version} is not shown to do better."
        record(connection, replace(act, reason=act.reason + aside), [version])


def not_suspended_for(connection: Connection, cause: Cause) -> list[str]:
    query = (
        "SELECT model_version FROM store.models ANTI JOIN (FROM store.standing_suspensions WHERE cause = ?) "
        "USING (model_version) ORDER BY model_id"
    )
    return [version for (version,) in connection.execute(query, [cause]).fetchall()]


def standing(connection: Connection, version: str | None) -> list[Act]:
    """The suspensions of this model, or for None those of the whole study."""
    return _acts(connection, "store.standing_suspensions", "model_version IS NOT DISTINCT FROM ?", [version])


def resumed_by_hand(connection: Connection, version: str) -> list[Act]:
    condition = f"model_version = ? AND event = 'resumption' AND {BY_A_PERSON}"
    return _acts(connection, "store.suspensions", condition, [version])


def models_under(connection: Connection, act: Act) -> list[str | None]:
    """The models that the act still keeps suspended."""
    query = "SELECT model_version FROM store.standing_suspensions WHERE act_id = ? ORDER BY event_id"
    return [version for (version,) in connection.execute(query, [act.act_id]).fetchall()]


def last_alarm(connection: Connection) -> Act | None:
    """The latest suspension for an alarm, unless a person has since dismissed it."""
    acts = _acts(connection, "store.suspensions", f"cause = 'alarm' AND (event = 'suspension' OR {BY_A_PERSON})", [])
    return acts[-1] if acts and acts[-1].event == "suspension" else None


def reviewed_until(connection: Connection) -> int:
    """The last delivery whose outcomes a person had before them when they dismissed an alarm, or 0."""
    return int(
        one(connection, f"SELECT max(delivery_id) FROM store.suspensions WHERE cause = 'alarm' AND {BY_A_PERSON}") or 0
    )


def _acts(connection: Connection, source: str, condition: str, values: list[str | None]) -> list[Act]:
    rows = connection.execute(
        "SELECT event, cause, actor, reason, action, onset_delivery_id, epoch(occurred_at), act_id "
        f"FROM {source} WHERE {condition} ORDER BY event_id",
        values,
    ).fetchall()
    return [Act(*row[:6], datetime.fromtimestamp(row[6], UTC), row[7]) for row in rows]  # type: ignore[call-arg]
