"""Whom each of the hospital's rules affects, and what it costs: the advice with it against the advice without."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

import numpy as np

from robustpol._assessment.aipw import AipwEstimator, difference
from robustpol._assessment.schema import Affected, RuleEffect
from robustpol._assessment.subgroups import subgroup_rows
from robustpol._core import Ints, Mask
from robustpol._policy import ABSTAIN, History, Model, OnPolicyPlan, TrainedModel, with_regions

# So many subgroups are named, among those in which the rule changes the advice this many times as often as overall.
MOST_AFFECTED, TIMES_AS_OFTEN = 3, 1.25


def rule_effects(trained: TrainedModel, model: Model, estimator: AipwEstimator) -> Iterator[RuleEffect]:
    records, settings = estimator.records, model.blueprint.settings
    if records.allowed is None and not settings.max_share:
        return
    advice = _advice(trained, model, estimator.rows)
    with_rules = estimator.summarise(estimator.terms(estimator.applicable(advice)))

    def effect(rule: Literal["never", "max_share"], option: int, without: Ints, applies: Mask) -> RuleEffect:
        relaxed = estimator.summarise(estimator.terms(estimator.applicable(without)))
        return RuleEffect(
            rule=rule,
            option=records.options[option],
            applies=int(applies.sum()),
            taken=int(np.sum(applies & (records.taken == option))),
            advised=int(np.sum(advice == option)),
            advised_without=int(np.sum(without == option)),
            changed=int(np.sum(advice != without)),
            left_without=int(np.sum((advice == ABSTAIN) & (without != ABSTAIN))),
            most_affected=_most_affected(records, settings.group, advice != without),
            tail_difference=difference(with_rules.tails, relaxed.tails, settings.sign),
            mean_difference=difference(with_rules.means, relaxed.means, settings.sign),
        )

    for k, option in enumerate(records.options):
        if records.allowed is not None and (option in settings.never or not records.allowed[:, k].all()):
            relaxed = replace(trained, history=_allowing(trained.history, k))
            yield effect("never", k, _advice(relaxed, model, estimator.rows), ~records.allowed[:, k])
        if option in settings.max_share:
            caps = {name: share for name, share in settings.max_share.items() if name != option}
            uncapped = settings.model_copy(update={"max_share": caps})
            blueprint = trained.blueprint.model_copy(update={"settings": uncapped})
            without = _advice(replace(trained, blueprint=blueprint), model, estimator.rows)
            yield effect("max_share", k, without, np.ones(len(records), dtype=bool))


def _advice(trained: TrainedModel, model: Model, rows: Ints) -> Ints:
    """The policy that the model's rules give, before calibration withholds any of it. ``paper`` has no such policy."""
    if not isinstance(model.blueprint.plan, OnPolicyPlan):
        return model.replay(trained.history.take(rows)).choice
    plan, settings = with_regions(trained), trained.blueprint.settings
    batch = trained.review(rows)
    return plan.choose(batch, plan.conformal_inputs(batch, settings), settings)


def _allowing(records: History, option: int) -> History:
    assert records.allowed is not None
    return replace(records, allowed=records.allowed | (np.arange(len(records.options)) == option))


def _most_affected(records: History, group: str | None, is_changed: Mask) -> tuple[Affected, ...]:
    """The subgroups whose advice a rule changes most often, one at most for each feature."""
    found = [
        Affected(feature=feature, label=label, records=int(rows.sum()), changed=int(is_changed[rows].sum()))
        for feature, label, rows in subgroup_rows(records, group)
        if is_changed[rows].sum() > TIMES_AS_OFTEN * (expected := is_changed.mean() * rows.sum()) + 2 * expected**0.5
    ]
    first: dict[str, Affected] = {}
    for affected in sorted(found, key=lambda own: -own.changed / own.records):
        first.setdefault(affected.feature, affected)
    return tuple(first.values())[:MOST_AFFECTED]
