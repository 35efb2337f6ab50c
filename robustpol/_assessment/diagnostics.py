"""Measures a candidate for the gates, blind to the calibration scores.

Choosing between models by those scores would favour the one whose limits came out low by luck.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from robustpol._assessment.confounding import strongest_feature
from robustpol._assessment.monitoring.drift import references
from robustpol._assessment.schema import Balance, Baseline, Characteristic, Diagnostics
from robustpol._assessment.subgroups import levels
from robustpol._core import Floats, Mask
from robustpol._policy import (
    Batch,
    History,
    Model,
    OnPolicyPlan,
    Sites,
    TrainedModel,
    effective_size,
    retention_weights,
    to_weights,
)

SAMPLE_RECORDS = 50_000
OVERLAP_BINS = 20

# The largest of many differences is this many standard errors out by chance alone.
CHANCE_Z = 3.0

# In equipoise, every option has this much of an even share of the preference: with two options, 0.3 to 0.7.
LEAST_PREFERENCE = 0.6

MOST_TRAITS = 60

# A patient who almost never gets an option has no like among those who did, and one record must not stand for them all.
LEAST_PROPENSITY = 0.01


def diagnose(trained: TrainedModel, model: Model) -> Diagnostics:
    rows, blueprint = trained.calibration_rows[:SAMPLE_RECORDS], model.blueprint
    records = trained.history.take(rows)
    if model.checks.fault or not len(records):
        return Diagnostics(
            answered_share=0, effective_records=0, pinball_loss=None, balance=(), overlap=(), references=()
        )
    batch = trained.review(rows, model.graphs)
    served, then = _served(model, batch), batch.as_it_was
    took = records.taken[:, None] == np.arange(len(blueprint.options))
    weights = np.where(served & took, to_weights(then.propensity), 0.0) * retention_weights(then, records)[:, None]
    sizes = np.array([effective_size(column) for column in weights.T])
    behind = (served * sizes).max(axis=1)[served.any(axis=1)]
    design, has_option = blueprint.encoder.encode(records.features).design, batch.allowed.any(axis=1)
    return Diagnostics(
        # Those whom the rules leave no option are no failing of the model's.
        answered_share=served.any(axis=1).sum() / max(has_option.sum(), 1),
        effective_records=np.median(behind) if len(behind) else 0,
        pinball_loss=_outcome_loss(model),
        balance=_balance(design, blueprint.encoder.design_features, served, weights, records.counted_sites),
        references=references(model, records.features, trained.held_out.log_density),
        **_past_practice(trained, model, batch),
    )


def _past_practice(trained: TrainedModel, model: Model, calibrated: Batch) -> dict[str, Any]:
    """The figures on who got each option. They count all the records, also those that set no limit."""
    rows, blueprint = trained.judged_rows(SAMPLE_RECORDS), model.blueprint
    is_same = np.array_equal(rows, trained.calibration_rows[:SAMPLE_RECORDS])
    records = trained.history.take(rows)
    then = (calibrated if is_same else trained.review(rows, model.graphs)).as_it_was
    took = records.taken[:, None] == np.arange(len(blueprint.options))
    in_use = took.any(axis=0) & [not reason for reason in trained.exclusions]
    return {
        "overlap": tuple(
            (_histogram(column[~own]), _histogram(column[own]))
            for column, own in zip(then.propensity.T, took.T, strict=True)
        ),
        "equipoise_share": _equipoise(then.propensity[:, in_use], took[:, in_use].mean(axis=0)),
        "strongest_feature": strongest_feature(
            then.encoded.design, blueprint.design_features, then.propensity[:, in_use]
        ),
        "baseline": baseline(records, took, then.propensity),
    }


def _equipoise(propensity: Floats, shares: Floats) -> float | None:
    """The share in equipoise. A preference is a propensity as it would be if all options were equally common."""
    if len(shares) < 2:
        return None
    preference = propensity / shares + 1e-12
    return float(np.mean(preference.min(axis=1) >= LEAST_PREFERENCE * preference.mean(axis=1)))


def _served(model: Model, batch: Batch) -> Mask:
    """By record and option, whether that option could be certified and recommended, going by the weights alone."""
    plan, settings = model.blueprint.plan, model.blueprint.settings
    blind = replace(model.calibration, cost=model.calibration.quantile)
    certified = plan.certifier(blind, settings.model_copy(update={"outcome_range": None, "only_clear": False}))(batch)
    choice, limits = certified.choice, certified.limits
    served: Mask = np.isfinite(limits)
    if isinstance(plan, OnPolicyPlan):
        served = (choice[:, None] == np.arange(limits.shape[1])) & ~(served & (limits >= settings.cost_range[1]))
    return served & batch.is_supported[:, None]


def _outcome_loss(model: Model) -> float | None:
    """The outcome model's held-out loss. None for ``paper``, whose limits do not use it, and which holds none out."""
    if not isinstance(model.blueprint.plan, OnPolicyPlan):
        return None
    records = {option.option: option.records for option in model.checks.options}
    chosen = [
        (score.pinball_loss or score.log_loss, records[score.option])
        for score in model.checks.candidates
        if score.is_chosen and score.option is not None
    ]
    return float(np.average([loss or 0.0 for loss, _ in chosen], weights=[n for _, n in chosen])) if chosen else None


