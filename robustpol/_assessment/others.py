"""What the policy would do to outcomes that it was not learned for, by doubly robust estimates of their means."""

from collections.abc import Iterator
from statistics import NormalDist
from typing import Literal

import numpy as np

from robustpol._assessment.aipw import AipwEstimator, Nuisances
from robustpol._core import Floats, Ints, PolicySettings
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
    to_weights,
    tuned_ridge,
)

# With fewer known values in either part of the history, an outcome is not evaluated.
MIN_KNOWN = 20

_Z_95 = NormalDist().inv_cdf(0.975)


def other_values(estimator: AipwEstimator, choice: Ints, settings: PolicySettings) -> Iterator[OtherValue]:
    """The policy's effect on each outcome but its own. ``choice`` is −1 where past practice goes on."""
    new, seen = estimator.held_out.records, estimator.fitted.records

    def value(
        name: str, role: Literal["other", "worst", "risk"], own: Endpoint, fitted: Endpoint, ipcw: Floats
    ) -> Iterator[OtherValue]:
        known = int(np.isfinite(own.values).sum())
        if min(known, np.isfinite(fitted.values).sum()) >= MIN_KNOWN and (role != "other" or _varies(own, fitted)):
            past, change = _estimate(estimator.held_out, own, _expected(estimator, fitted), ipcw, choice)
            yield OtherValue(
                outcome=name,
                role=role,
                is_rate=own.is_rate,
                lower_is_better=own.sign > 0,
                records=known,
                past=past,
                learned=past + change.estimate,
                difference=change,
                verdict=change.verdict(own.sign),
            )

    if settings.traits.has_follow_up:
        own, fitted = (kind_of(settings).endpoint(records.observed) for records in (new, seen))
        yield from value("the event by the horizon", "risk", own, fitted, estimator.held_out.ipcw)
    if new.is_worst is not None and seen.is_worst is not None:
        own, fitted = (Endpoint(rows.astype(float), 1.0, is_rate=True) for rows in (new.is_worst, seen.is_worst))
        yield from value("the worst outcome", "worst", own, fitted, estimator.held_out.retention_weights)
    for other, observed, before in zip(settings.other_outcomes, new.others, seen.others, strict=True):
        if not other.negative_control:
            own, fitted = kind_of(other).endpoint(observed), kind_of(other).endpoint(before)
            for found in value(other.name, "other", own, fitted, known_weights(estimator.held_out, observed, settings)):
                yield found.model_copy(update={"horizon": other.horizon})


def _varies(*parts: Endpoint) -> bool:
    """Whether the outcome varies. One that does not was probably not recorded, and cannot show harm."""
    values = np.concatenate([part.values for part in parts])
    return bool(np.nanmin(values) < np.nanmax(values))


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


def _expected(estimator: AipwEstimator, fitted: Endpoint) -> Floats:
    """The expected outcome by held-out record and option, from one ridge regression on the fitting records."""
    seen, known = estimator.fitted, np.isfinite(fitted.values)
    # On a larger scale than the features, so that the penalty spares the options' differences.
    indicators = 10 * np.eye(len(seen.records.options))
    design = np.hstack([seen.design, indicators[seen.records.taken]])
    line = tuned_ridge().fit(design[known], fitted.values[known])
    features, options = np.split(line.coef_, [seen.design.shape[1]])
    expected: Floats = (line.intercept_ + estimator.held_out.design @ features)[:, None] + indicators @ options
    return expected.clip(fitted.values[known].min(), fitted.values[known].max())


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
        task = Task(
            sample, dict.fromkeys(options.tolist(), ""), settings.alpha, Parts(), settings.seed, part.time_column
        )
        weights[rows] *= learn_censoring(task, observed.follow_up.take(rows)).ipcw
    return np.where(observed.follow_up.is_complete, weights, 0.0)
