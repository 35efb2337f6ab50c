"""Drafts the outcome's kind, and the keys that go with it."""

import re

from robustpol._core import TRAITS, InputError, OutcomeSettings, UsageError, identifier, literal
from robustpol._ingest.proposals.events import (
    BAD,
    DEATH,
    OutcomeArguments,
    OutcomeProposal,
    add_labels,
    is_plain,
    is_yes_or_blank,
)
from robustpol._ingest.proposals.times import find_ending, propose_time
from robustpol._ingest.staging.profile import NUMERIC_SHARE, Column
from robustpol._policy import Observed, kind_of
from robustpol._study import deaths_question, is_stay_or_cost

MOST_EVENT_LABELS = 6
LEAST_STEPS = 4

_STEP = re.compile(r"(\d{1,2})[\W_]+[^\W\d].*")


def propose_outcome(
    outcome: Column, event: Column | None, others: list[Column], given: OutcomeArguments, higher_is_better: bool
) -> OutcomeProposal:
    kind = given.outcome_kind or ("time" if event or given.horizon else None)
    if kind is None and not given.event_values and (order := _numbered_scale(outcome)):
        return _scale(order[::-1] if higher_is_better else order)
    if kind is None and (given.event_values or _is_event(outcome) or is_yes_or_blank(outcome)):
        kind = "event"
    traits = TRAITS[kind] if kind else None
    is_time = bool(traits and traits.has_follow_up)
    if traits and traits.is_flag:
        return _event(outcome, given, higher_is_better)
    if outcome.numeric_share < NUMERIC_SHARE / 2:
        raise InputError(
            f"'{outcome.name}' does not hold numbers, or the few labels of an event. Name another --outcome, or give "
            "the labels that mean the event with --event-value. For an ordered scale, do so and then edit the draft."
        )
    event = event or (find_ending(outcome, others, is_asked=is_time) if is_time or not kind else None)
    if is_time and not event:
        raise UsageError("A time needs the column that says whether it ended in the event. Name it with --event.")
    result = (
        propose_time(outcome, event, others, given, higher_is_better) if event else _number(outcome, higher_is_better)
    )
    if result.keys["lower_is_better"] and is_stay_or_cost(outcome.name):
        _ask_about_deaths(result, outcome, [column for column in others if column is not event])
    return result


def _number(outcome: Column, higher_is_better: bool) -> OutcomeProposal:
    settings = OutcomeSettings(lower_is_better=not higher_is_better)
    direction = "higher is better" if higher_is_better else "LOWER is better (if not, set lower_is_better = false)"
    notes = kind_of(settings).warnings(Observed(outcome.numbers.to_numpy(dtype=float)))
    return OutcomeProposal({"lower_is_better": not higher_is_better}, direction, notes)


def _numbered_scale(column: Column) -> list[str]:
    """The labels in order, if there are several and each has a number of its own, as in "2 - slight disability"."""
    steps = {int(found[1]): text for text in column.labels.values() if (found := _STEP.fullmatch(text))}
    is_scale = column.type == "categorical" and len(steps) == column.distinct >= LEAST_STEPS
    return [steps[step] for step in sorted(steps)] if is_scale else []


def _scale(order: list[str]) -> OutcomeProposal:
    summary = f"an ordered scale, on which '{order[0]}' is BEST (if not, reverse outcome_order)"
    return OutcomeProposal({"outcome_order": order}, summary, [], {"outcome_order": "best first"})


def _event(outcome: Column, given: OutcomeArguments, higher_is_better: bool) -> OutcomeProposal:
    direction = "good" if higher_is_better else "BAD (if not, set lower_is_better = false)"
    keys = {"outcome_kind": given.outcome_kind or "event"}
    result = OutcomeProposal(keys, f"an event, which counts as {direction}", [])
    add_labels(result, outcome, given)
    if outcome.distinct > 2 and not is_plain(outcome):
        result.proposed["outcome_order"] = list(outcome.labels.values())
        result.remarks["outcome_order"] = "for an ordered scale, in place of the event's keys. SORT these, best first"
    result.keys["lower_is_better"] = not higher_is_better
    result.remarks["lower_is_better"] = "true means that the event is bad"
    return result


def _is_event(column: Column) -> bool:
    if column.type != "categorical" or column.distinct > MOST_EVENT_LABELS:
        return False
    is_all_numbers = all(re.fullmatch(r"[-+]?[\d.,]+", key) for key in column.labels)
    return column.distinct == 2 or not is_all_numbers


def _ask_about_deaths(result: OutcomeProposal, outcome: Column, others: list[Column]) -> None:
    result.notes.append(deaths_question(outcome.name))
    result.proposed["worst_when"] = "died"
    result.remarks["worst_when"] = "can patients die? A death must not count as a good result"
    for column in reversed(others):
        name = column.name if re.fullmatch(r"[A-Za-z]+_\w+|died|death|dead", column.name) else identifier(column.name)
        fatal = [literal(text) for key, text in column.labels.items() if DEATH.search(key) and BAD.search(key)]
        is_flag = (column.type == "categorical" and is_plain(column)) or is_yes_or_blank(column)
        if (column.type == "categorical" and fatal) or (DEATH.search(column.name) and is_flag):
            result.proposed["worst_when"] = f"{name} IN ({', '.join(fatal)})" if fatal else name
            result.used[column.name] = "it seems to record deaths, which come after the decision"
