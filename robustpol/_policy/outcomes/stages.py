"""The three stages of a regression: linear terms, products of two columns, and boosted trees.

Each offers candidates of growing flexibility, fitted on every split of the records, and refits their blend on all.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import lasso_path

from robustpol._core import Floats, Ints, Mask
from robustpol._policy.graphs.parts import Parts, fit_each
from robustpol._policy.outcomes import tuning
from robustpol._policy.outcomes.specs import Ensemble, Product
from robustpol._policy.outcomes.task import Sample


@dataclass(frozen=True)
class Split:
    """One split of a sample: the records to fit on, and what earlier stages have ``left`` of every record's target."""

    is_training: Mask
    left: Floats


class Linear:
    """Lassos, for a few columns that matter much, and ridges, for many that matter a little."""

    name = "linear"

    def candidates(self, sample: Sample, weights: Floats, splits: list[Split]) -> list[Floats]:
        """For each split, the predictions by record and candidate."""
        centred = sample.design - np.average(sample.design, axis=0, weights=weights)
        return [centred @ _paths(centred[s.is_training], s.left[s.is_training], weights[s.is_training]) for s in splits]

    def fit(self, sample: Sample, left: Floats, weights: Floats, shares: Floats, parts: Parts, label: str) -> Ensemble:
        centre = np.average(sample.design, axis=0, weights=weights)
        coefficients = _paths(sample.design - centre, left, weights) @ shares
        return Ensemble(constant=-float(centre @ coefficients), coefficients=tuple(coefficients.tolist()))


