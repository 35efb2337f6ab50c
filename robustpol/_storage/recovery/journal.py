"""The journal: what a warehouse must not forget when an older copy takes its place.

It is kept beside the warehouse and in the mirror, and holds no id. Times are microseconds since 1970.
"""

import json
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, Self, TypeVar

from pydantic import ValidationError

from robustpol._core import Connection, Frozen, RobustpolError, create_empty, move_into_place, one, statement
from robustpol._storage.files.paths import OutputPaths
from robustpol._study import Role

# The actor of a suspension that a restore makes.
RESTORE = "a restore"


class Entry(Frozen):
    at: int

    @property
    def key(self) -> object:
        """What tells it from others. Its text does not, since an erasure may strike a name from that."""
        return self.at


class Erasure(Entry):
    role: Role
    actor: str
    reason: str
    rows_removed: int

    @property
    def key(self) -> object:
        return self.at, self.role


class Suspension(Entry):
    act_id: str
    event: str
    cause: str
    model_version: str | None
    actor: str
    reason: str
    action: str | None
    onset_delivery_id: int | None

    @property
    def key(self) -> object:
        return self.act_id, self.model_version


class Stage(Entry):
    stage: str
    share: float
    drawn_by: str | None
    actor: str


class HarmfulLook(Entry):
    """The first look at which a pilot showed harm. Its suspension would end without it."""

    since: int
    look: str


class Correction(Entry):
    """A retraction or a rollback. It refers to rows that an older warehouse may lack, so a person must repeat it."""

    what: str


E = TypeVar("E", bound=Entry)


class Journal(Frozen):
    """``origin``, the first run's id, tells whose it is. ``erased`` has the rows of store.erased."""

    origin: str
    last_model: int = 0
    lot_key: str | None = None
    erased: tuple[tuple[str, str, str], ...] = ()
    erasures: tuple[Erasure, ...] = ()
    suspensions: tuple[Suspension, ...] = ()
    stages: tuple[Stage, ...] = ()
    looks: tuple[HarmfulLook, ...] = ()
    corrections: tuple[Correction, ...] = ()

    @classmethod
    def of(cls, connection: Connection) -> Self:
        fields: dict[str, Any] = {name: [] for name in ("erased", *_ENTRIES)}
        for name, text in connection.execute(statement("statements/journal")).fetchall():
            if name in fields:
                fields[name].append(json.loads(text))
            else:
                fields[name] = json.loads(text)
        return cls.model_validate(fields)

    def beyond(self, other: "Journal") -> Self:
        """The entries that the other lacks."""
        entries: dict[str, Any] = {name: _beyond(getattr(self, name), getattr(other, name)) for name in _ENTRIES}
        return self.model_copy(update=entries | {"erased": tuple(sorted(set(self.erased) - set(other.erased)))})

    def merged(self, other: "Journal | None") -> Self:
        """With all that the other knows too, if that is the same study's."""
        if other is None or other.origin != self.origin:
            return self
        news = other.beyond(self)
        entries = {name: getattr(self, name) + getattr(news, name) for name in ("erased", *_ENTRIES)}
        last_model, lot_key = max(self.last_model, other.last_model), self.lot_key or other.lot_key
        return self.model_copy(update=entries | {"last_model": last_model, "lot_key": lot_key})

    @property
    def has_withdrawals(self) -> bool:
        """Whether it holds an erasure or a person's suspension."""
        acts = (own for own in self.suspensions if own.cause == "person" and own.actor != RESTORE)
        return bool(self.erasures) or any(act.event == "suspension" for act in acts)


_ENTRIES = ("erasures", "suspensions", "stages", "looks", "corrections")


class OlderError(RobustpolError):
    """A mirror has seen what its warehouse has not. ``journal`` is the mirror's."""

    journal: Journal | None = None


def origin(connection: Connection) -> str:
    return str(one(connection, "SELECT arg_min(run_id, started_at) FROM store.runs") or "")


def read_journal(paths: OutputPaths) -> Journal | None:
    with suppress(FileNotFoundError, ValidationError):
        return Journal.model_validate_json(paths.journal.read_bytes())
    return None


def write_journal(paths: OutputPaths, journal: Journal) -> None:
    create_empty(draft := paths.journal.with_suffix(".partial"))
    draft.write_text(journal.model_dump_json(), encoding="utf-8")
    move_into_place(draft, paths.journal)


def last_model(paths: OutputPaths, connection: Connection) -> int:
    """The highest number that a model is known to have had."""
    journal = read_journal(paths)
    known = journal.last_model if journal and journal.origin == origin(connection) else 0
    return max(known, int(one(connection, "SELECT coalesce(max(model_id), 0) FROM store.models")))


def keep_journal(paths: OutputPaths, connection: Connection, known_model: int = 0) -> None:
    """Writes the journal of a warehouse that has caught up with the last one."""
    highest = max(last_model(paths, connection), known_model)
    if (journal := Journal.of(connection).model_copy(update={"last_model": highest})) != read_journal(paths):
        write_journal(paths, journal)


def _beyond(entries: Iterable[E], others: Iterable[E]) -> tuple[E, ...]:
    known = {other.key for other in others}
    return tuple(entry for entry in entries if entry.key not in known)
