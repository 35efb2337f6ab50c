"""Draws a pilot's lots. A lot is a keyed hash of its patient, ward or case, so nobody can foresee it from an id."""

import os
import time
from collections.abc import Iterable, Mapping
from hashlib import sha256
from pathlib import Path

from robustpol._core import FILE_MODE, Connection, create_empty, one, statement, transaction
from robustpol._storage.reviews import keep_basis, last_basis
from robustpol._storage.stages import current_stage

# All that can make a case's advice fit to be shown.
_PROGRESS = """
    SELECT [
        (SELECT max(scoring_id) FROM store.decisions),
        (SELECT max(changed_at) FROM store.reviews WHERE part IN ('cases', 'verdicts')),
        (SELECT max(event_id) FROM store.suspensions),
        (SELECT max(stage_id) FROM store.stages)
    ]
"""


def draw_lots(connection: Connection, journal: Path) -> None:
    """Gives a lot to each case that came during the pilot, and whose advice only waits for one."""
    rollout = current_stage(connection)
    if rollout.stage != "pilot" or (basis := {"at": one(connection, _PROGRESS)}) == last_basis(connection, "lots"):
        return
    with transaction(connection):
        if has_new := bool(one(connection, statement("statements/cases_to_draw"))):
            _settle_shares(connection, journal, rollout.share)
            connection.execute(statement("statements/draw_lots"), [time.time_ns() // 1000])
            connection.execute("DROP TABLE shares")
        connection.execute("DROP TABLE to_draw")
        keep_basis(connection, "lots", basis, has_new)


def _settle_shares(connection: Connection, journal: Path, share: float) -> None:
    """Fills the temporary ``shares``. A unit keeps the share of its first draw, even one that a restore has lost."""
    if not journal.exists():
        create_empty(journal)
    connection.execute(statement("statements/earlier_shares"), [journal.read_text(encoding="ascii", errors="ignore")])
    query = "INSERT INTO shares SELECT DISTINCT unit, ? FROM to_draw ANTI JOIN shares USING (unit) RETURNING unit"
    _append(journal, (_line(unit, share) for (unit,) in connection.execute(query, [share]).fetchall()))


def merge_lots(journal: Path, other: Path, key: str | None, shares: Iterable[Mapping[str, float]]) -> None:
    """Adds to a journal of shares those of another, and those that are known only by their case's id."""
    lines = other.read_text(encoding="ascii", errors="ignore").split() if other.exists() else []
    for case_id, share in (pair for some in shares for pair in some.items()):
        lines.append(_line(sha256(f"{key}lot of {case_id}".encode()).hexdigest()[:32], share))
    known = set(journal.read_text(encoding="ascii", errors="ignore").split()) if journal.exists() else set()
    if new := [line for line in dict.fromkeys(lines) if line not in known]:
        _append(journal, new)


def _line(digest: str, share: float) -> str:
    return f"{digest},{share!r};"


def _append(journal: Path, lines: Iterable[str]) -> None:
    journal.touch(mode=FILE_MODE)
    with journal.open("a", encoding="ascii") as file:
        file.writelines(f"\n{line}" for line in lines)
        file.flush()
        os.fsync(file.fileno())
