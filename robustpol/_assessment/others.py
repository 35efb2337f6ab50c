"""What the policy would do to outcomes that it was not learned for, by doubly robust estimates of their means."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import permutations
from statistics import NormalDist
from typing import Self

import numpy as np

from robustpol._assessment.aipw import AipwEstimator, Nuisances
from robustpol._assessment.subgroups import subgroup_rows
from robustpol._core import Floats, Ints, Mask, PolicySettings
from robustpol._policy import (
    ANY_COMPETING,
    COMPETING,
    Z_95,
    Difference,
    Endpoint,
    GroupHarm,
    Observed,
    OptionPair,
    OtherValue,
    Parts,
    Role,
    Sample,
    Task,
    kind_of,
    learn_censoring,
    martingale_residuals,
    option_shares,
    out_of_fold,
    to_weights,
    tuned_ridge,
)

# With fewer known values, an outcome is not evaluated.
MIN_KNOWN = 40


def other_values(estimator: AipwEstimator, choice: Ints, settings: PolicySettings) -> Iterator[OtherValue]:
    """The policy's effect on each outcome but its own. ``choice`` is −1 where past practice goes on."""
    held_out, records = estimator.held_out, estimator.records
    if records.follow_up and records.has_outcome.sum() >= MIN_KNOWN:
        risk = _Means.of(estimator, kind_of(settings).endpoint(records.observed), held_out.ipcw)
        yield risk.value("the event by the horizon", "risk", choice)
        yield from _competing_values(estimator, choice, settings)
    if settings.has_worst and records.is_worst is not None:
        worst = Endpoint(records.is_worst.astype(float), 1.0, is_rate=True)
        yield _Means.of(estimator, worst, held_out.retention_weights).value("the worst outcome", "worst", choice)
    if order := settings.outcome_order:
        at_the_end = Endpoint((records.cost >= len(order) - 1).astype(float), 1.0, is_rate=True)
        yield _Means.of(estimator, at_the_end, held_out.retention_weights).value(order[-1], "worst label", choice)
    for other, observed in zip(settings.other_outcomes, records.others, strict=True):
        endpoint = kind_of(other).endpoint(observed)
        known = endpoint.values[np.isfinite(endpoint.values)]
        # Another outcome that never varies was probably not recorded, and cannot show harm.
        if not other.negative_control and len(known) >= MIN_KNOWN and np.ptp(known):
            means = _Means.of(estimator, endpoint, known_weights(held_out, observed, settings))
            pairs = tuple(means.pairs(choice, settings.usual))
            own: dict[str, object] = {"horizon": other.horizon, "margin": other.margin, "pairs": pairs}
            own["group_harm"] = means.group_harm(choice, settings, other.margin or 0)
            yield means.value(other.name, "other", choice).model_copy(update=own)


def _competing_values(estimator: AipwEstimator, choice: Ints, settings: PolicySettings) -> Iterator[OtherValue]:
    """Each competing event's cumulative incidence. Whether the policy causes them is a test of their hazard."""
    held_out, records, labels = estimator.held_out, estimator.records, settings.competing_values
    if not labels or not records.follow_up:
        return

    def value(name: str, happened: Mask) -> OtherValue:
        endpoint = Endpoint(happened.astype(float), 1.0, is_rate=True)
        return _Means.of(estimator, endpoint, held_out.ipcw).value(name, "competing", choice)

    endings, is_caused = records.follow_up.endings, True
    # An option that brings a good event sooner leaves less time for the others, so there a rise speaks for itself.
    if not settings.lower_is_better:
        sample = Sample.of(held_out.design, records.taken, held_out.propensity, records.draw)
        excess = Endpoint(martingale_residuals(sample, records.follow_up.time, endings >= COMPETING), 1.0, False)
        is_caused = (
            _Means.of(estimator, excess, held_out.retention_weights).value("", "competing", choice).verdict == "loss"
        )
    name = labels[0] if len(labels) == 1 else ANY_COMPETING
    yield value(name, endings >= COMPETING).model_copy(update={"is_caused": is_caused})
    for code, label in enumerate(labels if len(labels) > 1 else (), COMPETING):
        yield value(label, endings == code)


