"""The R-learner for a log-odds or a log-hazard under every option (after Gao and Hastie).

The baseline is a penalised GLM, and then trees on its working residuals. The contrasts are one Newton step from there.
Held-out records then set the size of both.
"""

from dataclasses import dataclass
from operator import itemgetter
from typing import Any

import numpy as np
from sklearn.linear_model import Ridge

from robustpol._core import Floats
from robustpol._policy.graphs.parts import Parts
from robustpol._policy.outcomes.contrasts import Contrasts
from robustpol._policy.outcomes.likelihoods import Likelihood
from robustpol._policy.outcomes.products import find_products
from robustpol._policy.outcomes.regression import Boosting, regress
from robustpol._policy.outcomes.specs import Ensemble, Predictor, ResponseSurface, with_products
from robustpol._policy.outcomes.task import NO_FOLD, Sample, Task
from robustpol._policy.propensity.folds import FOLDS, early_stopped_search

PENALTIES = (1000.0, 300.0, 100.0, 30.0, 10.0, 3.0, 1.0)
PILOT_PENALTY = 10.0

# With fewer records on the rarer side, all patients get the same score, and only the options differ.
EVENTS_FOR_A_GLM = 10

# A Newton step moves few scores further than this, since a full one can overshoot.
LONGEST_STEP = 2.0

# The factors that held-out records put on the baseline and on the contrasts stay near 1 by this penalty and range.
SIZE_PENALTY, SIZES = 4.0, (0.5, 2.0)

_BASELINE = Boosting(depth=3, leaf_records=20, learning_rate=0.15, patience=6)
_CONTRAST = Boosting(depth=2, leaf_records=40, learning_rate=0.15, patience=6)


@dataclass(frozen=True)
class LearnedScores:
    """A fitted score, with its ``held_out`` values by record and option, and the names of the fits chosen."""

    predictor: Predictor
    held_out: Floats
    likelihood: Likelihood
    baseline: str
    contrasts: tuple[str, ...]

    def predict(self, sample: Sample, parts: Parts) -> Floats:
        design = with_products(sample.design, self.predictor.products)
        return self.predictor.surface.predict(design, sample.propensity, parts)

    def standard_errors(self, sample: Sample, parts: Parts) -> Floats:
        """By option, the standard error of a patient's score, from its change when a fold is left out."""
        change = self.predict(sample, parts) - self.held_out
        errors: Floats = np.sqrt((FOLDS - 1) * np.square(change[sample.fold != NO_FOLD]).mean(axis=0))
        return errors


def learn_scores(task: Task, likelihood: Likelihood, label: str, may_be_equal: bool = False) -> LearnedScores:
    """Learn the score under every option. ``may_be_equal`` drops constant contrasts that chance explains."""
    sample, parts, seed = task.sample, task.parts, task.seed
    events = int(likelihood.happened.sum())
    is_rich = min(events, len(sample) - events if likelihood.start else events) >= EVENTS_FOR_A_GLM
    baseline, expected, name = Ensemble(constant=likelihood.start), np.full(len(sample), likelihood.start), "constant"
    products: tuple[tuple[int, int], ...] = ()
    if is_rich and sample.design.shape[1]:
        products, likelihood = _pilot(sample, likelihood)
        sample = sample.with_products(products)
        baseline, expected, name = _learn_baseline(sample, likelihood, parts, label, seed)
        likelihood = likelihood.profiled(expected)

    weights = likelihood.information(expected)
    residual = (likelihood.happened - likelihood.expected(expected)) / weights
    contrasts = Contrasts(sample, residual, weights / weights.mean(), sample.propensity, expected)
    contrasts.add_constants(unless_chance=may_be_equal)
    if is_rich:
        contrasts.add_fits(_CONTRAST, parts, f"{label}-contrast", seed)
        contrasts.add_slopes()
    centred = contrasts.held_out - (contrasts.held_out * sample.propensity).sum(axis=1, keepdims=True)
    shift, size, gain = _sizes(likelihood, expected, sample.own(centred)) if is_rich else (0.0, 1.0, 1.0)
    slopes = gain * contrasts.slopes / size
    surface = ResponseSurface(
        baseline=_scaled(baseline, size, shift),
        contrasts=tuple(_scaled(own, gain, -slope * shift) for own, slope in zip(contrasts.sums, slopes, strict=True)),
        slopes=tuple(slopes),
        levels=(0.0,) * sample.options,
        precision=(1.0,) * sample.options,
    )
    held_out = (shift + size * expected)[:, None] + gain * centred
    predictor = Predictor(modelled=task.positions, products=products, surface=surface)
    return LearnedScores(predictor, held_out, likelihood.profiled(sample.own(held_out)), name, contrasts.names)


