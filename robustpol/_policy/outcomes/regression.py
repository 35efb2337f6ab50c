"""One weighted regression, which is only as flexible as held-out records bear out.

A constant is the default. A linear fit and boosted trees each join it if their held-out predictions go with the
target beyond chance, and they are then scaled by the slope that those records show.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import nnls
from sklearn.base import clone
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import Ridge, RidgeCV

from robustpol._core import Floats, Ints, Mask
from robustpol._policy.graphs.parts import Parts, fit_each
from robustpol._policy.outcomes.specs import Ensemble
from robustpol._policy.outcomes.task import NO_FOLD, Sample

RIDGE_PENALTIES = np.logspace(-3, 4, 15)

# A slope this many standard errors above 0 is the same as a loss one standard error lower.
Z_THRESHOLD = 2.0

# Both fits are shrunk, so a slope above 1 is no accident. Far above 1 it is.
MAX_SLOPE = 1.5

# With fewer records a more flexible fit can win only by luck.
RECORDS_FOR_A_LINEAR_FIT = 15
RECORDS_FOR_BOOSTING = 150

MAX_TREES = 400


@dataclass(frozen=True)
class Boosting:
    """Settings of boosted trees. ``after_linear`` grows them on the linear fit's residuals; else the two blend."""

    depth: int
    leaf_records: int
    learning_rate: float
    patience: int
    after_linear: bool = False


_NUISANCE = Boosting(depth=3, leaf_records=20, learning_rate=0.2, patience=4, after_linear=True)


@dataclass(frozen=True)
class _Stage:
    name: str
    estimator: Any
    held_out: Floats


@dataclass(frozen=True)
class Regression:
    """A choice of stages, not yet fitted on all the records. ``gain`` is the fall in held-out loss."""

    sample: Sample
    target: Floats
    weights: Floats
    constant: float
    stages: tuple[_Stage, ...]
    slopes: tuple[float, ...]
    after_linear: bool
    gain: float

    @property
    def name(self) -> str:
        used = [stage.name for stage, slope in zip(self.stages, self.slopes, strict=True) if slope]
        return " + ".join(used) or "constant"

    def fit(self, parts: Parts, label: str) -> Ensemble:
        target, graphs = self.target - self.constant, []
        for stage, slope in zip(self.stages, self.slopes, strict=True):
            design = self.sample.design if stage.name == "linear" else self.sample.coarse
            if slope or (self.after_linear and stage.name == "linear"):
                fitted = _fit(stage.estimator, design, target, self.weights)
                target = target - fitted.predict(design) if self.after_linear and stage.name == "linear" else target
            if slope:
                graphs.append((parts.add(label, fitted, "predict"), slope))
        return Ensemble(constant=self.constant, graphs=tuple(graphs))

    def held_out(self) -> Floats:
        """The held-out predictions of the records that have a fold."""
        total = np.full(np.sum(self.sample.fold != NO_FOLD), self.constant)
        for stage, slope in zip(self.stages, self.slopes, strict=True):
            total += slope * stage.held_out
        return total

    def out_of_fold(self, everyone: Sample, is_member: Mask, fit: Ensemble, parts: Parts) -> Floats:
        """Predictions for a sample that holds this one's records: held out where there are any, else the fit's."""
        is_held_out = is_member & (everyone.fold != NO_FOLD)
        predictions = np.empty(len(everyone))
        predictions[is_held_out] = self.held_out()
        if not is_held_out.all():
            predictions[~is_held_out] = fit.predict(everyone.design[~is_held_out], parts)
        return predictions


def tuned_ridge(fit_intercept: bool = True) -> Any:
    """A ridge that chooses its penalty by leave-one-out error. The default mode takes three times as long."""
    return RidgeCV(RIDGE_PENALTIES, fit_intercept=fit_intercept, gcv_mode="svd")


def regress(sample: Sample, target: Floats, weights: Floats, trees: Boosting | None, seed: int) -> Regression:
    weights = weights / weights.mean()
    constant, rows = float(np.average(target, weights=weights)), sample.fold != NO_FOLD
    contest = _Contest(sample.take(rows), target[rows] - constant, weights[rows])
    stages = contest.run(trees, seed)
    slopes, gain = np.zeros(0), 0.0
    if stages:
        root, columns = np.sqrt(contest.weights), np.column_stack([stage.held_out for stage in stages])
        slopes = np.minimum(nnls(columns * root[:, None], contest.target * root)[0], MAX_SLOPE)
        gain = float(contest.weights @ (np.square(contest.target) - np.square(contest.target - columns @ slopes)))
    after_linear = bool(trees and trees.after_linear)
    return Regression(sample, target, weights, constant, tuple(stages), tuple(slopes.tolist()), after_linear, gain)


def cross_fit(
    sample: Sample, target: Floats, weights: Floats, trees: Boosting | None = _NUISANCE, *, seed: int
) -> Floats:
    """Each record's out-of-fold prediction, from a regression that is not kept."""
    regression, parts = regress(sample, target, weights, trees, seed), Parts()
    return regression.out_of_fold(sample, np.ones(len(sample), dtype=bool), regression.fit(parts, "nuisance"), parts)


