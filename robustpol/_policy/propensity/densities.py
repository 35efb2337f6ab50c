"""Fits densities of the features: Gaussian mixtures and multinoullis, pooled, by cell, or in a few dimensions."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from sklearn.decomposition import PCA
from sklearn.mixture import GaussianMixture
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from robustpol._core import Floats
from robustpol._policy.encoding.encoder import Encoded
from robustpol._policy.graphs.parts import Parts
from robustpol._policy.propensity.folds import early_stopped_search
from robustpol._policy.propensity.specs import Cell, Density

COMPONENTS = (1, 2, 4, 8)

# Added to every variance, in scaled units. Duplicated columns and imputed values would otherwise
# collapse a component onto a line or a point.
VARIANCE_FLOOR = 1e-2

# A mixture's fit ends when a step gains fewer nats than this for each column, counting at least five.
TOLERANCE_OF_A_COLUMN = 1e-3

# Only the fullest cells get a mixture of their own, and the search stops at this many Gaussians over all
# cells. That bounds the time to fit, and the number of graphs in a model.
MAX_CELL_MIXTURES = 16

Trial = TypeVar("Trial")


@dataclass(frozen=True)
class Shape:
    """The settings of a density."""

    is_stratified: bool
    components: int
    covariance: str

    def __str__(self) -> str:
        return f"components={self.components}, covariance={self.covariance}"


def search_shapes(
    attempt: Callable[[Shape], Trial],
    loss: Callable[[Trial], float],
    width: int,
    cells: int,
    components: int | None = None,
    covariance: str | None = None,
    is_hopeless: Callable[[Trial], bool] | None = None,
) -> list[Trial]:
    """Try the covariances and numbers of components that are not fixed.

    ``width`` counts the numeric columns, and ``cells`` the strata, which is 0 for a pooled density.
    """
    covariances = [covariance] if covariance else ["diag", "full"] if width > 1 else ["diag"]
    affordable = [count for count in COMPONENTS if width and count * cells <= MAX_CELL_MIXTURES]
    counts = [components] if components else affordable or [1]
    return [
        trial
        for form in covariances
        for trial in early_stopped_search(
            (Shape(cells > 0, count, form) for count in counts), attempt, loss, is_hopeless
        )
    ]


def fit_density(features: Encoded, shape: Shape, parts: Parts, seed: int) -> Density:
    log_shares = tuple(
        tuple(np.log((np.bincount(codes, minlength=size) + 0.5) / (len(codes) + 0.5 * size)))
        for codes, size in zip(features.codes.T, features.sizes, strict=True)
    )
    cells = []
    if shape.is_stratified:
        fullest_first = sorted(features.cells.items(), key=lambda cell: -len(cell[1]))
        for rank, (codes, rows) in enumerate(fullest_first):
            has_own = rank < MAX_CELL_MIXTURES and len(rows) >= _records_per_component(features.numeric)
            mixture = _fit_mixture(features.numeric[rows], shape, parts, seed) if has_own else None
            cells.append(Cell(codes=codes, records=len(rows), mixture=mixture))
    pooled = _fit_mixture(features.numeric, shape, parts, seed)
    return Density(log_shares=log_shares, mixture=pooled, cells=tuple(cells))


def _fit_mixture(numeric: Floats, shape: Shape, parts: Parts, seed: int) -> str | None:
    if not numeric.shape[1] or len(numeric) < 2:
        return None
    affordable = max(len(numeric) // (2 * _records_per_component(numeric)), 1)
    components = min(shape.components, affordable)
    tolerance = TOLERANCE_OF_A_COLUMN * max(numeric.shape[1], 5)
    # One Gaussian is exact after a single step from any start.
    steps = (
        {"init_params": "k-means++", "tol": tolerance} if components > 1 else {"init_params": "random", "max_iter": 1}
    )
    mixture = GaussianMixture(
        components, covariance_type=shape.covariance, reg_covar=VARIANCE_FLOOR, random_state=seed, **steps
    )
    return parts.add("mixture", mixture.fit(numeric), "score_samples")


def _records_per_component(numeric: Floats) -> int:
    return max(5, 2 * (int(numeric.shape[1]) + 1))


def fit_pca(design: Floats, dimensions: int) -> Any:
    pca = PCA(min(dimensions, *design.shape), svd_solver="full")
    return make_pipeline(StandardScaler(), pca).fit(design)


def fit_autoencoder(design: Floats, dimensions: int, seed: int) -> Any:
    """The encoder half of a network that learns to rebuild the features through a narrow tanh layer."""
    scaler = StandardScaler().fit(design)
    scaled = scaler.transform(design)
    width = min(dimensions, design.shape[1])
    network = MLPRegressor(
        hidden_layer_sizes=(width,), activation="tanh", solver="lbfgs", max_iter=100, random_state=seed
    )
    network.fit(scaled, scaled.squeeze(axis=1) if scaled.shape[1] == 1 else scaled)

    # The code is the narrow layer's input, standardised: tanh would hide how far out a case lies.
    code = StandardScaler().fit(scaled @ network.coefs_[0])
    network.coefs_ = [network.coefs_[0] / code.scale_]
    network.intercepts_ = [-code.mean_ / code.scale_]
    network.n_layers_, network.n_outputs_ = 2, width
    return make_pipeline(scaler, network)
