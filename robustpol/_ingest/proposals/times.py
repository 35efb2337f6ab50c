"""Drafts a time to an event: the column that says how it ended, what each ending means, and the horizon."""

import re

import numpy as np

from robustpol._core import InputError, counted, listing
from robustpol._ingest.proposals.events import (
    BAD,
    DEATH,
    OutcomeArguments,
    OutcomeProposal,
    add_labels,
    is_plain,
    is_yes_or_blank,
)
from robustpol._ingest.staging.flags import NO_EVENT, classify_labels, plain_answer
from robustpol._ingest.staging.profile import Column
from robustpol._policy import suggested_horizon
from robustpol._study import Slot, is_named_like_censoring

MOST_ENDINGS = 15

# With a larger share below 0, a column is a change, and no time with a few slips of the pen.
MOST_NEGATIVE = 0.05

_TIME_TO_EVENT = re.compile(
    r"^(time|[a-z]{1,2}time)$|surv|follow|(time|days?|months?|years?|weeks?)[\W_]*(to|until)|"
    r"(?<![a-z])(os|[dpre]fs|tte|fu)(?![a-z])",
    re.IGNORECASE,
)
_TIME = re.compile(r"time|day|month|year|week|^aval$", re.IGNORECASE)
_ENDING = re.compile(
    r"(?<![a-z])(status|event|cens|cnsr|censor\w*|delta|observed|[a-z]{1,2}stat)(?![a-z])", re.IGNORECASE
)
_OF_THE_PATIENT = re.compile(
    r"marital|smok|perform|ecog|insur|employ|meno|funct|social|hiv|nod[ea]|recept|(?<![a-z])(er|pr|her2)(?![a-z])",
    re.IGNORECASE,
)


def find_ending(outcome: Column, others: list[Column], is_asked: bool) -> Column | None:
    """The column that says how a time ended: the nearest one of those that are named so."""
    is_named_so = is_asked or bool(_TIME_TO_EVENT.search(outcome.name))
    has_censoring = any(re.search("cens|cnsr", c.name, re.IGNORECASE) for c in others)
    if not is_named_so and not (_TIME.search(outcome.name) and has_censoring):
        return None
    if not is_asked and (outcome.numbers < 0).mean() > MOST_NEGATIVE:
        return None
    found = [c for c in others if (c.type == "categorical" and c.distinct <= MOST_ENDINGS) or is_yes_or_blank(c)]
    found = [c for c in found if _ENDING.search(c.name) or (is_named_so and c.distinct <= 2 and BAD.search(c.name))]
    found = [c for c in found if not _OF_THE_PATIENT.search(c.name)]
    # OS_MONTHS goes with OS_STATUS, however near DFS_STATUS lies.
    strangers = np.array([_prefix(c) != _prefix(outcome) for c in found])
    initials = np.array([c.name[0].lower() != outcome.name[0].lower() for c in found])
    distances = np.array([abs(c.position - outcome.position) for c in found])
    return found[np.lexsort((initials, distances, strangers))[0]] if found else None


def propose_time(
    outcome: Column, event: Column, others: list[Column], given: OutcomeArguments, higher_is_better: bool
) -> OutcomeProposal:
    is_wanted = bool(re.search(r"disch|recover|heal|cure|remission", f"{outcome.name} {event.name}", re.IGNORECASE))
    lower_is_better, is_censoring = is_wanted and not higher_is_better, is_named_like_censoring(event.name)
    until, direction = "the event" if is_censoring else f"'{event.name}'", "SHORTER" if lower_is_better else "LONGER"
    result = OutcomeProposal(
        {"outcome_kind": given.outcome_kind or "time"},
        f"the time until {until}; {direction} is better (if not, change lower_is_better)",
        [],
        used={event.name: "it says how the time ended"},
    )
    if is_censoring and not given.event_values and event.labels.keys() != {"1", "2"}:
        ended = _add_censoring(result, event)
    else:
        ended = _add_endings(result, event, others, given)
    known = (outcome.numbers >= 0) & (event.values.notna() | ("blank_means_no" in result.keys))
    if not known.any():
        raise InputError(f"No row has both a time in '{outcome.name}' and a value in '{event.name}'. Name others.")
    time, is_complete = outcome.numbers[known].to_numpy(float), event.values[known].fillna("").isin(ended).to_numpy()
    result.keys |= {
        "horizon": given.horizon or suggested_horizon(time, is_complete),
        "lower_is_better": lower_is_better,
    }
    result.remarks |= {"horizon": "nothing later counts", "lower_is_better": "true means that a short time is good"}
    if negative := int((outcome.numbers < 0).sum()):
        result.notes.append(
            f"'{outcome.name}' is below 0 in {counted(negative, 'row')}. No time can be, so a run quarantines them."
        )
    return result


def _add_censoring(result: OutcomeProposal, column: Column) -> list[str]:
    """Proposes the column as ``censored``, and returns the keys of the labels that mean the event."""
    result.keys["censored"], result.remarks["censored"] = column.name, "yes, or above 0, where follow-up ended first"
    ended = classify_labels(dict.fromkeys(column.labels, 0), Slot("", column.name, "flag", is_censoring=True)).yes
    if is_yes_or_blank(column):
        result.keys["blank_means_no"], ended = True, [""]
    events = int(column.values.fillna("").isin(ended).sum())
    result.notes.append(
        f"'{column.name}' is taken to mark censoring, which leaves {counted(events, 'event')}. If its 1 is the event, "
        "name it as event, with event_values = [1]."
    )
    return ended


def _add_endings(result: OutcomeProposal, column: Column, others: list[Column], given: OutcomeArguments) -> list[str]:
    """Proposes the column as ``event``, and returns the keys of the labels that mean it or a competing event."""
    result.keys["event"] = column.name
    ended = add_labels(result, column, given, is_ending=True)
    rest = {key: text for key, text in column.labels.items() if key not in ended}
    third = {key: text for key, text in rest.items() if plain_answer(key) is not False and not NO_EVENT.fullmatch(key)}
    if "event_values" in result.keys and len(rest) == len(third) == 1 and "blank_means_no" not in result.keys:
        result.keys["no_event_values"] = list(third.values())
    elif "event_values" in result.keys and third:
        result.keys["competing_values"] = list(third.values())
        result.remarks["competing_values"] = "a guess: do these rule the event out, as a death does?"
        result.notes.append(
            f"What do {listing([*result.keys['event_values'], *third.values()])} mean in '{column.name}'? The draft "
            f"takes {listing(third.values())} for a competing event. If that only ends follow-up, move it to "
            "no_event_values."
        )
        return [*ended, *third]
    elif "cens" in column.name.lower() and "event_values" not in result.keys:
        result.notes.append(
            f"In '{column.name}', yes or 1 is taken to mean that the event happened. If it means that follow-up ended "
            "first, name it as censored."
        )
    is_of_death = DEATH.search(" ".join([column.name, *ended]))
    if not is_of_death and (deaths := [c for c in others if c is not column and DEATH.search(c.name) and is_plain(c)]):
        result.notes.append(
            f"Can a patient die before the event? '{deaths[0].name}' seems to say so, and a death then counts as the "
            "end of follow-up. Derive one column for the ending, and list the deaths in competing_values."
        )
    return ended


def _prefix(column: Column) -> str:
    return re.split(r"[\W_]", column.name.lower())[0]