def _balance(
    design: Floats, names: list[str], served: Mask, weights: Floats, sites: Sites | None
) -> tuple[Balance, ...]:
    spread = np.where(design.std(axis=0) > 0, design.std(axis=0), 1.0)
    found = np.zeros((3, design.shape[1]))
    for patients, weight in zip(served.T, weights.T, strict=True):
        if weight.any():
            target = design[patients].mean(axis=0)
            before = np.abs(design[weight > 0].mean(axis=0) - target) / spread
            after = np.abs(np.average(design, axis=0, weights=weight) - target) / spread
            chance = np.maximum(design[patients].std(axis=0) / spread, 1) / np.sqrt(effective_size(weight))
            if sites:
                chance = np.maximum(chance, _chance_between_sites(design, patients, weight, sites) / spread)
            found[:2] += np.array([before, after]) * patients.sum() / served.sum()
            found[2] = np.maximum(found[2], after - CHANCE_Z * chance)
    by_feature = {name: found[:, np.array(names) == name].max(axis=1) for name in names}
    return tuple(Balance(feature=name, before=v[0], after=v[1], beyond_chance=v[2]) for name, v in by_feature.items())


def _chance_between_sites(design: Floats, patients: Mask, weight: Floats, sites: Sites) -> Floats:
    """The cluster-robust standard error of each column's imbalance, since sites differ in their patients."""
    shares = weight / weight.sum() - patients / patients.sum()
    centred = design - design[patients].mean(axis=0)
    return np.array([np.linalg.norm(np.bincount(sites.number, shares * column)) for column in centred.T])


def _histogram(propensity: Floats) -> tuple[int, ...]:
    return tuple(np.histogram(propensity.clip(0, 1), OVERLAP_BINS, (0, 1))[0].tolist())


def baseline(records: History, took: Mask, propensity: Floats) -> Baseline:
    """A paper's first table: each option's patients as they were, and weighted to stand for all patients."""
    weights = took / np.maximum(propensity, LEAST_PROPENSITY)
    traits: list[Characteristic] = []
    for feature, level, values in _columns(records):
        is_known = ~np.isnan(values)
        known = values[is_known]
        if len(known) and known.std() and len(traits) < MOST_TRAITS:
            before, after = (known @ w[is_known] / np.maximum(w[is_known].sum(axis=0), 1e-9) for w in (took, weights))
            traits.append(
                Characteristic(
                    feature=feature,
                    level=level,
                    known=tuple(took[is_known].sum(axis=0).tolist()),
                    before=tuple(map(_short, before)),
                    after=tuple(map(_short, after)),
                    spread=_short(known.std()),
                )
            )
    sizes = tuple(_short(effective_size(column)) for column in weights.T)
    return Baseline(records=tuple(took.sum(axis=0).tolist()), traits=tuple(traits), effective_records=sizes)


def _columns(records: History) -> Iterator[tuple[str, str | None, Floats]]:
    """A number as it is, and an indicator for each common category. Of a pair, the second says it all."""
    for name in (*records.schema.numeric, *records.schema.categorical):
        column, found = records.features[name], {}
        if name in records.schema.numeric:
            yield name, None, column.to_numpy()
        else:
            found = levels(column)
            found = dict([found.popitem()]) if len(found) == 2 and column.notna().all() else found
        for level, rows in (*found.items(), ("missing", column.isna().to_numpy())):
            yield name, level, rows.astype(np.float64)


def _short(value: float) -> float:
    """To five digits, since every model stores its table."""
    return float(f"{value:.5g}")
