"""Checks what a caller gives as past records and outcomes, and makes a history of them."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from robustpol._core import (
    MAX_FEATURES,
    MAX_GROUPS,
    Floats,
    InputError,
    Ints,
    Mask,
    OutcomeSettings,
    PolicySettings,
    check_paper,
    label_order,
    label_text,
    too_many_categories,
    too_many_options,
)
from robustpol._policy.conformal.weights import LARGEST_VALUE
from robustpol._policy.history.allowed import allowed_options, check_caps, check_usual
from robustpol._policy.history.columns import as_column, as_days, known_propensities, refuse
from robustpol._policy.history.features import FeatureSchema, as_frame, as_numbers
from robustpol._policy.history.observed import COMPETING, Observed
from robustpol._policy.history.records import History, shuffled
from robustpol._policy.history.sites import Sites
from robustpol._policy.kinds import kind_of

_FLAG_REMEDY = "Give booleans, or 0 and 1, and leave out the records for which it is unknown."
_LOST_REMEDY = "Leave those records out, or mark them as lost if they were lost to follow-up."


def prepare_history(
    settings: PolicySettings,
    features: Any,
    decision: Any,
    outcome: Any,
    propensity: Any = None,
    patient: Any = None,
    event: Any = None,
    worst: Any = None,
    others: Sequence[tuple[Any, Any]] = (),
    *,
    allowed: Any = None,
    decided_at: Any = None,
    lost: Any = None,
    site: Any = None,
    competing: Any = None,
) -> History:
    """The checked history. ``others`` holds the outcome and the event, or None, for each other outcome.

    An ``event`` may hold the codes of history/observed.py, or else ``competing`` marks the one competing event.
    """
    frame = as_frame(features)
    if not len(frame):
        raise InputError("The history has no records. Give at least one past decision with its outcome.")
    schema = FeatureSchema.of(frame, settings.group)
    conformed, unusable = schema.conform(frame)
    _check_sizes(conformed, schema, settings.group)
    for name, rows in unusable.items():
        refuse(rows, f"an infinite or absurdly large '{name}'", "Replace those values with NaN.")

    options, labels, taken = _options(as_column(decision, "decision", frame.index))
    if competing is not None:
        event = _with_competing(settings, event, competing, frame.index)
    observed, is_lost = observe(settings, frame.index, as_column(outcome, "outcome", frame.index), event, worst, lost)
    pairs = zip(settings.other_outcomes, others, strict=True)
    companions = tuple(observe_other(other, *columns) for other, columns in pairs)

    known = None
    if propensity is not None:
        known, is_invalid = known_propensities(propensity, options, len(frame))
        refuse(is_invalid, "propensities that are not shares adding up to 1", "Correct them.")
        own = known[np.arange(len(taken)), taken]
        refuse(own < 1 / LARGEST_VALUE, "propensity 0 for the option taken", "Check the columns' labels.")

    history = History(
        schema,
        options,
        labels,
        conformed,
        taken,
        propensity=known,
        draw=np.zeros(len(frame)),
        others=companions,
        allowed=None if allowed is None else allowed_options(allowed, options, len(frame)),
        days=None if decided_at is None else as_days(as_column(decided_at, "decided_at", frame.index)),
        is_lost=is_lost,
        positions=np.arange(len(frame)),
        sites=None if site is None else Sites.of(as_column(site, "site", frame.index), conformed),
        **vars(observed),
    )
    _check_against(settings, history)
    return shuffled(history, None if patient is None else as_column(patient, "patient", frame.index), settings.seed)


def _with_competing(settings: PolicySettings, event: Any, competing: Any, index: pd.Index) -> Floats | None:
    if not settings.traits.has_follow_up:
        raise InputError(f"competing says how a time ended, and outcome_kind is '{settings.outcome_kind}'. Drop it.")
    if event is None:
        return None
    ended, competed = (
        as_numbers(as_column(own, name, index)) for name, own in (("event", event), ("competing", competing))
    )
    for name, values in (("event", ended), ("competing", competed)):
        refuse(~np.isin(values, (0, 1)) & ~np.isnan(ended), f"neither true nor false as {name}", _FLAG_REMEDY)
    refuse(ended + competed == 2, "both event and competing", "Mark only the one that came first.")
    return ended + COMPETING * competed


def _check_against(settings: PolicySettings, history: History) -> None:
    if settings.window_days and history.days is None:
        raise InputError("window_days counts back from the newest decision, so it needs decided_at. Give that too.")
    try:
        check_paper(
            settings.method, decided_at=history.days is not None, lost=history.is_lost is not None, site=history.sites
        )
    except ValueError as error:
        raise InputError(f"The {error}.") from None
    if history.sites and len(history.sites.labels) == 1:
        raise InputError("All the records have the same site, so there are no sites to compare. Leave site out.")
    check_caps(settings.max_share, history.options, history.allowed)
    check_usual(settings.usual, history.options)


def _check_sizes(features: pd.DataFrame, schema: FeatureSchema, group: str | None) -> None:
    if len(features.columns) > MAX_FEATURES:
        raise InputError(f"There are {len(features.columns):,} features; choose at most {MAX_FEATURES}.")
    if group is not None and (groups := features[group].nunique()) > MAX_GROUPS:
        raise InputError(
            f"The group '{group}' has {groups:,} different values, and at most {MAX_GROUPS} are supported. "
            "Each is calibrated on its own records, so choose a coarser column."
        )
    for name in schema.categorical:
        if problem := too_many_categories(name, features[name].nunique(), len(features)):
            raise InputError(problem)


def _options(decision: pd.Series) -> tuple[tuple[str, ...], tuple[Hashable, ...], Ints]:
    refuse(decision.isna().to_numpy(), "no decision", "Leave those records out.")
    positions, distinct = pd.factorize(decision)
    if problem := too_many_options("decision", len(distinct)):
        raise InputError(problem)
    labels = [label.item() if isinstance(label, np.number | np.bool_ | np.str_) else label for label in distinct]
    texts = [label_text(label) for label in labels]
    if len(set(texts)) < len(texts):
        raise InputError("Two options read alike, such as 1 and '1'. Convert the decision to one type.")
    order = sorted(range(len(texts)), key=lambda position: label_order(texts[position]))
    return tuple(texts[k] for k in order), tuple(labels[k] for k in order), np.argsort(order)[positions]


def observe(
    settings: PolicySettings, index: pd.Index, outcome: pd.Series, event: Any, worst: Any, lost: Any = None
) -> tuple[Observed, Mask | None]:
    """The checked outcome, and the records that were lost, if any. Those need no value, and nor do the worst."""
    kind, name = kind_of(settings), settings.outcome_kind
    if settings.traits.has_follow_up and event is None:
        raise InputError(
            f"outcome_kind '{name}' needs event: true where the time ended in the event, and false where follow-up "
            "ended first. Pass it to fit."
        )
    if event is not None and not settings.traits.has_follow_up:
        raise InputError(f"event says how a time ended, and outcome_kind is '{name}'. Set that to 'time', or drop it.")

    def flags(column: pd.Series, name: str, is_needed: Any = True, codes: int = 2) -> Floats:
        values = as_numbers(column)
        refuse(is_needed & ~np.isin(values, range(codes)), f"neither true nor false as {name}", _FLAG_REMEDY)
        return values

    is_lost = np.zeros(len(index), dtype=bool) if lost is None else flags(as_column(lost, "lost", index), "lost") == 1
    is_worst = None if worst is None else flags(as_column(worst, "worst", index), "worst", ~is_lost) == 1
    if is_worst is not None:
        is_lost &= ~is_worst
    is_needed = ~is_lost if is_worst is None else ~is_lost & ~is_worst
    if is_lost.any() and not is_needed.any():
        raise InputError("No record has an outcome, since all are marked as lost. Mark only those that have none.")
    values = flags(outcome, "outcome", is_needed) if settings.traits.is_flag else as_numbers(outcome)
    refuse(is_needed & ~(np.abs(values) <= LARGEST_VALUE), "no finite number as outcome", _LOST_REMEDY)
    refuse(~is_lost & (values < kind.lowest_outcome), f"an outcome below {kind.lowest_outcome:g}", "Correct them.")
    low, high = settings.outcome_range or (-np.inf, np.inf)
    is_outside = is_needed & ((values < low) | (values > high))
    refuse(is_outside, "an outcome outside outcome_range", "Widen it, or correct them.")
    codes = COMPETING + len(settings.competing_values or ())
    ended = None if event is None else flags(as_column(event, "event", index), "event", is_needed, codes)
    if not is_lost.any():
        return kind.observe(values, ended, is_worst), None
    # A stand-in keeps the arithmetic finite. It always has a weight of 0.
    values = np.where(is_lost, np.quantile(values[is_needed], 0.5, method="lower"), values)
    return kind.observe(values, None if ended is None else np.where(is_lost, 0.0, ended), is_worst), is_lost


def observe_other(settings: OutcomeSettings, outcome: Any, event: Any) -> Observed:
    """Another outcome, from columns that have been staged and validated. A missing value stays NaN."""
    values, ended = as_numbers(pd.Series(outcome)), None if event is None else as_numbers(pd.Series(event))
    return kind_of(settings).observe(
        values if ended is None else np.where(np.isnan(ended), np.nan, values), ended, None
    )
