"""Chooses and fits one option's outcome model: an upper quantile of its cost, and a scale.

Most candidates put the quantile a fixed number of scales above the mean. That uses every record for both,
where a direct quantile fit learns mostly from the few in the tail. The direct fit competes too, for costs
whose shape changes with the patient. Held-out pinball loss decides.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import RidgeCV

from robustpol._arrays import Floats, Mask
from robustpol._models.folds import SELECTION_RECORDS, out_of_fold
from robustpol._models.parts import Parts
from robustpol._models.scores import CandidateScore
from robustpol._models.specs import OutcomeModel, Term

RIDGE_PENALTIES = np.logspace(-3, 4, 15)
BOOSTED_DEPTHS = (2, 5)
MAX_TREES = 400

# With fewer records a more flexible candidate can win only by luck.
RECORDS_FOR_A_SCALE = 60
RECORDS_FOR_BOOSTING = 150

# No scale falls below this share of the mean one, so that no score explodes.
SCALE_FLOOR = 0.1


@dataclass(frozen=True)
class _Regression:
    """An estimator's settings, or None for a constant, with its held-out predictions."""

    name: str
    estimator: Any
    held_out: Floats

    def fit(self, design: Floats, target: Floats, parts: Parts, kind: str) -> Term:
        if self.estimator is None:
            return Term(constant=target.mean())
        return Term(graph=parts.add(kind, clone(self.estimator).fit(design, target), "predict"))


@dataclass(frozen=True)
class _Trial:
    location: _Regression
    scale: _Regression
    floor: float
    offset: float
    loss: float


def learn_outcome(
    design: Floats, cost: Floats, alpha: float, option: str, parts: Parts, seed: int
) -> tuple[OutcomeModel, list[CandidateScore]]:
    centre = float(np.median(cost))
    unit = float(np.abs(cost - centre).mean()) or 1.0
    target = (cost - centre) / unit
    sample = slice(SELECTION_RECORDS)
    trials, sizes = _Contest(design[sample], alpha, seed).run(target[sample])
    winner = min(trials, key=lambda trial: trial.loss)
    model = OutcomeModel(
        centre=centre,
        unit=unit,
        location=winner.location.fit(design, target, parts, "location"),
        scale=winner.scale.fit(design[sample], sizes, parts, "scale"),
        floor=winner.floor,
        offset=winner.offset,
    )
    scores = [
        CandidateScore(
            purpose="outcome",
            option=option,
            candidate=trial.location.name,
            settings=f"scale={trial.scale.name}",
            pinball_loss=unit * trial.loss,
            is_chosen=trial is winner,
        )
        for trial in trials
    ]
    return model, scores


@dataclass(frozen=True)
class _Contest:
    design: Floats
    alpha: float
    seed: int

    def run(self, target: Floats) -> tuple[list[_Trial], Floats]:
        """The trials, and the sizes of the best mean's held-out errors, from which scales are learned."""
        means = self._regressions(target)
        best_mean = min(means, key=lambda mean: np.square(target - mean.held_out).mean())
        sizes = np.abs(target - best_mean.held_out)
        constant, *scales = self._regressions(sizes, is_scale=True)
        trials = [self._combine(target, mean, constant) for mean in means]
        trials += [self._combine(target, best_mean, scale) for scale in scales]
        if len(target) >= RECORDS_FOR_BOOSTING and self.design.shape[1] and sizes.any():
            direct = self._boosted(target, "boosted quantile", max_depth=3, loss="quantile", quantile=1 - self.alpha)
            trials.append(self._combine(target, direct, min(trials, key=lambda trial: trial.loss).scale))
        return trials, sizes

    def _regressions(self, target: Floats, is_scale: bool = False) -> list[_Regression]:
        records, width = self.design.shape
        found = [self._held_out("constant", None, target)]
        if not width or not np.ptp(target) or (is_scale and records < RECORDS_FOR_A_SCALE):
            return found
        found.append(self._held_out("linear", RidgeCV(alphas=RIDGE_PENALTIES), target))
        if records >= RECORDS_FOR_BOOSTING:
            for depth in BOOSTED_DEPTHS[:1] if is_scale else BOOSTED_DEPTHS:
                found.append(self._boosted(target, f"boosted, depth {depth}", max_depth=depth))
                errors = [np.square(target - regression.held_out).mean() for regression in found]
                if errors[-1] > min(errors[:-1]) * 1.02:
                    break
        return found

    def _held_out(self, name: str, estimator: Any, target: Floats) -> _Regression:
        def predict(training: Mask, held_out: Mask) -> Floats:
            if estimator is None:
                return np.full(held_out.sum(), target[training].mean())
            return np.asarray(
                clone(estimator).fit(self.design[training], target[training]).predict(self.design[held_out])
            )

        return _Regression(name, estimator, out_of_fold(np.zeros(len(target), dtype=np.intp), predict))

    def _boosted(self, target: Floats, name: str, **settings: Any) -> _Regression:
        """Each fold stops adding trees when its held-out loss stalls. The final fit gets their mean number."""
        estimator = HistGradientBoostingRegressor(
            max_iter=MAX_TREES, early_stopping=True, n_iter_no_change=8, tol=1e-4, random_state=self.seed, **settings
        )
        trees = []

        def predict(training: Mask, held_out: Mask) -> Floats:
            validation = {"X_val": self.design[held_out], "y_val": target[held_out]}
            fitted = clone(estimator).fit(self.design[training], target[training], **validation)
            trees.append(fitted.n_iter_)
            return np.asarray(fitted.predict(self.design[held_out]))

        predictions = out_of_fold(np.zeros(len(target), dtype=np.intp), predict)
        return _Regression(
            name, estimator.set_params(early_stopping=False, max_iter=round(np.mean(trees))), predictions
        )

    def _combine(self, target: Floats, location: _Regression, scale: _Regression) -> _Trial:
        floor = max(SCALE_FLOOR * float(scale.held_out.mean()), 1e-6)
        scales, errors = np.maximum(scale.held_out, floor), target - location.held_out
        offset = float(np.quantile(errors / scales, 1 - self.alpha))
        excess = errors - offset * scales
        loss = np.maximum((1 - self.alpha) * excess, -self.alpha * excess).mean()
        return _Trial(location, scale, floor, offset, float(loss))
