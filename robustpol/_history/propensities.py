"""Propensities that the caller knows, as in a trial."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from robustpol._base.arrays import Floats, Mask
from robustpol._base.errors import InputError
from robustpol._base.labels import label_text
from robustpol._base.messages import listing
from robustpol._history.features import as_numbers
from robustpol._settings.policy import PROPENSITY_SUM_TOLERANCE


def known_propensities(propensity: object, options: Sequence[str], rows: int) -> tuple[Floats, Mask]:
    """One column for each option, in order, and which rows are not a probability distribution."""
    if not isinstance(propensity, pd.DataFrame) or len(propensity) != rows:
        raise InputError(
            f"propensity must be a DataFrame with one column for each option, and {rows:,} rows like features."
        )
    names = [label_text(name) for name in propensity.columns]
    if any(names.count(option) != 1 for option in options):
        raise InputError(
            f"propensity needs exactly one column for each of the {len(options)} options, named by the "
            f"option's label. Its columns are {listing(names)}."
        )
    matrix = np.column_stack([as_numbers(column) for _, column in propensity.items()])
    is_distribution = ((matrix >= 0) & (matrix <= 1)).all(axis=1)
    is_distribution &= np.abs(np.nan_to_num(matrix).clip(0, 1).sum(axis=1) - 1) <= PROPENSITY_SUM_TOLERANCE
    return matrix[:, [names.index(option) for option in options]], ~is_distribution


def to_weights(propensity: Floats) -> Floats:
    """Never clipped: a lowered weight would turn "no evidence" into a false certificate."""
    with np.errstate(divide="ignore", over="ignore"):
        return 1.0 / np.abs(propensity)
