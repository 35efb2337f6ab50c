"""Rewrites a SQLite file after an erasure.

SQLite's ``secure_delete`` overwrites a deleted row, but not the copies that were left behind when that row moved
between pages. A vacuum cannot be part of a transaction, so it follows the copy, and is owed until it is on record.
"""

import sqlalchemy as sa

from robustpol._core import Connection, LockedError, RobustpolError, one
from robustpol._storage.mirror.target import Target

_PART = "vacuumed"
_ERASURES = "SELECT list(epoch_us(occurred_at) ORDER BY occurred_at) FROM store.amendments WHERE action = 'erasure'"


def vacuum_after_erasures(connection: Connection, target: Target, journal: sa.Table) -> None:
    """Call once the erasures are committed in every table. The ``journal`` records which of them a vacuum followed."""
    if target.dialect.name != "sqlite" or not (erasures := one(connection, _ERASURES)):
        return
    is_part = journal.c.part == _PART
    if target.execute(sa.select(journal.c.document).where(is_part)).scalar() == str(erasures):
        return
    try:
        _vacuum(target)
    except RobustpolError as error:
        raise type(error)(f"The erased rows are deleted, but the file may still hold their bytes. {error}") from None
    target.execute(journal.delete().where(is_part))
    target.execute(journal.insert(), {"part": _PART, "document": str(erasures)})
    target.commit()


def _vacuum(target: Target) -> None:
    with target.wording():
        target.execute(sa.text("VACUUM"))
        # With a write-ahead log, the old pages stay until no reader needs them.
        is_busy = target.execute(sa.text("PRAGMA wal_checkpoint(TRUNCATE)")).scalar()
    if is_busy:
        raise LockedError(
            f"{target.database} has a reader that still sees them. End its transaction, or raise lock_wait_seconds."
        )
