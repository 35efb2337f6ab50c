"""Reduces all the features to a few dimensions, in which a Gaussian mixture needs fewer records."""

from typing import Any

from sklearn.decomposition import PCA
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from robustpol._core import Floats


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
