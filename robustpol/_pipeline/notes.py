"""Keeps what a run has to say, since under a schedule nobody sees its summary."""

import json
import re
from dataclasses import asdict, dataclass, replace
from datetime import UTC, datetime

from robustpol._core import counted, label_key, one, transaction
from robustpol._ingest import RowCounts
from robustpol._pipeline.run import Run
from robustpol._policy import SERIOUS, concerns
from robustpol._report import ON_DRIFT, ON_UNEVEN_ARMS, action_for, pilot_warnings
from robustpol._storage import drift_warning, looks, queue_notice

HIDDEN_LABEL = "[hidden]"


@dataclass(frozen=True)
class Note:
    """A note of a run. One that casts doubt on the advice has an ``action``."""

    text: str
    action: str | None = None

    @property
    def is_serious(self) -> bool:
        return self.action is not None


def keep_notes(run: Run) -> list[Note]:
    """Store them, and queue the serious ones for the webhook. Returns them as they may leave the warehouse."""
    connection, notes = run.connection, _gather(run)
    if not notes:
        return []
    public = _made_public(run, notes)
    with transaction(connection):
        stored = json.dumps([{"text": note.text, "is_serious": note.is_serious} for note in notes])
        connection.execute("UPDATE store.runs SET notes = ? WHERE run_id = ?", [stored, run.id])
        for note in public:
            if note.is_serious:
                # A warning that lasts is sent once a month, however its figures move.
                key = f"warning {datetime.now(UTC):%Y-%m} {re.sub(r'[0-9][0-9,.]*', '', note.text)}"
                queue_notice(connection, key, "warning", note.text)
    return public


def public_notes(run: Run) -> list[Note]:
    """The notes so far, as they may leave the warehouse."""
    return _made_public(run, _gather(run))


def quoted_labels(run: Run, text: str) -> list[str]:
    """The stored options and groups that a note quotes, the longest first."""
    query = "SELECT spelling FROM store.spellings WHERE contains(?, spelling) ORDER BY length(spelling) DESC"
    return [label for (label,) in run.connection.execute(query, [text]).fetchall() if f"'{label}'" in text]


def rows_note(counts: RowCounts) -> str:
    if not counts.read:
        return "nothing new"
    fates = [f"{rows:,} {fate}" for fate, rows in asdict(counts).items() if rows and fate != "read"]
    return f"{counted(counts.read, 'row')} read: {', '.join(fates)}"


def _made_public(run: Run, notes: list[Note]) -> list[Note]:
    return [replace(note, text=_without_labels(run, note.text)) for note in notes]


def _gather(run: Run) -> list[Note]:
    """The run's own notes, then what the summary adds: the live model's warnings, drift, and a pilot's."""
    checks = one(run.connection, "SELECT checks FROM store.models SEMI JOIN store.live_model USING (model_version)")
    of_model = concerns(json.loads(checks)) if checks else []
    actions = {text: action_for(kind) for kind, text in of_model if kind in SERIOUS} | run.serious_notes
    notes = [Note(text, actions.get(text)) for text in dict.fromkeys([*run.summary.notes, *(t for _, t in of_model)])]
    notes += [Note(drift, ON_DRIFT)] if (drift := drift_warning(run.connection)) else []
    return notes + [Note(text, ON_UNEVEN_ARMS) for text in pilot_warnings(looks.latest_look(run.connection))]


def _without_labels(run: Run, text: str) -> str:
    """An option or a group may be one patient's stray cell, unless the study file names it."""
    study, rules = run.study, run.study.rules
    named = (*rules.never, *rules.max_share, *study.report.option_labels, *(study.history.options or ()))
    keys = {label_key(label) for label in (*named, *(study.weights.known or ()), rules.usual or "")}
    for label in quoted_labels(run, text):
        if label_key(label) not in keys:
            text = text.replace(f"'{label}'", HIDDEN_LABEL)
    return text + " The view run_notes has the label." * (HIDDEN_LABEL in text)
