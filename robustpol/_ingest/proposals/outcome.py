"""Drafts the outcome's kind, and the keys that go with it."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from robustpol._core import TRAITS, InputError, OutcomeSettings, UsageError, identifier, label_key, listing, literal
from robustpol._ingest.staging.flags import plain_answer
from robustpol._ingest.staging.profile import NUMERIC_SHARE, Column
from robustpol._policy import Observed, kind_of, suggested_horizon
from robustpol._study import deaths_question, is_stay_or_cost

MOST_EVENT_LABELS = 6
# A column of yes and no may hold a few other labels, whose rows are then refused.
PLAIN_SHARE = 0.9

_DEATH = re.compile(r"dead|died|death|dth|expir|deceas|mortal|fatal", re.IGNORECASE)
_BAD = re.compile(rf"^(?!no[nt]?\b).*({_DEATH.pattern}|readm|relaps|recur|progress|fail|positive|<)", re.IGNORECASE)
_NOTHING = re.compile(r"(\d+[\W_]+)?(no[nt]?\b.*|none|alive|surviv.*|censor.*|negative)")
_TIME_TO_EVENT = re.compile(
    r"^(time|[a-z]{1,2}time)$|surv|follow|(time|days?|months?|years?|weeks?)[\W_]*(to|until)|"
    r"(?<![a-z])(os|[dpre]fs|tte|fu)(?![a-z])",
    re.IGNORECASE,
)
_TIME = re.compile(r"time|day|month|year|week", re.IGNORECASE)
_ENDING = re.compile(r"(?<![a-z])(status|event|cens|censor|censored|delta|observed)(?![a-z])", re.IGNORECASE)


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


def propose_outcome(
    outcome: Column, event: Column | None, others: list[Column], given: OutcomeArguments, higher_is_better: bool
) -> OutcomeProposal:
    kind = given.outcome_kind or ("time" if event or given.horizon else None)
    if kind is None and (given.event_values or _is_event(outcome) or _is_yes_or_blank(outcome)):
        kind = "event"
    traits = TRAITS[kind] if kind else None
    is_time = bool(traits and traits.has_follow_up)
    if traits and traits.is_flag:
        return _event(outcome, given, higher_is_better)
    if outcome.numeric_share < NUMERIC_SHARE / 2:
        raise InputError(
            f"'{outcome.name}' does not hold numbers, or the few labels of an event. Name another --outcome, or give "
            "the labels that mean the event with --event-value."
        )
    event = event or (_ending(outcome, others, is_asked=is_time) if is_time or not kind else None)
    if is_time and not event:
        raise UsageError("A time needs the column that says whether it ended in the event. Name it with --event.")
    result = _time(outcome, event, given, higher_is_better) if event else _number(outcome, higher_is_better)
    if result.keys["lower_is_better"] and is_stay_or_cost(outcome.name):
        _ask_about_deaths(result, outcome, [column for column in others if column is not event])
    return result


def _number(outcome: Column, higher_is_better: bool) -> OutcomeProposal:
    settings = OutcomeSettings(lower_is_better=not higher_is_better)
    direction = "higher is better" if higher_is_better else "LOWER is better (if not, set lower_is_better = false)"
    notes = kind_of(settings).warnings(Observed(outcome.numbers.to_numpy(dtype=float)))
    return OutcomeProposal({"lower_is_better": not higher_is_better}, direction, notes)


def _event(outcome: Column, given: OutcomeArguments, higher_is_better: bool) -> OutcomeProposal:
    direction = "good" if higher_is_better else "BAD (if not, set lower_is_better = false)"
    keys = {"outcome_kind": given.outcome_kind or "event"}
    result = OutcomeProposal(keys, f"an event, which counts as {direction}", [])
    _add_labels(result, outcome, given)
    result.keys["lower_is_better"] = not higher_is_better
    result.remarks["lower_is_better"] = "true means that the event is bad"
    return result


def _time(outcome: Column, event: Column, given: OutcomeArguments, higher_is_better: bool) -> OutcomeProposal:
    is_wanted = bool(re.search(r"disch|recover|heal|cure|remission", f"{outcome.name} {event.name}", re.IGNORECASE))
    lower_is_better = is_wanted and not higher_is_better
    direction = "SHORTER" if lower_is_better else "LONGER"
    result = OutcomeProposal(
        {"outcome_kind": given.outcome_kind or "time", "event": event.name},
        f"the time until '{event.name}'; {direction} is better (if not, change lower_is_better)",
        [],
        used={event.name: "it says how the time ended"},
    )
    happened = _add_labels(result, event, given)
    known = (outcome.numbers >= 0) & (event.values.notna() | ("blank_means_no" in result.keys))
    if not known.any():
        raise InputError(f"No row has both a time in '{outcome.name}' and a value in '{event.name}'. Name others.")
    time, is_complete = outcome.numbers[known].to_numpy(float), event.values[known].isin(happened).to_numpy()
    result.keys |= {
        "horizon": given.horizon or suggested_horizon(time, is_complete),
        "lower_is_better": lower_is_better,
    }
    result.remarks |= {"horizon": "nothing later counts", "lower_is_better": "true means that a short time is good"}
    if "cens" in event.name.lower() and "event_values" not in result.keys:
        result.notes.append(
            f"In '{event.name}', yes or 1 is taken to mean that the event happened. If it means that follow-up ended "
            "first, set event_values = [0]."
        )
    return result


def _add_labels(result: OutcomeProposal, column: Column, given: OutcomeArguments) -> list[str]:
    """Proposes the labels that mean the event, and returns their keys."""
    labels = list(given.event_values)
    if _is_yes_or_blank(column, given.event_values):
        result.keys["blank_means_no"] = True
        result.remarks["blank_means_no"] = "a guess: the column holds only its yes and blanks"
        result.notes.append(f"In '{column.name}', a blank is taken to mean no event. Check blank_means_no.")
    if not labels and (_is_plain(column) or _is_yes_or_blank(column)):
        return [key for key in column.labels if plain_answer(key)]
    if not labels:
        rarest_first = [key for key in reversed(column.labels) if not _NOTHING.fullmatch(key)] or [*column.labels]
        is_coded = column.numeric_share == 1 and not any("<" in key for key in column.labels)
        keys = [key for key in rarest_first if _BAD.search(key)] or [max(rarest_first) if is_coded else rarest_first[0]]
        labels = [column.labels[key] for key in keys]
        result.remarks["event_values"] = "a guess: are these the labels that mean it happened?"
        result.notes.append(f"In '{column.name}', {listing(labels)} is taken to mean the event. Check event_values.")
    result.keys["event_values"] = labels
    return [label_key(label) for label in labels]


def _is_plain(column: Column) -> bool:
    answers = column.values.dropna().map({key: plain_answer(key) for key in column.labels}).dropna()
    is_count = column.numeric_share == 1 and column.distinct > 2
    return bool(not is_count and answers.nunique() == 2 and len(answers) >= PLAIN_SHARE * column.values.count())


def _is_yes_or_blank(column: Column, event_values: tuple[str, ...] = ()) -> bool:
    """Whether it has blanks, and all its labels mean the event."""
    named = set(map(label_key, event_values))
    are_yes = all(key in named if named else plain_answer(key) for key in column.labels)
    return bool(column.labels and column.missing_share and are_yes)


def _is_event(column: Column) -> bool:
    if column.type != "categorical" or column.distinct > MOST_EVENT_LABELS:
        return False
    is_all_numbers = all(re.fullmatch(r"[-+]?[\d.,]+", key) for key in column.labels)
    return column.distinct == 2 or not is_all_numbers


def _ending(outcome: Column, others: list[Column], is_asked: bool) -> Column | None:
    """The column that says how a time ended: the nearest one of those that are named so."""
    is_named_so = is_asked or bool(_TIME_TO_EVENT.search(outcome.name))
    if not is_named_so and not (_TIME.search(outcome.name) and any("cens" in c.name.lower() for c in others)):
        return None
    found = [c for c in others if (c.type == "categorical" and c.distinct == 2) or _is_yes_or_blank(c)]
    found = [c for c in found if _ENDING.search(c.name) or (is_named_so and _BAD.search(c.name))]
    if not is_asked and (outcome.numbers < 0).any():
        return None
    initials = np.array([c.name[0].lower() != outcome.name[0].lower() for c in found])
    distances = np.array([abs(c.position - outcome.position) for c in found])
    return found[np.lexsort((initials, distances))[0]] if found else None


def _ask_about_deaths(result: OutcomeProposal, outcome: Column, others: list[Column]) -> None:
    result.notes.append(deaths_question(outcome.name))
    result.proposed["worst_when"] = "died"
    result.remarks["worst_when"] = "can patients die? A death must not count as a good result"
    for column in reversed(others):
        name = column.name if re.fullmatch(r"[A-Za-z]+_\w+|died|death|dead", column.name) else identifier(column.name)
        fatal = [literal(text) for key, text in column.labels.items() if _DEATH.search(key) and _BAD.search(key)]
        is_flag = (column.type == "categorical" and _is_plain(column)) or _is_yes_or_blank(column)
        if (column.type == "categorical" and fatal) or (_DEATH.search(column.name) and is_flag):
            result.proposed["worst_when"] = f"{name} IN ({', '.join(fatal)})" if fatal else name
            result.used[column.name] = "it seems to record deaths, which come after the decision"
