"""Keeps what a run has to say, since under a schedule nobody sees its summary."""

import json
import re
from dataclasses import asdict, dataclass
from datetime import UTC, datetime

from robustpol._core import Connection, one, transaction
from robustpol._pipeline.run import Run
from robustpol._policy import SERIOUS, concerns
from robustpol._report import pilot_warnings
from robustpol._storage import drift_warning, looks, queue_notice


@dataclass(frozen=True)
class Note:
    text: str
    is_serious: bool


def keep_notes(run: Run) -> list[Note]:
    """Store them, and queue the serious ones for the webhook. Returns them as they may leave the warehouse."""
    connection, notes = run.connection, _gather(run)
    if not notes:
        return []
    public = _made_public(connection, notes)
    with transaction(connection):
        stored = json.dumps([asdict(note) for note in notes])
        connection.execute("UPDATE store.runs SET notes = ? WHERE run_id = ?", [stored, run.id])
        for note in public:
            if note.is_serious:
                # A warning that lasts is sent once a month, however its figures move.
                key = f"warning {datetime.now(UTC):%Y-%m} {re.sub(r'[0-9][0-9,.]*', '', note.text)}"
                queue_notice(connection, key, "warning", note.text)
    return public


def public_notes(run: Run) -> list[Note]:
    """The notes so far, as they may leave the warehouse."""
    return _made_public(run.connection, _gather(run))


def _made_public(connection: Connection, notes: list[Note]) -> list[Note]:
    return [Note(_without_labels(connection, note.text), note.is_serious) for note in notes]


def _gather(run: Run) -> list[Note]:
    """The run's own notes, then what the summary adds: the live model's warnings, drift, and a pilot's."""
    checks = one(run.connection, "SELECT checks FROM store.models SEMI JOIN store.live_model USING (model_version)")
    of_model = {text: kind in SERIOUS for kind, text in concerns(json.loads(checks))} if checks else {}
    notes = [
        Note(text, text in run.serious_notes or of_model.get(text, False))
        for text in dict.fromkeys([*run.summary.notes, *of_model])
    ]
    warnings = [drift_warning(run.connection), *pilot_warnings(looks.latest_look(run.connection))]
    return [*notes, *(Note(text, is_serious=True) for text in warnings if text)]


def _without_labels(connection: Connection, text: str) -> str:
    """An option or a group may be one patient's stray cell. Notes quote them, and all are among the spellings."""
    found = connection.execute("SELECT spelling FROM store.spellings WHERE contains(?, spelling)", [text]).fetchall()
    for label in sorted((label for (label,) in found), key=len, reverse=True):
        text = text.replace(f"'{label}'", "(named in the run_notes view)")
    return text
