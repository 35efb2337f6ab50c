"""The R-learner of Nie and Wager, for any number of options: y = m(z) + Σ_k τ_k(z) (1{x = k} − e_k(z)) + noise.

The baseline m is cross-fitted on all records, and the contrasts τ on its residuals. An error in m is the same under
every option, so it cannot swamp a small difference between them.
"""

from dataclasses import dataclass

import numpy as np

from robustpol._core import Floats
from robustpol._policy.graphs.parts import Parts
from robustpol._policy.outcomes import tuning
from robustpol._policy.outcomes.contrasts import Contrasts
from robustpol._policy.outcomes.least_squares import least_squares, tuned_ridge
from robustpol._policy.outcomes.regression import Learner, regress
from robustpol._policy.outcomes.specs import ResponseSurface, option_shares
from robustpol._policy.outcomes.task import Sample


@dataclass(frozen=True)
class RLearnerSettings:
    """The learner of each step. ``may_be_equal`` shrinks constant contrasts as far as chance explains them."""

    baseline: Learner
    contrast: Learner
    may_be_equal: bool


@dataclass(frozen=True)
class RLearnerFit:
    """A fitted surface, with its ``held_out`` values by record and option, and the names of the fits chosen."""

    surface: ResponseSurface
    held_out: Floats
    baseline: str
    contrasts: tuple[str, ...]

    @property
    def is_flat(self) -> bool:
        """Whether all patients have the same value."""
        return {self.baseline, *self.contrasts} == {"constant"}


def fit_r_learner(sample: Sample, target: Floats, settings: RLearnerSettings, parts: Parts, label: str) -> RLearnerFit:
    by_option = (rows & sample.has_fold for rows in sample.took.T)
    linear_errors = np.array([_linear_error(sample.design[rows], target[rows]) for rows in by_option])
    shared = _learn_shared(sample, target, _precision(linear_errors), settings, parts, label)
    if sample.options == 1 or not _may_gain_apart(sample, target, shared, linear_errors):
        return shared
    return _with_own_fits(sample, target, shared, settings, parts, label)


def _learn_shared(
    sample: Sample, target: Floats, precision: Floats, settings: RLearnerSettings, parts: Parts, label: str
) -> RLearnerFit:
    weights, shares = precision[sample.taken], option_shares(sample.propensity, precision)
    levels = _levels(sample.take(sample.has_fold), target[sample.has_fold], weights[sample.has_fold])
    common = regress(sample, target - levels[sample.taken], weights, settings.baseline)
    baseline = common.fit(parts, label)
    expected = common.out_of_fold(sample, np.ones(len(sample), dtype=bool), baseline, parts)

    contrasts = Contrasts(sample, target - expected - shares @ levels, weights, shares, expected)
    contrasts.add_constants(settings.may_be_equal)
    contrasts.add_fits(settings.contrast, parts, f"{label}-contrast")
    surface = ResponseSurface(
        baseline=baseline,
        contrasts=contrasts.sums,
        levels=tuple(levels),
        precision=tuple(precision),
    )
    return RLearnerFit(
        surface, surface.combine(expected, contrasts.held_out, sample.propensity), common.name, tuple(contrasts.names)
    )


def _may_gain_apart(sample: Sample, target: Floats, shared: RLearnerFit, linear_errors: Floats) -> bool:
    """Whether to try fits apart: if an option's own linear fit wins, or the options share less than they vary."""
    if shared.is_flat:
        return False
    errors = _errors(sample, target, sample.own(shared.held_out))
    centred = shared.held_out - shared.held_out.mean(axis=0)
    is_line_better = linear_errors < errors
    return bool(is_line_better.any() or centred.var(axis=1).mean() > centred.mean(axis=1).var())


def _with_own_fits(
    sample: Sample, target: Floats, shared: RLearnerFit, settings: RLearnerSettings, parts: Parts, label: str
) -> RLearnerFit:
    """Blend in a fit for each option, but only if that predicts better, since their errors do not cancel."""
    regressions, own = [], sample.own(shared.held_out)
    apart = own.copy()
    for rows in sample.took.T:
        regressions.append(regress(sample.take(rows), target[rows], np.ones(rows.sum()), settings.baseline))
        apart[rows & sample.has_fold] = regressions[-1].held_out
    weights = 1 / _errors(sample, target, own)[sample.taken]
    estimate = least_squares((apart - own)[:, None], target - own, sample.cluster, weights)
    share = min(float(estimate.coefficients[0]), 1.0)
    if share < 0.5 or estimate.z_score < 1:
        return shared
    fits = tuple(regression.fit(parts, f"{label}-own") for regression in regressions)
    held_out = np.column_stack(
        [r.out_of_fold(sample, rows, fit, parts) for r, rows, fit in zip(regressions, sample.took.T, fits, strict=True)]
    )
    return RLearnerFit(
        shared.surface.model_copy(update={"own": fits, "own_share": share}),
        shared.held_out + share * (held_out - shared.held_out),
        shared.baseline,
        tuple(f"{regression.name} fitted apart" for regression in regressions),
    )


def _errors(sample: Sample, target: Floats, predictions: Floats) -> Floats:
    """Each option's mean squared error."""
    errors: Floats = np.square(target - predictions) @ sample.took / sample.took.sum(axis=0) + 1e-12
    return errors


def _precision(variances: Floats) -> Floats:
    """Each option's weight. Where one is far noisier than another, the baseline should come from the steady one."""
    if variances.max() <= tuning.UNEVEN_VARIANCES * variances.min():
        return np.ones(len(variances))
    bounded = np.maximum(variances, variances.max() / tuning.MAX_PRECISION)
    precision: Floats = bounded.min() / bounded
    return precision


def _linear_error(design: Floats, target: Floats) -> float:
    if not design.shape[1] or not np.ptp(target):
        return float(target.var())
    return -float(tuned_ridge().fit(design, target).best_score_)


def _levels(sample: Sample, target: Floats, weights: Floats) -> Floats:
    """Each option's intercept in a linear fit whose slopes they share. The contrasts mend any error in it."""
    members = sample.took / sample.took.sum(axis=0)
    levels: Floats = target @ members
    if sample.design.shape[1]:
        centres = members.T @ sample.design
        ridge = tuned_ridge(fit_intercept=False)
        ridge.fit(sample.design - centres[sample.taken], target - levels[sample.taken], weights / weights.mean())
        levels = levels - centres @ ridge.coef_
    return levels
