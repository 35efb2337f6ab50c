"""Names for the array types in annotations, and the layout of a matrix with a column for each option."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Mask = NDArray[np.bool_]
Hashes = NDArray[np.uint64]


def side_by_side(columns: Sequence[Floats]) -> Floats:
    """A matrix of these columns, in column-major order, in which NumPy works across a few ten times as fast."""
    return np.stack(columns).T
