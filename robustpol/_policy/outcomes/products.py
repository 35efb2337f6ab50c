"""Finds products of two columns that the cost plainly depends on.

Trees are slow to find them, since neither column tells anything alone. What the baseline misses is noise at best,
and confounding at worst.
"""

import numpy as np

from robustpol._core import Floats
from robustpol._policy.outcomes.regression import tuned_ridge
from robustpol._policy.outcomes.task import Sample

MAX_PRODUCTS = 8

# The search is quadratic in the columns. Numbers come first in a design, so those left out are indicators.
MAX_COLUMNS = 150

# A product must stand this many standard errors above the largest that chance would give.
MARGIN_Z = 0.75


def find_products(sample: Sample, target: Floats) -> tuple[tuple[int, int], ...]:
    if not sample.design.shape[1]:
        return ()
    columns = sample.design[:, :MAX_COLUMNS] - sample.design[:, :MAX_COLUMNS].mean(axis=0)
    needed = np.sqrt(2 * np.log(columns.shape[1] * (columns.shape[1] + 1))) + MARGIN_Z
    linear = np.hstack([sample.design, sample.took])
    unexplained = errors = target - tuned_ridge().fit(linear, target).predict(linear)
    found: list[tuple[int, int]] = []
    while len(found) < MAX_PRODUCTS:
        weighted = columns * errors[:, None]
        strength = np.abs(weighted.T @ columns) / np.sqrt(np.square(weighted).T @ np.square(columns) + 1e-9)
        if strength.max() < needed:
            break
        first, second = sorted(map(int, np.unravel_index(strength.argmax(), strength.shape)))
        found.append((first, second))
        products = np.column_stack([np.ones(len(sample)), *(columns[:, i] * columns[:, j] for i, j in found)])
        errors = unexplained - products @ np.linalg.lstsq(products, unexplained)[0]
    return tuple(found)
