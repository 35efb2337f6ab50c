"""What happened after a backup, as far as a later warehouse or its mirror tells."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Self

from robustpol._core import Connection, one, statement
from robustpol._storage.recovery.journal import Journal


@dataclass(frozen=True)
class Sequel:
    """``shares`` has the share at which each later lot was drawn, and ``decisions`` those on later values, by case."""

    journal: Journal
    shares: dict[str, float]
    decisions: dict[str, str | None]

    @classmethod
    def in_warehouse(cls, connection: Connection, since: datetime) -> Self:
        def later(query: str) -> dict[str, Any]:
            text = statement(f"mirror/{query}").format(schema="main.", share="share").replace(":since", "$since")
            return dict(connection.execute(text, {"since": since}).fetchall())

        return cls(Journal.of(connection), later("later_lots"), later("later_decisions"))


def last_scoring(connection: Connection) -> datetime:
    moment: datetime = one(connection, "SELECT coalesce(max(scored_at), to_timestamp(0)) FROM store.decision_counts")
    return moment


def doubt_advice(connection: Connection, sequels: Iterable[Sequel]) -> None:
    """Withholds the advice until the cases have been read again, since their values may have changed."""
    later = [{"case_id": case, "decision": decision} for own in sequels for case, decision in own.decisions.items()]
    connection.execute(statement("statements/doubt_advice"), [json.dumps(later)])
