"""What the policy would do to outcomes that it was not learned for, by doubly robust estimates of their means."""

from collections.abc import Iterator
from statistics import NormalDist
from typing import Literal

import numpy as np

from robustpol._assessment.aipw import AipwEstimator, Nuisances
from robustpol._core import Floats, Ints, Mask, PolicySettings
from robustpol._policy import (
    Difference,
    Endpoint,
    Observed,
    OtherValue,
    Parts,
    Sample,
    Task,
    kind_of,
    learn_censoring,
    option_shares,
    out_of_fold,
    to_weights,
    tuned_ridge,
)

# With fewer known values, an outcome is not evaluated.
MIN_KNOWN = 40

_Z_95 = NormalDist().inv_cdf(0.975)


def other_values(estimator: AipwEstimator, choice: Ints, settings: PolicySettings) -> Iterator[OtherValue]:
    """The policy's effect on each outcome but its own. ``choice`` is −1 where past practice goes on."""
    held_out, records = estimator.held_out, estimator.records

    def value(name: str, role: Literal["other", "worst", "risk"], own: Endpoint, ipcw: Floats) -> Iterator[OtherValue]:
        known = own.values[np.isfinite(own.values)]
        # Another outcome that never varies was probably not recorded, and cannot show harm.
        if len(known) >= MIN_KNOWN and (role != "other" or np.ptp(known)):
            past, change = _estimate(held_out, own, _expected(held_out, own.values), ipcw, choice)
            yield OtherValue(
                outcome=name,
                role=role,
                is_rate=own.is_rate,
                lower_is_better=own.sign > 0,
                records=len(known),
                past=past,
                learned=past + change.estimate,
                difference=change,
                verdict=change.verdict(own.sign),
            )

    if settings.traits.has_follow_up:
        yield from value(
            "the event by the horizon", "risk", kind_of(settings).endpoint(records.observed), held_out.ipcw
        )
    if records.is_worst is not None:
        worst = Endpoint(records.is_worst.astype(float), 1.0, is_rate=True)
        yield from value("the worst outcome", "worst", worst, held_out.retention_weights)
    for other, observed in zip(settings.other_outcomes, records.others, strict=True):
        if not other.negative_control:
            weights = known_weights(held_out, observed, settings)
            for found in value(other.name, "other", kind_of(other).endpoint(observed), weights):
                yield found.model_copy(update={"horizon": other.horizon})


def _estimate(
    held_out: Nuisances, endpoint: Endpoint, expected: Floats, ipcw: Floats, choice: Ints
) -> tuple[float, Difference]:
    """The AIPW mean under past practice, and the policy's difference from it. See ``AipwTerms`` for the variance."""
    taken, rows = held_out.records.taken, np.arange(len(choice))
    observed = expected[rows, taken] + ipcw * np.nan_to_num(endpoint.values - expected[rows, taken])
    weight = np.where(choice >= 0, to_weights(held_out.propensity[rows, choice]), 0.0)
    error, own_weight = observed - expected[rows, choice], np.where(taken == choice, weight, 0.0)
    change = np.where(choice >= 0, (own_weight - 1) * error, 0.0)
    by_patient = np.bincount(np.unique(held_out.records.draw, return_inverse=True)[1], change - change.mean())
    unmet = max(float(np.square(error) @ (weight * (1 - own_weight))), 0.0)
    margin = _Z_95 * float(np.sqrt(by_patient @ by_patient + unmet)) / len(rows)
    estimate = float(change.mean())
    return float(observed.mean()), Difference(estimate=estimate, low=estimate - margin, high=estimate + margin)


def _expected(held_out: Nuisances, values: Floats) -> Floats:
    """The expected outcome by record and option, from a ridge regression on the other folds."""
    known = np.isfinite(values)
    # On a larger scale than the features, so that the penalty spares the options' differences.
    indicators = 10 * np.eye(len(held_out.records.options))
    design = np.hstack([held_out.design, indicators[held_out.records.taken]])

    def predict(is_training: Mask, is_held_out: Mask) -> Floats:
        line = tuned_ridge().fit(design[is_training & known], values[is_training & known])
        features, options = np.split(line.coef_, [held_out.design.shape[1]])
        expected: Floats = (line.intercept_ + held_out.design[is_held_out] @ features)[:, None] + indicators @ options
        return expected

    return out_of_fold(known.astype(np.intp), predict).clip(values[known].min(), values[known].max())


def known_weights(part: Nuisances, observed: Observed, settings: PolicySettings) -> Floats:
    """Weights by which known values stand for their option's missing ones, and complete times for the censored."""
    taken, known = part.records.taken, np.isfinite(observed.cost)
    weights = known * (np.bincount(taken) / np.maximum(np.bincount(taken, known), 1))[taken]
    if not observed.follow_up:
        return weights
    options = np.flatnonzero(np.bincount(taken, known) >= settings.min_option_records)
    rows = known & np.isin(taken, options)
    if rows.any():
        shares, draw = option_shares(part.propensity[rows][:, options], np.ones(1)), part.records.draw[rows]
        sample = Sample.of(part.design[rows], np.searchsorted(options, taken[rows]), shares, draw)
        task = Task(sample, dict.fromkeys(options.tolist(), ""), settings.alpha, Parts(), part.time_column)
        weights[rows] *= learn_censoring(task, observed.follow_up.take(rows)).ipcw
    return np.where(observed.follow_up.is_complete, weights, 0.0)
