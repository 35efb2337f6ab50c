"""Applies a journal to a warehouse that is older than it."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import Any

from robustpol._core import Connection, insert, one, transaction
from robustpol._storage import suspensions
from robustpol._storage.erasing.rows import forget, still_stored
from robustpol._storage.notices import queue_notice
from robustpol._storage.recovery.journal import RESTORE, Correction, Entry, Journal
from robustpol._storage.suspensions import Act

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_HISTORY_SIZE = "SELECT count(*) FROM store.current_records WHERE has_outcome"


def catch_up(connection: Connection, journal: Journal | None) -> None:
    """Takes over all that the journal has and the warehouse lacks, unless it is another study's."""
    if journal is None or journal.origin != (own := Journal.of(connection)).origin:
        return
    news = journal.beyond(own)
    with transaction(connection):
        if news.lot_key and not own.lot_key:
            insert(connection, "store.lot_key", {"key": news.lot_key})
        _add_stages(connection, news, own)
        _add_suspensions(connection, news, own)
        if news.corrections:
            _suspend_for(connection, news.corrections)
        if news.erasures or news.erased:
            _erase(connection, news)


def record_restore(connection: Connection, actor: str, reason: str) -> None:
    """Puts on record that a person meant to go back, which lets the warehouse overwrite a newer mirror."""
    _amend(connection, "restore", datetime.now(UTC), {"role": "cases", "actor": actor, "reason": reason})


def _add_stages(connection: Connection, news: Journal, own: Journal) -> None:
    latest = max((stage.at for stage in own.stages), default=0)
    later = sorted((stage for stage in news.stages if stage.at > latest), key=_moment)
    for number, stage in enumerate(later, start=len(own.stages) + 1):
        row = {"stage_id": number, "occurred_at": _moment(stage), "delivery_id": _last_delivery(connection)}
        insert(connection, "store.stages", stage.model_dump(exclude={"at"}) | row)


def _add_suspensions(connection: Connection, news: Journal, own: Journal) -> None:
    latest = {(entry.cause, entry.model_version): entry.at for entry in own.suspensions}
    last_delivery = _last_delivery(connection)
    for entry in news.suspensions:
        # A resumption was not meant for a suspension that came after it.
        if entry.event == "suspension" or entry.at >= latest.get((entry.cause, entry.model_version), 0):
            onset = entry.onset_delivery_id and min(entry.onset_delivery_id, last_delivery + 1)
            fields: dict[str, Any] = entry.model_dump(exclude={"at", "model_version"})
            fields["onset_delivery_id"] = onset
            suspensions.record(connection, Act(**fields, occurred_at=_moment(entry)), [entry.model_version])
    for look in news.looks if any(entry.cause == "pilot" for entry in news.suspensions) else ():
        number = one(connection, "SELECT coalesce(max(look_id), 0) + 1 FROM store.looks")
        row = {"look_id": number, "measured_at": _moment(look), "delivery_id": last_delivery}
        insert(connection, "store.looks", look.model_dump(exclude={"at"}) | row)


def _suspend_for(connection: Connection, lost: Sequence[Correction]) -> None:
    """Suspends the study until a person resumes it, and only once for the same corrections."""
    key = f"lost {max(correction.at for correction in lost)}"
    if not one(connection, "SELECT count(*) FROM store.suspensions WHERE act_id = ?", [key]):
        what = ", ".join(correction.what for correction in lost)
        reason = f"The warehouse is from before {what}. Repeat what still applies, after the next run."
        suspensions.record(connection, Act("suspension", "person", RESTORE, reason, act_id=key))
        queue_notice(connection, key, "suspension", f"All advice is suspended until `robustpol resume`. {reason}")


def _erase(connection: Connection, news: Journal) -> None:
    if news.erased:
        connection.execute(
            "INSERT INTO store.erased (subject, salt, digest) SELECT unnest(?), unnest(?), unnest(?)",
            [list(column) for column in zip(*news.erased, strict=True)],
        )
    # The erasures go on record first, so that their reasons are cleared with the others.
    size, first = one(connection, _HISTORY_SIZE), _last_delivery(connection) + 1
    for entry in news.erasures:
        _amend(connection, "erasure", _moment(entry), entry.model_dump(exclude={"at"}))
    forget(connection, still_stored(connection))
    connection.execute(
        "UPDATE store.amendments SET records_lost = ? WHERE delivery_id = "
        "(SELECT min(delivery_id) FROM store.amendments WHERE role = 'history' AND delivery_id >= ?)",
        [size - one(connection, _HISTORY_SIZE), first],
    )


def _amend(connection: Connection, action: str, moment: datetime, row: dict[str, object]) -> None:
    blank = {"rows_removed": 0, "rows_restored": 0, "records_lost": 0, "awaits_purge": False}
    place = {"delivery_id": _last_delivery(connection) + 1, "action": action, "occurred_at": moment}
    insert(connection, "store.amendments", blank | place | row)


def _last_delivery(connection: Connection) -> int:
    return int(one(connection, "FROM store.last_delivery"))


def _moment(entry: Entry) -> datetime:
    return _EPOCH + timedelta(microseconds=entry.at)
