"""Rewrites a SQLite file after an erasure.

SQLite's ``secure_delete`` overwrites a deleted row, but not the copies that were left behind when that row moved
between pages. A vacuum cannot be part of a transaction, so it follows the copy, and is owed until it is on record.
"""

import sqlalchemy as sa

from robustpol._core import LockedError, RobustpolError
from robustpol._storage.mirror.lineage import Lineage
from robustpol._storage.mirror.target import Target


def vacuum_after_erasures(target: Target, lineage: Lineage) -> None:
    """Call once the erasures are committed in every table."""
    if not (target.backend.needs_vacuum and lineage.has_erasure_since_vacuum):
        return
    try:
        _vacuum(target)
    except RobustpolError as error:
        raise type(error)(f"The erased rows are deleted, but the file may still hold their bytes. {error}") from None
    lineage.record_vacuum()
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
