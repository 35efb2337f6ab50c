"""A look at a pilot: the cases whose advice was shown against the controls, as drawn, whatever was then done."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from robustpol._assessment.rollout.censoring import excess_events, pseudo_values
from robustpol._assessment.rollout.schema import Effect, EffectRole, Finding, Look, PilotPlan
from robustpol._assessment.rollout.sequential import Arms, compare
from robustpol._assessment.rollout.sizing import GUARDS_LEVEL, PRIMARY_LEVEL
from robustpol._core import Floats, Ints, Mask, PolicySettings
from robustpol._policy import COMPETING, FollowUp, Observed, kind_of

# Lost and censored patients are stood for by those of their arm with a like forecast, in bands of at least so many.
BAND_PATIENTS, MOST_BANDS = 100, 4


@dataclass(frozen=True)
class Outcomes:
    """The outcomes of a pilot's cases at these ``rows``, which are old enough to have one. A lost one is a stand-in."""

    rows: Ints
    main: Observed
    is_lost: Mask
    others: Sequence[Observed] = ()


@dataclass(frozen=True)
class _Measure:
    """A value for each ripe case, or NaN. Value × ``sign`` is cost, and may rise by the ``margin``."""

    role: EffectRole
    values: Floats
    sign: float = 1.0
    is_rate: bool = True
    follow_up: FollowUp | None = None
    outcome: str | None = None
    margin: float = 0.0

    @property
    def has_means(self) -> bool:
        """Events beyond those expected average to 0, and tell only as a difference."""
        return self.is_rate or self.role not in ("events", "competing")


def look(arms: Arms, is_followed: Floats, outcomes: Outcomes, settings: PolicySettings, plan: PilotPlan | None) -> Look:
    """The look at all of a pilot's cases. ``is_followed`` is NaN for one that has not come back."""
    ripe, measures = arms.take(outcomes.rows), list(_measures(outcomes, settings, plan))
    primary = plan.primary if plan else "main"
    guards_level = GUARDS_LEVEL / max(len(measures) - 1, 1)
    effects = [_effect(ripe, own, PRIMARY_LEVEL if own.role == primary else guards_level) for own in measures]
    is_traded = bool(plan and plan.is_mean_traded)
    finding: Finding = next(own.finding for own in effects if own.role == primary)
    if any(own.finding == "harm" and not (is_traded and own.role == "main") for own in effects):
        finding = "harm"
    followed = _effect(arms, _Measure("followed", is_followed), PRIMARY_LEVEL).model_copy(update={"finding": "open"})
    return Look(
        cases=len(arms),
        units=len(np.unique(arms.unit)),
        shown=int(np.sum(ripe.is_shown & ~outcomes.is_lost)),
        control=int(np.sum(~ripe.is_shown & ~outcomes.is_lost)),
        effects=(*effects, followed),
        primary=primary,
        finding=finding,
        imbalances=tuple(_imbalances(arms, outcomes)),
    )


def _measures(outcomes: Outcomes, settings: PolicySettings, plan: PilotPlan | None) -> Iterator[_Measure]:
    main, follow_up = outcomes.main, outcomes.main.follow_up

    def known(values: Floats | Mask) -> Floats:
        return np.where(outcomes.is_lost, np.nan, values)

    yield _Measure("main", known(settings.sign * main.cost), settings.sign, settings.traits.is_flag, follow_up)
    if plan and plan.poor is not None:
        yield _Measure("poor", known(main.cost > plan.poor), follow_up=follow_up)
    if follow_up and not settings.lower_is_better:
        yield _Measure("events", _excess(follow_up.time, follow_up.happened, ~outcomes.is_lost), is_rate=False)
    if settings.has_worst and main.is_worst is not None:
        yield _Measure("worst", known(main.is_worst))
    if follow_up and settings.competing_values:
        competed = follow_up.endings >= COMPETING
        # As in the gate, a bad event's rivals are judged by their hazard.
        if settings.lower_is_better:
            yield _Measure("competing", known(competed), follow_up=follow_up)
        else:
            yield _Measure("competing", _excess(follow_up.time, competed, ~outcomes.is_lost), is_rate=False)
    for other, observed in zip(settings.other_outcomes, outcomes.others, strict=True):
        if not other.negative_control:
            own = kind_of(other).endpoint(observed)
            yield _Measure(
                "other", own.values, own.sign, own.is_rate, observed.follow_up, other.name, other.margin or 0
            )


def _excess(time: Floats, happened: Mask, is_known: Mask) -> Floats:
    excess = np.full(len(time), np.nan)
    excess[is_known] = excess_events(time[is_known], happened[is_known])
    return excess


def _effect(arms: Arms, measure: _Measure, level: float) -> Effect:
    effect, is_known = (
        Effect(role=measure.role, outcome=measure.outcome, is_rate=measure.is_rate),
        np.isfinite(measure.values),
    )
    if not (is_known & arms.is_shown).any() or not (is_known & ~arms.is_shown).any():
        return effect
    most = int(np.clip(min(arms.is_shown.sum(), (~arms.is_shown).sum()) // BAND_PATIENTS, 1, MOST_BANDS))
    if not (found := next(filter(None, (_completed(arms, measure, bands) for bands in range(most, 0, -1))), None)):
        return effect
    arms, (values, weights) = arms.take(is_known), (column[is_known] for column in found)
    difference, half_width = compare(arms, values, weights, level)
    means = (float(np.average(values[side], weights=weights[side])) for side in (arms.is_shown, ~arms.is_shown))
    figures: dict[str, object] = dict(zip(("shown", "control"), means, strict=True)) if measure.has_means else {}
    figures["difference"] = difference if np.isfinite(difference) else None
    if np.isfinite(half_width):
        harm = measure.sign * difference
        finding = "harm" if harm - half_width > measure.margin else "benefit" if harm + half_width < 0 else "open"
        figures |= {"low": difference - half_width, "high": difference + half_width, "finding": finding}
    return effect.model_copy(update=figures)


def _completed(arms: Arms, measure: _Measure, bands: int) -> tuple[Floats, Floats] | None:
    """Values that make up for the censored, and weights that make up for the lost. None if some band cannot."""
    values, weights, forecast = measure.values.copy(), np.zeros(len(arms)), arms.forecasts[:, 0]
    cell = 2 * np.searchsorted(np.quantile(forecast, np.arange(1, bands) / bands), forecast) + arms.is_shown
    for number in np.unique(cell):
        if not (rows := (cell == number) & np.isfinite(values)).any():
            return None
        weights[rows] = np.sum(cell == number) / rows.sum()
        if own := measure.follow_up:
            if (pseudo := pseudo_values(values[rows], own.time[rows], own.is_complete[rows])) is None:
                return None
            values[rows] = pseudo
    return values, weights


def _imbalances(arms: Arms, outcomes: Outcomes) -> Iterator[Literal["missing", "censored"]]:
    """Whether outcomes are late or lost, or follow-up ends early, more often in one arm."""
    is_missing = np.ones(len(arms))
    is_missing[outcomes.rows] = outcomes.is_lost
    measure = _Measure("main", is_missing)
    if _effect(arms, measure, GUARDS_LEVEL).finding != "open":
        yield "missing"
    if own := outcomes.main.follow_up:
        measure = replace(measure, values=_excess(own.time, ~own.is_complete, ~outcomes.is_lost))
        if _effect(arms.take(outcomes.rows), measure, GUARDS_LEVEL).finding != "open":
            yield "censored"
