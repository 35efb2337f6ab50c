"""Option against option: each pair's average treatment effect, by cross-fitted augmented inverse probability weighting.

Under option k a record contributes μ_k + 1{x = k} / e_k × (y − μ_k). A time is cut into stretches, each weighted for
the censoring up to its own end (Bang and Tsiatis). So a record that was cut short counts for as long as it lasted, and
the stretches also give each option's adjusted curve.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from robustpol._core import Floats, Mask, PolicySettings
from robustpol._policy.history.records import History
from robustpol._policy.history.sites import few_sites_factor
from robustpol._policy.outcomes.specs import Prediction
from robustpol._policy.scoring.advice import COMPARABLE_PROPENSITY
from robustpol._policy.scoring.blueprint import Blueprint, Checks
from robustpol._policy.scoring.on_policy import OnPolicyPlan
from robustpol._policy.scoring.plan import Batch
from robustpol._policy.scoring.values import Z_95, Difference, OptionPair

STRETCHES = 20

# An option is compared from so many records with an outcome, among the patients who could have got its rival.
LEAST_RECORDS = 10

# A record that a fit passes right through leaves no residual to enlarge.
MOST_LEVERAGE = 0.8


@dataclass(frozen=True)
class _Arm:
    """One option's estimates for every record: the ``terms`` by stretch, and the regression's total, ``expected``.

    ``weight`` is 1 / e_k. For those who ``took`` it, ``error`` is what a fit without the record would leave.
    """

    terms: Floats
    expected: Floats
    took: Mask
    weight: Floats
    error: Floats

    @property
    def influence(self) -> Floats:
        return self.expected + self.weight * self.error

    def variance_not_seen(self, rows: Mask) -> float:
        """A sample often lacks its rare heavy records. This is what they would add, with errors like the others'."""
        weight, took = self.weight[rows], self.took[rows]
        typical = np.average(np.square(self.error[rows][took]), weights=weight[took])
        return max(float(typical * (weight.sum() - weight[took] @ weight[took])), 0.0)


def with_comparisons(checks: Checks, blueprint: Blueprint, records: History, batch: Batch) -> Checks:
    """Add the comparisons, and for a time the curves. The ``batch`` describes each record by fits that left it out."""
    batch, adviser, settings = batch.as_it_was, blueprint.plan.adviser, blueprint.settings
    assert adviser
    prediction, stretches = adviser.predict(batch), list(_stretches(blueprint, records, batch))
    is_possible = batch.propensity >= COMPARABLE_PROPENSITY
    arms = {}
    for column, option in enumerate(adviser.modelled):
        propensity, took = batch.propensity[:, option], (records.taken == option) & is_possible[:, option]
        if _has_enough(took, records):
            arms[option] = _arm(_covariates(prediction, column, propensity), took, propensity, stretches)
    pairs, inflation = [], few_sites_factor(records.counted_sites, records.taken)
    for first, second in combinations(arms, 2):
        rows, names = is_possible[:, first] & is_possible[:, second], (records.options[first], records.options[second])
        if all(_has_enough(arms[own].took & rows, records) for own in (first, second)):
            change = _difference(arms[first], arms[second], rows, records, inflation)
            pair = OptionPair(option=names[0], versus=names[1], records=int(rows.sum()), difference=change)
            pairs += [pair, pair.reversed()]
    has_all = np.asarray(is_possible[:, list(arms)].all(axis=1))
    curves = _curves(arms, has_all, records, settings) if records.follow_up else {}
    return checks.model_copy(update={"comparisons": tuple(pairs), "curves": curves})


def _has_enough(rows: Mask, records: History) -> bool:
    return bool(np.sum(rows & records.has_outcome) >= LEAST_RECORDS)


