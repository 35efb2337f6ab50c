"""The draft of an outcome's keys, and the guess at which labels mean its event."""

import re
from dataclasses import dataclass, field
from typing import Any

from robustpol._core import label_key, listing
from robustpol._ingest.staging.flags import NO_EVENT, plain_answer
from robustpol._ingest.staging.profile import Column

# A column of yes and no may hold a few other labels, whose rows are then refused.
PLAIN_SHARE = 0.9

DEATH = re.compile(r"dead|died|death|dth|expir|deceas|mortal|fatal", re.IGNORECASE)
BAD = re.compile(rf"^(?!no[nt]?\b).*({DEATH.pattern}|readm|relaps|recur|progress|fail|positive|<)", re.IGNORECASE)


@dataclass(frozen=True)
class OutcomeArguments:
    """What the command line says about the outcome. None leaves it to be guessed."""

    outcome_kind: str | None = None
    event: str | None = None
    event_values: tuple[str, ...] = ()
    horizon: float | None = None


@dataclass
class OutcomeProposal:
    """The ``keys`` for [history] with their ``remarks``; ``proposed`` ones are comments. ``used`` are no features."""

    keys: dict[str, Any]
    summary: str
    notes: list[str]
    remarks: dict[str, str] = field(default_factory=dict)
    proposed: dict[str, Any] = field(default_factory=dict)
    used: dict[str, str] = field(default_factory=dict)


def add_labels(result: OutcomeProposal, column: Column, given: OutcomeArguments, is_ending: bool = False) -> list[str]:
    """Proposes the labels that mean the event, and returns their keys."""
    labels = list(given.event_values)
    if is_yes_or_blank(column, given.event_values):
        result.keys["blank_means_no"] = True
        result.remarks["blank_means_no"] = "a guess: the column holds only its yes and blanks"
        result.notes.append(f"In '{column.name}', a blank is taken to mean no event. Check blank_means_no.")
    if not labels and (is_plain(column) or is_yes_or_blank(column)):
        return [key for key in column.labels if plain_answer(key)]
    if not labels:
        rarest_first = [key for key in reversed(column.labels) if not NO_EVENT.fullmatch(key)] or [*column.labels]
        is_coded = column.numeric_share == 1 and not any("<" in key for key in column.labels)
        # Among more codes than two, 1 is by custom the event of interest.
        code = "1" if column.distinct > 2 and {"0", "1"} <= column.labels.keys() and is_ending else max(rarest_first)
        keys = [key for key in rarest_first if BAD.search(key)] or [code if is_coded else rarest_first[0]]
        labels = [column.labels[key] for key in keys]
        result.remarks["event_values"] = "a guess: are these the labels that mean it happened?"
        result.notes.append(f"In '{column.name}', {listing(labels)} is taken to mean the event. Check event_values.")
    result.keys["event_values"] = labels
    return [label_key(label) for label in labels]


def is_plain(column: Column) -> bool:
    answers = column.values.dropna().map({key: plain_answer(key) for key in column.labels}).dropna()
    is_count = column.numeric_share == 1 and column.distinct > 2
    return bool(not is_count and answers.nunique() == 2 and len(answers) >= PLAIN_SHARE * column.values.count())


def is_yes_or_blank(column: Column, event_values: tuple[str, ...] = ()) -> bool:
    """Whether it has blanks, and all its labels mean the event."""
    named = set(map(label_key, event_values))
    are_yes = all(key in named if named else plain_answer(key) for key in column.labels)
    return bool(column.labels and column.missing_share and are_yes)
