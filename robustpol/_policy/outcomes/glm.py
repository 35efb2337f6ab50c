"""The R-learner for a log-odds or a log-hazard under every option (after Gao and Hastie).

The baseline is a penalised GLM, and then a blended regression on its working residuals. The contrasts are one Newton
step from there.
"""

from dataclasses import dataclass, replace
from operator import itemgetter
from typing import Any

import numpy as np
from sklearn.linear_model import Ridge

from robustpol._core import Floats
from robustpol._policy.graphs.parts import Parts
from robustpol._policy.outcomes import tuning
from robustpol._policy.outcomes.contrasts import Contrasts
from robustpol._policy.outcomes.likelihoods import Likelihood
from robustpol._policy.outcomes.regression import Learner, regress
from robustpol._policy.outcomes.specs import Ensemble, Predictor, ResponseSurface
from robustpol._policy.outcomes.stages import Trees
from robustpol._policy.outcomes.task import Sample, Task
from robustpol._policy.propensity.folds import early_stopped_search
from robustpol._policy.propensity.specs import steady

# A first fit needs only to be roughly right.
PILOT_PENALTY = 10.0

# A Newton step moves few scores further than this, since a full one can overshoot.
LONGEST_STEP = 2.0

_BASELINE = Learner(Trees(depth=3, leaf_records=20))
_CONTRAST = Learner(Trees(depth=2, leaf_records=40), tuning.DOUBT_OF_A_CONTRAST, repeats=2)
_RARE_CONTRAST = replace(_CONTRAST, doubt=tuning.DOUBT_OF_A_RARE_CONTRAST)


@dataclass(frozen=True)
class LearnedScores:
    """A fitted score, with its ``held_out`` values by record and option, and the names of the fits chosen."""

    predictor: Predictor
    held_out: Floats
    likelihood: Likelihood
    baseline: str
    contrasts: tuple[str, ...]

    def predict(self, sample: Sample, parts: Parts) -> Floats:
        return self.predictor.surface.predict(sample.design, sample.propensity, parts)

    def standard_errors(self, sample: Sample, parts: Parts) -> Floats:
        """By option, the standard error of a patient's score, from its change when a fold is left out."""
        change = self.predict(sample, parts) - self.held_out
        errors: Floats = np.sqrt(sample.folds.max() * np.square(change[sample.has_fold]).mean(axis=0))
        return errors


def learn_scores(task: Task, likelihood: Likelihood, label: str, may_be_equal: bool = False) -> LearnedScores:
    """Learn the score under every option. If the options ``may_be_equal``, their contrasts need more evidence."""
    sample, parts = task.sample, task.parts
    events = int(likelihood.happened.sum())
    is_rich = min(events, len(sample) - events if likelihood.start else events) >= tuning.EVENTS_FOR_A_GLM
    baseline, expected, name = Ensemble(constant=likelihood.start), np.full(len(sample), likelihood.start), "constant"
    if is_rich and sample.design.shape[1]:
        likelihood, _ = pilot_fit(sample, likelihood)
        baseline, expected, name = _learn_baseline(sample, likelihood, parts, label)
        likelihood = likelihood.profiled(expected)

    weights = likelihood.information(expected)
    residual = (likelihood.happened - likelihood.expected(expected)) / weights
    contrasts = Contrasts(sample, residual, weights / weights.mean(), sample.propensity, expected)
    contrasts.add_constants(may_be_equal)
    if is_rich:
        contrasts.add_fits(_RARE_CONTRAST if may_be_equal else _CONTRAST, parts, f"{label}-contrast")
    zeros, ones = (0.0,) * sample.options, (1.0,) * sample.options
    surface = ResponseSurface(baseline=baseline, contrasts=contrasts.sums, levels=zeros, precision=ones)
    held_out = steady(surface.combine(expected, contrasts.held_out, sample.propensity))
    predictor = Predictor(modelled=task.positions, surface=surface)
    return LearnedScores(predictor, held_out, likelihood.profiled(sample.own(held_out)), name, tuple(contrasts.names))


def pilot_fit(sample: Sample, likelihood: Likelihood) -> tuple[Likelihood, Floats]:
    """A first GLM's scores, after the likelihood with the shape of the baseline hazard that they give."""
    rows, scores = sample.has_fold, np.full(len(sample), likelihood.start)
    for _ in range(3 if sample.design.shape[1] else 0):
        line = fit_penalised_glm(sample.design[rows], likelihood.take(rows), PILOT_PENALTY, scores[rows])
        scores = line.predict(sample.design)
        likelihood = likelihood.profiled(scores)
    return likelihood, scores


def _learn_baseline(sample: Sample, likelihood: Likelihood, parts: Parts, label: str) -> tuple[Ensemble, Floats, str]:
    """The fit, each record's held-out score, and the fit's name."""
    has_fold, flat = sample.has_fold, np.full(len(sample), likelihood.start)
    folded, own = sample.take(has_fold), likelihood.take(has_fold)
    splits = folded.splits(repeats=1)
    warm = [flat[has_fold]] * len(splits)

    def attempt(penalty: float) -> tuple[float, float, Floats]:
        held_out = flat.copy()
        for k, rows in enumerate(splits):
            line = fit_penalised_glm(folded.design[rows], own.take(rows), penalty, warm[k][rows])
            warm[k] = line.predict(folded.design)
            held_out[np.flatnonzero(has_fold)[~rows]] = warm[k][~rows]
        return likelihood.losses(held_out)[has_fold].mean(), penalty, held_out

    loss, penalty, scores = min(early_stopped_search(tuning.GLM_PENALTIES, attempt, itemgetter(0)), key=itemgetter(0))
    fit, names = Ensemble(constant=likelihood.start), []
    if loss < likelihood.losses(flat)[has_fold].mean():
        line = fit_penalised_glm(sample.design, likelihood, penalty, scores)
        scores = np.where(has_fold, scores, line.predict(sample.design))
        fit, names = Ensemble(graphs=((parts.add(label, line, "predict"), 1.0),)), ["linear"]
    else:
        scores = flat

    weights = likelihood.information(scores)
    rest = regress(sample, (likelihood.happened - likelihood.expected(scores)) / weights, weights, _BASELINE)
    if rest.blends:
        more = rest.fit(parts, label)
        scores = scores + rest.out_of_fold(sample, np.ones(len(sample), dtype=bool), more, parts)
        fit += more
        names += rest.name.split(" + ")
    return fit, scores, " + ".join(dict.fromkeys(names)) or "constant"


def fit_penalised_glm(design: Floats, likelihood: Likelihood, penalty: float, scores: Floats) -> Any:
    """Minimise −log-likelihood + penalty × ‖β‖² / 2 by iteratively reweighted least squares, from ``scores``.

    Each step is a ridge regression of score + (y − μ) / v with weights v, the curvature, so the last one is the fit.
    """
    for _ in range(25):
        weights = likelihood.curvature(scores) + 1e-9
        target = scores + (likelihood.happened - likelihood.expected(scores)) / weights
        line = Ridge(penalty).fit(design, target, sample_weight=weights)
        step = line.predict(design) - scores
        if (length := np.quantile(np.abs(step), 0.99)) < 0.02:
            break
        scores = scores + step * min(LONGEST_STEP / length, 1)
    return line
