"""What a simple model with a steady trend leaves of the outcomes, in which a change over time can be sought."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from robustpol._core import Floats, Mask
from robustpol._policy.outcomes.glm import PILOT_PENALTY, fit_penalised_glm
from robustpol._policy.outcomes.likelihoods import CoxLikelihood, Likelihood, LogisticLikelihood
from robustpol._policy.outcomes.regression import Learner, cross_fit
from robustpol._policy.outcomes.task import Sample

# Each option has slopes of its own if that takes no more columns than this.
MOST_COLUMNS = 300


@dataclass(frozen=True)
class Residuals:
    """Residuals, with ``weights`` for how much each tells: little if an event was unlikely in its time at risk."""

    errors: Floats
    weights: Floats


def number_residuals(sample: Sample, cost: Floats, time: Floats) -> list[Residuals]:
    """Held-out residuals of the level and of the spread, on normal scores, which no wild value can distort."""
    ones = np.ones(len(sample))
    level, known = ndtri((rankdata(cost) - 0.5) / len(cost)), np.column_stack([sample.took, time])
    slopes = np.linalg.lstsq(np.column_stack([known, sample.design]), level)[0]
    left = level - known @ slopes[: known.shape[1]]
    left -= cross_fit(sample, left, ones)
    for rows in sample.took.T:
        left[rows] -= cross_fit(sample.take(rows), left[rows], ones[rows], Learner(trees=None))
    return [Residuals(left, ones), Residuals(np.abs(left), ones)]


def event_residuals(sample: Sample, happened: Mask, time: Floats) -> list[Residuals]:
    odds = LogisticLikelihood(happened)
    return _left_of(odds, _scores(_columns(sample, time), odds, np.full(len(sample), odds.start)))


def time_residuals(sample: Sample, lasted: Floats, happened: Mask, time: Floats) -> list[Residuals]:
    """Martingale residuals, with a baseline for each option, since the newest records show only its beginning."""
    hazard = CoxLikelihood.of(2 * np.unique(lasted, return_inverse=True)[1] + ~happened, happened)
    columns, scores = _columns(sample, time), np.zeros(len(sample))
    for _ in range(4):
        scores, exposure = _scores(columns, hazard, scores), np.empty(len(sample))
        for rows in sample.took.T:
            exposure[rows] = hazard.take(rows).profiled(scores[rows]).exposure
        hazard = replace(hazard, exposure=exposure)
    return _left_of(hazard, scores)


def _columns(sample: Sample, time: Floats) -> Floats:
    """The design, with the options and the time on a larger scale, so that the penalty spares them."""
    has_room = sample.design.shape[1] * sample.options <= MOST_COLUMNS
    own = [sample.design * rows[:, None] for rows in sample.took.T if has_room]
    return np.column_stack([10 * sample.took, 10 * time, sample.design, *own])


def _scores(columns: Floats, likelihood: Likelihood, start: Floats) -> Floats:
    scores: Floats = fit_penalised_glm(columns, likelihood, PILOT_PENALTY, start).predict(columns)
    return scores


def _left_of(likelihood: Likelihood, scores: Floats) -> list[Residuals]:
    return [Residuals(likelihood.happened - likelihood.expected(scores), likelihood.curvature(scores) + 1e-9)]
