"""Finds outcomes that go missing in a way that biases the records that remain."""

import math
import re

from robustpol._core import Connection, InputError, counted, one
from robustpol._storage import ripeness, unpacked_others
from robustpol._study import Layout

MIN_DIFFERENCE = 0.05
MIN_RATIO = 2.0
MIN_STANDARD_ERRORS = 3.0

# More outcomes than this share are missing for a reason. The second holds for one named like the time to an event.
MANY_MISSING, MANY_MISSING_TIMES = 0.3, 0.1
MIN_MISSING = 30
# A flag without a single no is no chance once it has so many yeses, or blanks that are overdue, or blanks at all.
MIN_YESES, MIN_OVERDUE_BLANKS, MIN_BLANKS = 10, 10, 100
_TIME_TO_EVENT = re.compile(
    r"(days?|months?|years?|weeks?|time)[\W_]*(to|until|till)|surv|death|dth|relapse", re.IGNORECASE
)


def missing_outcome_warnings(connection: Connection, layout: Layout) -> list[str]:
    ripe = ripeness(connection, layout)
    options = connection.execute(
        "SELECT decision, count(*), count(*) FILTER (NOT has_outcome) FROM store.current_records "
        f"WHERE {'true' if ripe.wait is None else ripe.is_ripe} GROUP BY 1 ORDER BY 1"
    ).fetchall()
    records, missing = sum(row[1] for row in options), sum(row[2] for row in options)
    warnings = _many_missing(layout, missing, records)
    if strays := one(connection, f"SELECT count(*) FROM store.current_records WHERE {ripe.is_stray}"):
        warnings.append(
            f"'{layout.decided_at}' lies in the future, and far beyond the other dates, for "
            f"{counted(strays, 'record')}. They stay out of training until the date is corrected."
        )
    for option, own_records, own_missing in options if len(options) > 1 else []:
        own, others = own_missing / own_records, (missing - own_missing) / (records - own_records)
        error = math.sqrt(missing / records * (1 - missing / records) * (1 / own_records + 1 / (records - own_records)))
        is_large = own >= MIN_RATIO * others or own - others >= 3 * MIN_DIFFERENCE
        if is_large and own - others >= max(MIN_DIFFERENCE, MIN_STANDARD_ERRORS * error):
            warnings.append(
                f"Outcomes are missing for {own:.0%} of the records with option '{option}', and for {others:.0%} of "
                "the rest. If the missing ones went worse, that option's limits are too hopeful: find out why."
            )
    return warnings


def refuse_lopsided_times(connection: Connection, layout: Layout) -> None:
    """Refuses a history in which only those who had the event have a time, so that all who remain end in it."""
    if not (event := layout.main_outcome.event):
        return
    timed, blank = connection.execute(
        "SELECT count(*) FILTER (has_outcome), count(*) FILTER (NOT has_outcome) FROM store.current_records "
        "WHERE NOT event"
    ).fetchall()[0]
    if blank >= MIN_MISSING and blank > 4 * timed:
        raise InputError(
            f"{blank / (blank + timed):.0%} of the records that did not end in '{event}' have no '{layout.outcome}', "
            "so the model would learn almost only from those that did. Give the others the time for which they "
            "were followed."
        )


def refuse_yes_or_blank(connection: Connection, layout: Layout) -> None:
    """Refuses an event's column that is blank for no, since the records that have a value all had the event."""
    ripe = ripeness(connection, layout)
    stored = {"outcome": "outcome", "event": "event"} | unpacked_others(layout)
    for slot in layout.stored_slots:
        is_outcome = slot.role in ("outcome", "event", "other outcome")
        if slot.type != "flag" or not is_outcome or slot.blank_means_no or slot.order:
            continue
        flag = f"{'1 - ' * slot.is_censoring}{stored[slot.name]}::DOUBLE"
        yeses, noes, overdue, blanks = connection.execute(
            f"SELECT count(*) FILTER ({flag} = 1), count(*) FILTER ({flag} = 0), "
            f"count(*) FILTER ({flag} IS NULL AND {ripe.is_ripe}), count(*) - count({flag}) FROM store.current_records"
        ).fetchall()[0]
        # Where the study says how long an outcome takes, a younger blank says nothing.
        blanks = blanks if ripe.wait is None else overdue
        is_telling = yeses >= MIN_YESES or overdue >= MIN_OVERDUE_BLANKS or blanks >= MIN_BLANKS
        if yeses and blanks and not noes and is_telling:
            table = "[[other_outcomes]]" if slot.role == "other outcome" else "[history]"
            raise InputError(
                f"'{slot.column}' is yes or blank in every record, and never no. A blank counts as not yet known, so "
                f"the event would seem to happen to {'nobody' if slot.is_censoring else 'everyone'}. If a blank means "
                f"no, set blank_means_no = true under {table}. Otherwise have the extract say no there."
            )


def _many_missing(layout: Layout, missing: int, records: int) -> list[str]:
    is_number = layout.outcome_columns is None
    most = MANY_MISSING_TIMES if is_number and _TIME_TO_EVENT.search(str(layout.outcome)) else MANY_MISSING
    if missing < MIN_MISSING or missing <= most * records:
        return []
    if layout.outcome_after_days is not None:
        return [
            f"{missing / records:.0%} of the records that are old enough have no outcome. They count as lost to "
            "follow-up, and the others are weighted to stand for them. That is wrong if the outcome itself decides who "
            "is lost, as when a blank means a death, or that nothing happened."
        ]
    cause = (
        'If it is the time to an event that they did not have, set outcome_kind = "time" and give the time for which '
        "they were followed. If they died, set worst_when."
        if is_number
        else "If a blank means that the event did not happen, set blank_means_no."
    )
    return [
        f"{missing / records:.0%} of the records have no outcome, so they count as waiting, and the model learns from "
        f"the others alone. That biases it unless those outcomes are still to come. {cause} If they were lost to "
        "follow-up, set decided_at and outcome_after_days."
    ]
