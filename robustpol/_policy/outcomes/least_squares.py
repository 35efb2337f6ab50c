"""Least squares with robust standard errors, and a ridge that tunes itself."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.linear_model import RidgeCV

from robustpol._core import Floats, Ints


def tuned_ridge(fit_intercept: bool = True) -> Any:
    """A ridge that chooses its penalty by leave-one-out error. The default mode takes three times as long."""
    return RidgeCV(np.logspace(-3, 4, 15), fit_intercept=fit_intercept, gcv_mode="svd")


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
