"""Least squares with robust standard errors, and a ridge that tunes itself."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.linear_model import RidgeCV

from robustpol._core import Floats, Ints, Mask
from robustpol._policy.history.sites import effective_clusters, student_factor

# Up to so many clusters are left out one by one. Student's t is taken at the strictest level that a fit is tested at.
FEW_CLUSTERS, STRICTEST_LEVEL = 100, 0.995


def tuned_ridge(fit_intercept: bool = True) -> Any:
    """A ridge that chooses its penalty by leave-one-out error. The default mode takes three times as long."""
    return RidgeCV(np.logspace(-3, 4, 15), fit_intercept=fit_intercept, gcv_mode="svd")


@dataclass(frozen=True)
class LeastSquaresFit:
    coefficients: Floats
    covariance: Floats
    degrees: float = float("inf")

    @property
    def z_score(self) -> float:
        """The first coefficient over its standard error."""
        return float(self.coefficients[0] / max(np.sqrt(max(self.covariance[0, 0], 0.0)), 1e-12))


def least_squares(
    columns: Floats, target: Floats, cluster: Ints, weights: Floats | None = None, level: float | None = STRICTEST_LEVEL
) -> LeastSquaresFit:
    """Weighted least squares, with a cluster-robust covariance.

    A cluster pulls the fit towards itself, so few would seem too sure. The covariance is therefore the jackknife's,
    widened by Student's t at that ``level``. Among many clusters, HC3's residuals e / (1 − h) do as well.
    """
    weighted = columns if weights is None else columns * weights[:, None]
    inverse = np.linalg.pinv(information := weighted.T @ columns, rcond=1e-10, hermitian=True)
    coefficients = inverse @ (weighted.T @ target)
    errors, sizes = target - columns @ coefficients, np.bincount(cluster)
    if np.count_nonzero(sizes) > FEW_CLUSTERS or sizes.max() == 1:
        errors /= 1 - np.einsum("ij,ij->i", weighted @ inverse, columns).clip(0, 0.9)
        scores = np.column_stack([np.bincount(cluster, column * errors) for column in weighted.T])
        return LeastSquaresFit(coefficients, inverse @ (scores.T @ scores) @ inverse)

    def change_without(rows: Mask) -> Floats:
        rest = np.linalg.pinv(information - weighted[rows].T @ columns[rows], rcond=1e-10, hermitian=True)
        change: Floats = rest @ (weighted[rows].T @ errors[rows])
        return change

    changes = np.array([change_without(cluster == number) for number in np.flatnonzero(sizes)])
    count = effective_clusters(cluster, np.square(weighted @ inverse[0]))
    # One cluster alone leaves nothing to set it against.
    covariance = changes.T @ changes if len(changes) > 1 else np.diag(1 + np.square(coefficients))
    return LeastSquaresFit(
        coefficients, covariance * (student_factor(count - 1, level) ** 2 if level else 1), count - 1
    )