@dataclass(frozen=True)
class _Means:
    """The AIPW estimator of an outcome's mean. ``observed`` is augmented for the values that are missing."""

    estimator: AipwEstimator
    endpoint: Endpoint
    expected: Floats
    observed: Floats

    @classmethod
    def of(cls, estimator: AipwEstimator, endpoint: Endpoint, ipcw: Floats) -> Self:
        expected = _expected(estimator.held_out, endpoint.values)
        own = expected[np.arange(len(ipcw)), estimator.records.taken]
        return cls(estimator, endpoint, expected, own + ipcw * np.nan_to_num(endpoint.values - own))

    def value(self, name: str, role: Role, choice: Ints) -> OtherValue:
        past, change = float(self.observed.mean()), self._difference(np.arange(len(choice)), choice, -1)
        return OtherValue(
            outcome=name,
            role=role,
            is_rate=self.endpoint.is_rate,
            lower_is_better=self.endpoint.sign > 0,
            records=int(np.isfinite(self.endpoint.values).sum()),
            past=past,
            learned=past + change.estimate,
            difference=change,
            verdict=change.verdict(self.endpoint.sign),
        )

    def group_harm(self, choice: Ints, settings: PolicySettings, margin: float) -> GroupHarm | None:
        """The subgroup with the greatest shown harm past the margin, allowing for all that are tried."""
        found = [
            GroupHarm(feature=feature, label=label, pair=pair)
            for feature, label, rows in subgroup_rows(self.estimator.records, settings.group)
            for pair in self.pairs(np.where(rows, choice, -1), settings.usual)
        ]
        widening = NormalDist().inv_cdf(0.025 / max(len(found), 1)) / -Z_95

        def least_harm(own: GroupHarm) -> float:
            return self.endpoint.sign * own.pair.difference.estimate - widening * own.pair.difference.half_width

        return max((own for own in found if least_harm(own) > margin), key=least_harm, default=None)

    def pairs(self, choice: Ints, usual: str | None) -> Iterator[OptionPair]:
        """Each advised option against each other that its patients could get, or only against the ``usual`` one."""
        estimator, records = self.estimator, self.estimator.records
        for first, second in permutations(np.flatnonzero(estimator.plan.is_modelled).tolist(), 2):
            rows = np.flatnonzero((choice == first) & estimator.is_open[:, second])
            takers = records.taken[rows][np.isfinite(self.endpoint.values[rows])]
            if (
                usual in (None, records.options[second])
                and 2 * min(np.sum(takers == k) for k in (first, second)) >= MIN_KNOWN
            ):
                change = self._difference(rows, first, second)
                yield OptionPair(
                    option=records.options[first], versus=records.options[second], records=len(rows), difference=change
                )

    def _difference(self, rows: Ints, first: Ints | int, second: Ints | int) -> Difference:
        """One choice's mean less another's, where −1 is past practice. See ``AipwTerms`` for the variance."""
        estimator, change, unmet = self.estimator, np.zeros(len(rows)), 0.0
        for sign, choice in ((1, first), (-1, second)):
            weight = np.where(choice >= 0, to_weights(estimator.propensity[rows, choice]), 0.0)
            error = self.observed[rows] - self.expected[rows, choice]
            own_weight = np.where(estimator.records.taken[rows] == choice, weight, 0.0)
            change += sign * np.where(choice >= 0, (own_weight - 1) * error, 0.0)
            unmet += max(float(np.square(error) @ (weight * (1 - own_weight))), 0.0)
        estimate = float(change.mean())
        by_cluster = estimator.inflation * np.bincount(estimator.records.cluster[rows], change - estimate)
        margin = Z_95 * float(np.sqrt(by_cluster @ by_cluster + unmet)) / len(rows)
        return Difference(estimate=estimate, low=estimate - margin, high=estimate + margin)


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

    return out_of_fold(known.astype(np.intp), predict, held_out.records.fold_sites).clip(
        values[known].min(), values[known].max()
    )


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
