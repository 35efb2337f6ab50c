"""Tests whether tailored advice adds anything to the best single option.

As in the rank-weighted average treatment effect of Yadlowsky and others, doubly robust scores are weighted by the rank
of each patient's forecast gain. Only those whom the advice moves off that option count, so an effect that varies in
size, and never changes sign, does not pass the test.
"""

from statistics import NormalDist

import numpy as np
from scipy.stats import rankdata

from robustpol._assessment.aipw import AipwEstimator, AipwTerms, Comparison, difference
from robustpol._assessment.schema import Tailoring
from robustpol._core import Floats, Ints
from robustpol._policy import margins

# With fewer patients moved, there is nothing to test.
LEAST_MOVED = 20


def tailoring(comparison: Comparison, advice: Ints, advised: AipwTerms, best: int) -> Tailoring:
    """The test of the ``advice``, whose terms are ``advised``, against giving the ``best`` option wherever one may."""
    estimator, records = comparison.estimator, comparison.estimator.records
    adviser, prediction, option = estimator.plan.adviser, estimator.held_out.inputs.prediction, records.options[best]
    assert adviser
    assert prediction
    is_open = estimator.is_open[:, best] & (advice >= 0)
    moved = np.flatnonzero(is_open & (advice != best))
    if len(moved) < LEAST_MOVED:
        return Tailoring(option=option, moved=len(moved))
    single = estimator.terms(np.where(is_open, best, advice))
    leads = margins(prediction, np.searchsorted(adviser.modelled, advice.clip(0)), adviser.ranking.by)
    ranks = rankdata(leads[moved, adviser.modelled.index(best)])
    own, plain = estimator.summarise(advised), estimator.summarise(single)
    # The last column holds the mean cost, and the others the chance of doing no worse than a point of the grid.
    columns = {-1: -1.0} | ({int(np.searchsorted(estimator.grid, plain.tails[0])): 1.0} if estimator.has_tail else {})
    z = max(sign * _z_score(estimator, advised, single, moved, ranks, column) for column, sign in columns.items())
    # Each pair of records counts in both directions, one in the fit and one in the test, which can double the variance.
    p_value = min(len(columns) * NormalDist().cdf(-z / np.sqrt(1 + estimator.fitted_share)), 1.0)
    change = difference(own.means, plain.means, comparison.sign, estimator.widening(advice))
    return Tailoring(option=option, moved=len(moved), p_value=p_value, mean_difference=change)


def _z_score(
    estimator: AipwEstimator, first: AipwTerms, second: AipwTerms, rows: Ints, weights: Floats, column: int
) -> float:
    scores = weights * (first.values[rows, column] - second.values[rows, column])
    by_cluster = estimator.inflation * np.bincount(estimator.records.cluster[rows], scores - scores.mean())
    unmet = sum(max(float(np.square(weights) @ own.unmet_variance[rows, column]), 0.0) for own in (first, second))
    return float(scores.sum() / (np.sqrt(by_cluster @ by_cluster + unmet) or np.inf))