@dataclass(frozen=True)
class _Contest:
    sample: Sample
    target: Floats
    weights: Floats

    def run(self, trees: Boosting | None, seed: int) -> list[_Stage]:
        """The stages that held-out records bear out."""
        sample, stages = self.sample, []
        folds = [sample.fold == fold for fold in np.unique(sample.fold)]
        if not sample.design.shape[1] or len(sample) < RECORDS_FOR_A_LINEAR_FIT or np.abs(self.target).max() < 1e-9:
            return []
        ridge = Ridge(_fit(tuned_ridge(), sample.design, self.target, self.weights).alpha_)
        lines = [
            _fit(ridge, sample.design[~fold], self.target[~fold], self.weights[~fold]).predict(sample.design)
            for fold in folds
        ]
        line = _Stage("linear", ridge, np.select(folds, lines))
        if self._is_borne_out(line, []):
            stages.append(line)
        if trees and len(sample) >= RECORDS_FOR_BOOSTING:
            targets = [self.target - own if stages and trees.after_linear else self.target for own in lines]
            boosted = self._boosted(trees, seed, folds, targets)
            if boosted and self._is_borne_out(boosted, stages):
                stages.append(boosted)
        return stages

    def _boosted(self, trees: Boosting, seed: int, folds: list[Mask], targets: list[Floats]) -> _Stage | None:
        """Boosted trees, stopped early in each fold. The final fit gets their mean number.

        If the loss of the first fold stalls from the start, the others are not worth the time.
        """
        estimator = HistGradientBoostingRegressor(
            max_iter=MAX_TREES,
            max_depth=trees.depth,
            min_samples_leaf=trees.leaf_records,
            l2_regularization=trees.leaf_records / 2,
            learning_rate=trees.learning_rate,
            early_stopping=True,
            n_iter_no_change=trees.patience,
            tol=5e-4 * float(np.average(np.square(targets[0]), weights=self.weights)),
            random_state=seed,
        )
        grow = partial(_grow, estimator, self.sample.coarse, self.weights)
        first, *others = zip(folds, targets, strict=True)
        if (grown := grow(first))[1] <= trees.patience:
            return None
        predictions, counts = zip(grown, *fit_each("fit-outcome", grow, others, len(self.sample)), strict=True)
        final = clone(estimator).set_params(early_stopping=False, max_iter=round(np.mean(counts)))
        held_out = np.empty(len(self.sample))
        held_out[np.argsort(self.sample.fold, kind="stable")] = np.concatenate(predictions)
        return _Stage("boosted", final, held_out)

    def _is_borne_out(self, stage: _Stage, earlier: list[_Stage]) -> bool:
        """Whether the stage's slope is significant. Each fold has an intercept, as their means go opposite ways."""
        levels = self.sample.fold[:, None] == np.unique(self.sample.fold)
        columns = np.column_stack([stage.held_out, *(other.held_out for other in earlier), levels])
        return least_squares(columns, self.target, self.sample.patient, self.weights).z_score > Z_THRESHOLD


def _grow(estimator: Any, design: Floats, weights: Floats, piece: tuple[Mask, Floats]) -> tuple[Floats, int]:
    fold, target = piece
    validation = {"X_val": design[fold], "y_val": target[fold]}
    if np.ptp(weights):
        validation["sample_weight_val"] = weights[fold]
    fitted = _fit(estimator, design[~fold], target[~fold], weights[~fold], **validation)
    return fitted.predict(design[fold]), fitted.n_iter_


def _fit(estimator: Any, design: Floats, target: Floats, weights: Floats, **more: Floats) -> Any:
    return clone(estimator).fit(design, target, sample_weight=weights if np.ptp(weights) else None, **more)


@dataclass(frozen=True)
class LeastSquaresFit:
    coefficients: Floats
    covariance: Floats

    @property
    def z_score(self) -> float:
        """The first coefficient over its standard error."""
        return float(self.coefficients[0] / max(np.sqrt(max(self.covariance[0, 0], 0.0)), 1e-12))


def least_squares(columns: Floats, target: Floats, patient: Ints, weights: Floats | None = None) -> LeastSquaresFit:
    """Weighted least squares, with a sandwich covariance clustered by patient, from HC3 residuals e / (1 − h)."""
    weighted = columns if weights is None else columns * weights[:, None]
    inverse = np.linalg.pinv(weighted.T @ columns, rcond=1e-10, hermitian=True)
    coefficients = inverse @ (weighted.T @ target)
    # A record pulls the fit towards itself. Without this allowance, small samples would seem too sure.
    leverage = np.einsum("ij,ij->i", weighted @ inverse, columns).clip(0, 0.9)
    errors = (target - columns @ coefficients) / (1 - leverage)
    scores = np.column_stack([np.bincount(patient, column * errors) for column in weighted.T])
    return LeastSquaresFit(coefficients, inverse @ (scores.T @ scores) @ inverse)