def _paths(centred: Floats, target: Floats, weights: Floats) -> Floats:
    """The coefficients, by column and candidate. A lasso's penalty counts in standard errors of a coefficient."""
    weighted = centred * weights[:, None]
    gram, moments, total = weighted.T @ centred, weighted.T @ target, float(weights @ np.square(target))
    values, vectors = np.linalg.eigh(gram)
    ridges = vectors @ ((vectors.T @ moments)[:, None] / (values[:, None] + np.array(tuning.RIDGE_PENALTIES)))
    unexplained = max(total - moments @ ridges[:, len(tuning.RIDGE_PENALTIES) // 2], 1e-6 * total)
    penalties = np.sqrt(unexplained / len(target)) * np.array(tuning.LASSO_Z)
    # Given the Gram matrix, the solver takes only its shape and the target's norm from the records.
    norms, stand_in = np.sqrt(np.diag(gram)) + 1e-9, (np.zeros((1, len(gram))), np.array([total**0.5]))
    scaled = {"precompute": gram / np.outer(norms, norms), "Xy": moments / norms}
    lassos = lasso_path(*stand_in, alphas=penalties, **scaled, check_input=False, max_iter=200, tol=1e-5)[1]
    relaxed = np.zeros((len(gram), tuning.RELAXED_LASSOS))
    for own, lasso in zip(relaxed.T, lassos.T, strict=False):
        kept = np.flatnonzero(lasso)
        own[kept] = np.linalg.solve(gram[np.ix_(kept, kept)] + np.eye(len(kept)), moments[kept])
    return np.hstack([lassos / norms[:, None], relaxed, ridges])


class Products:
    """The strongest few products of two columns. Trees are slow to find them, since neither column tells alone."""

    name = "products"

    def candidates(self, sample: Sample, weights: Floats, splits: list[Split]) -> list[Floats]:
        def predictions(centred: Floats, split: Split) -> Floats:
            rows = split.is_training
            (first, second), coefficients = _strongest_products(centred[rows], split.left[rows], weights[rows])
            products = centred[:, first] * centred[:, second]
            found: Floats = (products - np.average(products, axis=0, weights=weights)) @ coefficients
            return found

        bounded = [_centred(sample, weights)[0].clip(-bound, bound) for bound in tuning.PRODUCT_BOUNDS]
        return [np.hstack([predictions(centred, split) for centred in bounded]) for split in splits]

    def fit(self, sample: Sample, left: Floats, weights: Floats, shares: Floats, parts: Parts, label: str) -> Ensemble:
        (centred, centre), products = _centred(sample, weights), []
        for bound, own in zip(tuning.PRODUCT_BOUNDS, shares.reshape(len(tuning.PRODUCT_BOUNDS), -1), strict=True):
            if own.any():
                pairs, coefficients = _strongest_products(centred.clip(-bound, bound), left, weights)
                products += [
                    Product(columns=(i, j), centres=(centre[i], centre[j]), bound=bound, factor=factor)
                    for i, j, factor in zip(*pairs.tolist(), coefficients @ own, strict=True)
                    if factor
                ]
        fit = Ensemble(products=tuple(products))
        return fit + Ensemble(constant=-np.average(fit.predict(sample.design, parts), weights=weights))


def _centred(sample: Sample, weights: Floats) -> tuple[Floats, Floats]:
    columns = sample.design[:, : tuning.PRODUCT_COLUMNS]
    centre = np.average(columns, axis=0, weights=weights)
    return columns - centre, centre


def _strongest_products(centred: Floats, target: Floats, weights: Floats) -> tuple[Any, Floats]:
    """The pairs of columns with the largest z-scores, and by pair and candidate the coefficients of the first few."""
    head = centred[: tuning.FOLDED_RECORDS]
    scores = head * (weights * target)[: len(head), None]
    strength = np.abs(scores.T @ head) / np.sqrt(np.square(scores).T @ np.square(head) + 1e-9)
    pairs = np.array(np.triu_indices(len(strength)))
    pairs = pairs[:, np.argsort(-strength[*pairs], kind="stable")[: max(tuning.PRODUCT_COUNTS)]]
    products = centred[:, pairs[0]] * centred[:, pairs[1]]
    products -= np.average(products, axis=0, weights=weights)
    weighted = products * weights[:, None]
    gram, moments = weighted.T @ products + np.eye(pairs.shape[1]), weighted.T @ target
    coefficients = np.zeros((pairs.shape[1], len(tuning.PRODUCT_COUNTS)))
    for column, count in enumerate(tuning.PRODUCT_COUNTS):
        coefficients[:count, column] = np.linalg.solve(gram[:count, :count], moments[:count])
    return pairs, coefficients


@dataclass(frozen=True)
class Trees:
    """Boosted trees. The candidates are their numbers, up to where the first split's loss stops falling."""

    depth: int
    leaf_records: int

    name = "boosted"

    def candidates(self, sample: Sample, weights: Floats, splits: list[Split]) -> list[Floats]:
        first, counts = splits[0], np.array(tuning.TREE_COUNTS)
        rows, left = ~first.is_training, first.left
        stopping = {"early_stopping": True, "n_iter_no_change": tuning.PATIENCE, "max_iter": counts[-1]}
        tolerance = tuning.LEAST_GAIN * np.average(np.square(left), weights=weights)
        validation = {"X_val": sample.coarse[rows], "y_val": left[rows], "sample_weight_val": weights[rows]}
        pilot = self._estimator(**stopping, tol=tolerance)
        pilot = _boost(pilot, sample.coarse[~rows], left[~rows], weights[~rows], **validation)
        if pilot.n_iter_ <= tuning.PATIENCE and rows.sum() >= tuning.RECORDS_TO_GIVE_UP:
            return [np.zeros((len(sample), 1))] * len(splits)
        counts = counts[: np.abs(counts - pilot.n_iter_).argmin() + 1]
        grow = partial(_grow, self._estimator(max_iter=counts[-1]), sample.coarse, weights, counts)
        return [_staged(pilot, sample.coarse, rows, counts), *fit_each("fit-outcome", grow, splits[1:], len(sample))]

    def fit(self, sample: Sample, left: Floats, weights: Floats, shares: Floats, parts: Parts, label: str) -> Ensemble:
        """One model with the blend's mean number of trees, since each graph adds to the time to score."""
        count = round(np.average(tuning.TREE_COUNTS[: len(shares)], weights=shares))
        estimator = _boost(self._estimator(max_iter=count), sample.coarse, left, weights)
        return Ensemble(graphs=((parts.add(label, estimator, "predict"), float(shares.sum())),))

    def _estimator(self, early_stopping: bool = False, **more: Any) -> Any:
        return HistGradientBoostingRegressor(
            max_depth=self.depth,
            min_samples_leaf=self.leaf_records,
            l2_regularization=self.leaf_records / 2,
            learning_rate=tuning.LEARNING_RATE,
            early_stopping=early_stopping,
            random_state=0,
            **more,
        )


def _grow(estimator: Any, design: Floats, weights: Floats, counts: Ints, split: Split) -> Floats:
    rows = split.is_training
    return _staged(_boost(clone(estimator), design[rows], split.left[rows], weights[rows]), design, ~rows, counts)


def _staged(estimator: Any, design: Floats, rows: Mask, counts: Ints) -> Floats:
    """The predictions of so many trees for these rows. No later stage needs the others'."""
    predictions = np.zeros((len(design), len(counts)))
    predictions[rows] = np.array(list(estimator.staged_predict(design[rows])))[counts.clip(max=estimator.n_iter_) - 1].T
    return predictions


def _boost(estimator: Any, design: Floats, target: Floats, weights: Floats, **validation: Floats) -> Any:
    """The level is left out: that of a split's training records goes against that of the others."""
    centred = target - np.average(target, weights=weights)
    return estimator.fit(design, centred, sample_weight=weights if np.ptp(weights) else None, **validation)


Stage = Linear | Products | Trees
