"""The plan for a pilot: what it measures, and the gain and the noise that a model expects."""

import numpy as np

from robustpol._assessment.aipw import AipwTerms, Comparison
from robustpol._assessment.rollout.schema import PilotPlan
from robustpol._assessment.rollout.sizing import LEAST_OUTCOMES
from robustpol._core import Floats
from robustpol._policy import Answers, PolicyValue, intraclass_correlation

# The expected gain is itself an estimate, and a model goes on to a pilot when it looks good. So it is taken less this
# many standard errors.
CAUTION_Z = 0.5


def forecast_columns(limit: Floats, risk: Floats, by_option: Floats, propensity: Floats) -> Floats:
    """What a model says of each patient: under past practice, and under its advice. A gap gets its column's mean."""
    weights = np.where(np.isfinite(by_option), np.nan_to_num(propensity), 0)
    totals = weights.sum(axis=1)
    usual = np.divide(
        (weights * np.nan_to_num(by_option)).sum(axis=1), totals, np.full(len(limit), np.nan), where=totals > 0
    )
    columns = np.column_stack([usual, limit, risk])
    is_known = np.isfinite(columns)
    means = np.where(is_known, columns, 0).sum(axis=0) / np.maximum(is_known.sum(axis=0), 1)
    return np.where(is_known, columns, means)


def plan_pilot(comparison: Comparison, terms: AipwTerms, learned: PolicyValue, answers: Answers) -> PilotPlan | None:
    """The plan, for the patients who would get advice. ``terms`` are those of the learned policy."""
    estimator, sign, rows = comparison.estimator, comparison.sign, answers.choice >= 0
    if rows.sum() < 2 * LEAST_OUTCOMES:
        return None
    poor, mean = float(comparison.past.tails[0]) if estimator.has_tail else None, learned.mean_difference
    if poor is not None and poor >= estimator.grid[-1]:
        # Past practice's tail is the worst outcome of all, so that one is the very poor outcome.
        poor = float(estimator.grid[-2]) if len(estimator.grid) > 1 else None
    by_tail = poor is not None and learned.tail_difference.verdict(sign) == "gain" != mean.verdict(sign)
    column = int(np.searchsorted(estimator.grid, poor)) if by_tail and poor is not None else -1
    before, after = (own.values[rows, column].astype(np.float64) for own in (comparison.past_terms, terms))
    gains = after - before if by_tail else before - after
    by_option = answers.risks if np.isfinite(answers.risks).any() else answers.limits
    forecasts = forecast_columns(answers.chosen_limit, answers.chosen_risk, by_option, answers.propensity)[rows]
    design = np.column_stack([np.ones(rows.sum()), forecasts])
    errors, sites = before - design @ np.linalg.lstsq(design, before)[0], estimator.records.sites
    return PilotPlan(
        primary="poor" if by_tail else "main",
        poor=poor,
        gain=gains.mean() - CAUTION_Z * gains.std() / np.sqrt(len(gains)),
        variance=errors.var(),
        is_mean_traded=by_tail and sign * mean.estimate > 0,
        correlation=intraclass_correlation(errors, sites.number[rows]) if sites else None,
    )
