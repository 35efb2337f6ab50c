"""Checks a study's design against its stored records: its time zero, how its times end, and its options."""

import re
from typing import TYPE_CHECKING

import numpy as np

from robustpol._core import Connection, InputError, Ints, PolicySettings, counted, one
from robustpol._ingest import option_warnings, unexplained_endings
from robustpol._policy import Concern
from robustpol._storage import DELAY, Landmark, ending_codes, landmark
from robustpol._study import DAYS_IN, Layout

if TYPE_CHECKING:
    import pandas as pd

# An option has next to none of the early events if, within one of these first shares of the events, it has under this
# part of its later share, beyond this level of chance.
EARLY_SHARES, NEXT_TO_NONE, CHANCE = (0.03, 0.06, 0.12, 0.25), 0.5, 0.0005

# An option's hazard before the landmark is shown to be higher from this many standard errors.
EARLY_HARM_Z = 2.58

# More than this share of the options, given before the decision or after follow-up ended, is no slip of the pen.
MANY_MISDATED = 0.1

_AT_DISCHARGE = re.compile(
    r"disch|dsch|dispo|(?<![a-z])(dc|d/c)(?![a-z])|take.?home|home.?med|(?<![a-z])ttos?(?![a-z])"
)
_DOUBTFUL_OPTIONS = "An option seems to be no treatment, or another spelling of one, and may be advised all the same."
_REMEDY = (
    "It may get the credit for the time that its patients had to survive to get it. Give assigned_at and grace_days, "
    "or start follow-up when the option is given."
)


def design_warnings(connection: Connection, layout: Layout, settings: PolicySettings) -> dict[Concern, list[str]]:
    """The warnings that need more than the model's own history. None quotes a label."""
    if layout.assigned_at:
        time_zero = _landmark_warnings(connection, layout, settings)
    else:
        time_zero = [] if layout.known else _signs_of_immortal_time(connection, layout, settings)
    labels = [_DOUBTFUL_OPTIONS] if option_warnings(connection, layout) else []
    return {"time zero": time_zero, "endings": unexplained_endings(connection, layout), "labels": labels}


def landmark_notes(connection: Connection, layout: Layout) -> list[str]:
    """What the landmark does to the records, if there is one."""
    if (start := landmark(connection, layout)).days is None:
        return []
    left_out, moved = connection.execute(
        f"SELECT count(*) FILTER (NOT {start.is_reached}), count(*) FILTER ({start.is_reached} AND {start.option} <> "
        "decision) FROM store.current_records AS records WHERE has_outcome"
    ).fetchall()[0]
    late = (
        f" {counted(moved, 'record')} got the option later or never, and count as '{start.undated[0]}'."
        if moved
        else ""
    )
    chosen = " To choose another, set grace_days." if layout.grace_days is None else ""
    return [
        f"The options are compared from a landmark {start.days:g} days after the decision, and '{layout.outcome}' "
        f"counts {start.unit}.{chosen} The advice is for patients who reach it, which leaves out "
        f"{counted(left_out, 'record')}.{late}"
    ]


def refuse_a_bad_landmark(connection: Connection, layout: Layout, horizon: float | None) -> None:
    if (start := landmark(connection, layout)).days is None:
        return
    dated, too_late, reached = connection.execute(
        f"SELECT count(assigned_at), count(*) FILTER ({DELAY} > (outcome + 1) * {DAYS_IN[start.unit]}), "
        f"count(*) FILTER ({start.is_reached}) FROM store.current_records AS records"
    ).fetchall()[0]
    options = one(connection, "SELECT count(DISTINCT decision) FROM store.current_records")
    if options and len(start.undated) == options:
        raise InputError(f"'{layout.assigned_at}' is blank for most records of every option. Name another assigned_at.")
    if too_late > 3 * MANY_MISDATED * dated and not layout.time_unit:
        raise InputError(
            f"If '{layout.outcome}' counts {start.unit}, many options were given after follow-up had ended. Set "
            'time_unit under [history], as in time_unit = "months".'
        )
    if horizon and (start.time >= horizon or (options and not reached)):
        raise InputError(
            f"The landmark lies {start.days:g} days after the decision, which leaves no follow-up before the horizon "
            f"of {horizon:g} {start.unit}. Set a shorter grace_days, or the right time_unit."
        )


def _signs_of_immortal_time(connection: Connection, layout: Layout, settings: PolicySettings) -> list[str]:
    if settings.horizon and _lacks_early_events(connection, settings.horizon):
        return [f"One option has next to none of the early events, as if it was given late. {_REMEDY}"]
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(layout.decision)).lower()
    if _AT_DISCHARGE.search(name) and not settings.assigned_at_start:
        return [f"The decision '{layout.decision}' is named like one that is taken at discharge. {_REMEDY}"]
    return []


def _lacks_early_events(connection: Connection, horizon: float) -> bool:
    from scipy.special import bdtr

    early = ", ".join(f"count(*) FILTER (earlier < {share})" for share in EARLY_SHARES)
    rows = connection.execute(
        f"SELECT count(*), {early} FROM (SELECT decision, percent_rank() OVER (ORDER BY outcome) AS earlier "
        "FROM store.current_records WHERE event AND outcome <= ?) GROUP BY decision",
        [horizon],
    ).fetchall()
    if len(rows) < 2:
        return False
    events, first = np.hsplit(np.array(rows), [1])
    later = (events - first) / np.maximum((events - first).sum(axis=0), 1)
    is_short = first < NEXT_TO_NONE * later * first.sum(axis=0)
    return bool((is_short & (bdtr(first, first.sum(axis=0), later) < CHANCE)).any())


def _landmark_warnings(connection: Connection, layout: Layout, settings: PolicySettings) -> list[str]:
    start, warnings = landmark(connection, layout), []
    if (one(connection, f"SELECT avg(({DELAY} < -1)::INT) FROM store.current_records") or 0) > MANY_MISDATED:
        warnings.append(
            f"For many records '{layout.assigned_at}' lies before the decision. Those patients were already on the "
            "option, and have come through its first risks. Keep the new users with include_when."
        )
    if _harms_early(connection, layout, start, settings):
        warnings.append(
            "Before the landmark, patients who had got an option did worse than those who had not. The landmark leaves "
            "those events out, so the advice may hide an early risk, as of surgery. Set a shorter grace_days."
        )
    return warnings


def _harms_early(connection: Connection, layout: Layout, start: Landmark, settings: PolicySettings) -> bool:
    """Mantel and Byar's log-rank test before the landmark, in which a patient joins an option on getting it."""
    is_bad = f"{ending_codes(layout)['event']} > {int(settings.lower_is_better)}"
    records = connection.execute(
        f"SELECT decision, outcome, {DELAY} / {DAYS_IN[start.unit]} AS given, {is_bad} AND outcome <= {start.time} AS "
        "is_early FROM store.current_records WHERE outcome IS NOT NULL"
    ).df()
    early = records[records["is_early"]]

    def at_risk(times: "pd.Series") -> Ints:
        return len(times) - np.searchsorted(np.sort(times), early["outcome"])

    for option, own in records[records["given"] <= records["outcome"]].groupby("decision"):
        waiting = len(own) - np.searchsorted(np.sort(own["given"]), early["outcome"], "right")
        share = (at_risk(own["outcome"]) - waiting) / at_risk(records["outcome"])
        excess = np.sum((early["decision"] == option) & (early["given"] <= early["outcome"])) - share.sum()
        if excess > EARLY_HARM_Z * np.sqrt(share @ (1 - share)) + 0.5:
            return True
    return False