def _stretches(blueprint: Blueprint, records: History, batch: Batch) -> Iterator[tuple[Floats, Floats]]:
    """The parts of the outcome, each with the weights by which its known values stand for the others."""
    plan, settings, follow_up = blueprint.plan, blueprint.settings, records.follow_up
    outcome = settings.sign * records.cost
    if not isinstance(plan, OnPolicyPlan):
        yield outcome, np.ones(len(records))
        return
    inputs = plan.conformal_inputs(batch, settings)
    if not follow_up or not (horizon := settings.horizon):
        yield outcome, plan.ipcw(batch, inputs, records)
        return
    length = horizon / STRETCHES
    for start in length * np.arange(STRETCHES):
        # A worst outcome beside a bad event takes back all the time before it, so nothing is known until the end.
        end = horizon if settings.has_worst and settings.sign < 0 else min(start + length, horizon)
        is_known = follow_up.is_complete | (follow_up.time >= end)
        until_end = replace(follow_up, time=np.minimum(follow_up.time, end), is_complete=is_known)
        yield (outcome - start).clip(0, length), plan.ipcw(batch, inputs, replace(records, follow_up=until_end))


def _covariates(prediction: Prediction, column: int, propensity: Floats) -> Floats:
    """An orthonormal basis for a constant, the held-out forecasts under one option, and its propensity."""
    forecasts = (prediction.mean, prediction.quantile, prediction.risk)
    columns = np.column_stack([propensity, *(own[:, column] for own in forecasts if own is not None)])
    columns = columns[:, np.ptp(columns, axis=0) > 1e-9 * np.abs(columns).max(axis=0)]
    basis, sizes, _ = np.linalg.svd((columns - columns.mean(axis=0)) / columns.std(axis=0), full_matrices=False)
    return np.column_stack([np.ones(len(basis)), basis[:, sizes > 0.05 * np.sqrt(len(basis))] * np.sqrt(len(basis))])


def _arm(covariates: Floats, took: Mask, propensity: Floats, stretches: list[tuple[Floats, Floats]]) -> _Arm:
    """μ is a weighted regression on the forecasts, which gives them the outcome's scale and undoes their shrinkage."""
    covariates = covariates if took.sum() >= LEAST_RECORDS * covariates.shape[1] else covariates[:, :1]
    weight, own = 1 / np.maximum(propensity, COMPARABLE_PROPENSITY), covariates[took]
    terms, (expected, error) = np.empty((len(took), len(stretches))), np.zeros((2, len(took)))
    for column, (values, ipcw) in enumerate(stretches):
        weights = (weight * ipcw)[took]
        inverse = np.linalg.pinv((own.T * weights) @ own, hermitian=True)
        fitted = covariates @ (inverse @ (own.T @ (weights * values[took])))
        residual, leverage = (ipcw * (values - fitted))[took], weights * np.einsum("ij,ij->i", own @ inverse, own)
        terms[:, column] = fitted
        terms[took, column] += weight[took] * residual
        expected += fitted
        error[took] += residual / (1 - leverage.clip(max=MOST_LEVERAGE))
    return _Arm(terms, expected, took, weight, error)


def _difference(first: _Arm, second: _Arm, rows: Mask, records: History, inflation: float) -> Difference:
    estimate = float((first.terms[rows] - second.terms[rows]).sum() / rows.sum())
    influence = (first.influence - second.influence)[rows]
    by_cluster = inflation * np.bincount(records.cluster[rows], influence - influence.mean())
    variance = by_cluster @ by_cluster + first.variance_not_seen(rows) + second.variance_not_seen(rows)
    margin = Z_95 * float(np.sqrt(variance)) / len(influence)
    return Difference(estimate=estimate, low=estimate - margin, high=estimate + margin)


def _curves(
    arms: dict[int, _Arm], rows: Mask, records: History, settings: PolicySettings
) -> dict[str, tuple[float, ...]]:
    """By option, the share whose time has not ended, in the middle of each stretch. All stand for the same patients."""
    assert settings.horizon
    if not all(_has_enough(arm.took & rows, records) for arm in arms.values()):
        return {}
    shares = {option: arm.terms[rows].mean(axis=0) * STRETCHES / settings.horizon for option, arm in arms.items()}
    # An estimate need not fall steadily. Sorting makes it so, and never takes it further from the truth.
    return {records.options[k]: tuple(np.sort(own)[::-1].clip(0, 1).round(3).tolist()) for k, own in shares.items()}