def _pilot(sample: Sample, likelihood: Likelihood) -> tuple[tuple[tuple[int, int], ...], Likelihood]:
    """A first GLM, which shows the products that it misses, and the shape of a baseline hazard."""
    rows, scores = sample.fold != NO_FOLD, np.full(len(sample), likelihood.start)
    for _ in range(3):
        line = fit_penalised_glm(sample.design[rows], likelihood.take(rows), PILOT_PENALTY, scores[rows])
        scores = line.predict(sample.design)
        likelihood = likelihood.profiled(scores)
    return find_products(sample.take(rows), (likelihood.happened - likelihood.expected(scores))[rows]), likelihood


def _learn_baseline(
    sample: Sample, likelihood: Likelihood, parts: Parts, label: str, seed: int
) -> tuple[Ensemble, Floats, str]:
    """The fit, each record's held-out score, and the fit's name."""
    has_fold, flat = sample.fold != NO_FOLD, np.full(len(sample), likelihood.start)
    warm = dict.fromkeys(np.unique(sample.fold[has_fold]), flat)

    def attempt(penalty: float) -> tuple[float, float, Floats]:
        held_out = flat.copy()
        for fold, scores in warm.items():
            rows = has_fold & (sample.fold != fold)
            line = fit_penalised_glm(sample.design[rows], likelihood.take(rows), penalty, scores[rows])
            warm[fold] = flat.copy()
            warm[fold][has_fold] = line.predict(sample.design[has_fold])
            held_out[sample.fold == fold] = warm[fold][sample.fold == fold]
        return likelihood.losses(held_out)[has_fold].mean(), penalty, held_out

    loss, penalty, scores = min(early_stopped_search(PENALTIES, attempt, itemgetter(0)), key=itemgetter(0))
    fit, names = Ensemble(constant=likelihood.start), []
    if loss < likelihood.losses(flat)[has_fold].mean():
        line = fit_penalised_glm(sample.design, likelihood, penalty, scores)
        scores = np.where(has_fold, scores, line.predict(sample.design))
        fit, names = Ensemble(graphs=((parts.add(label, line, "predict"), 1.0),)), ["linear"]
    else:
        scores = flat

    weights = likelihood.information(scores)
    rest = regress(sample, (likelihood.happened - likelihood.expected(scores)) / weights, weights, _BASELINE, seed)
    if rest.name != "constant":
        more = rest.fit(parts, label)
        scores = scores + rest.out_of_fold(sample, np.ones(len(sample), dtype=bool), more, parts)
        fit = Ensemble(constant=fit.constant + more.constant, graphs=fit.graphs + more.graphs)
        names += rest.name.split(" + ")
    return fit, scores, " + ".join(dict.fromkeys(names)) or "constant"


def fit_penalised_glm(
    design: Floats, likelihood: Likelihood, penalty: float, scores: Floats, offset: Floats | float = 0
) -> Any:
    """Minimise −log-likelihood + penalty × ‖β‖² / 2 by iteratively reweighted least squares, from ``scores``.

    Each step is a ridge regression of score + (y − μ) / v with weights v, the curvature, so the last one is the fit.
    """
    for _ in range(25):
        weights = likelihood.curvature(scores + offset) + 1e-9
        target = scores + (likelihood.happened - likelihood.expected(scores + offset)) / weights
        line = Ridge(penalty).fit(design, target, sample_weight=weights)
        step = line.predict(design) - scores
        if (length := np.quantile(np.abs(step), 0.99)) < 0.02:
            break
        scores = scores + step * min(LONGEST_STEP / length, 1)
    return line


def _sizes(likelihood: Likelihood, baseline: Floats, contrast: Floats) -> tuple[float, float, float]:
    """A constant, and the factors on the baseline and on the contrast of the option taken."""
    columns, scores = np.column_stack([baseline, contrast]), baseline + contrast
    line = fit_penalised_glm(columns, likelihood.profiled(scores), SIZE_PENALTY, np.zeros(len(scores)), scores)
    size, gain = (1 + line.coef_).clip(*SIZES)
    # What the range takes from a factor goes into the constant.
    return float(line.intercept_ + (1 + line.coef_ - (size, gain)) @ columns.mean(axis=0)), float(size), float(gain)


def _scaled(fit: Ensemble, factor: float, shift: float) -> Ensemble:
    graphs = tuple((name, factor * own) for name, own in fit.graphs)
    return Ensemble(constant=factor * fit.constant + shift, graphs=graphs)
