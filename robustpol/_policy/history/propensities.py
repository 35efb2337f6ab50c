"""Propensities that the caller knows, as in a trial."""

from collections.abc import Sequence

import numpy as np

from robustpol._core import PROPENSITY_SUM_TOLERANCE, Floats, Mask
from robustpol._policy.history.by_option import option_columns
from robustpol._policy.history.features import as_numbers


def known_propensities(propensity: object, options: Sequence[str], rows: int) -> tuple[Floats, Mask]:
    """One column for each option, in order, and which rows are not a probability distribution."""
    matrix = np.column_stack([*map(as_numbers, option_columns(propensity, "propensity", options, rows))])
    is_distribution = ((matrix >= 0) & (matrix <= 1)).all(axis=1)
    is_distribution &= np.abs(np.nan_to_num(matrix).clip(0, 1).sum(axis=1) - 1) <= PROPENSITY_SUM_TOLERANCE
    return matrix[:, : len(options)], ~is_distribution


def to_weights(propensity: Floats) -> Floats:
    """Never clipped: a lowered weight would turn "no evidence" into a false certificate."""
    with np.errstate(divide="ignore", over="ignore"):
        return 1.0 / np.abs(propensity)
