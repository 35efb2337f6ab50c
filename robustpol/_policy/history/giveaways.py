"""Finds features that all but reveal the decision, which usually means that they were recorded after it."""

import numpy as np
import pandas as pd

from robustpol._core import Ints

SAMPLE_ROWS = 50_000
BINS = 40

# A feature gives an option away if its values under that option and under the others overlap less than this.
OVERLAP = 0.05


def find_giveaways(features: pd.DataFrame, taken: Ints) -> list[str]:
    step = len(taken) // SAMPLE_ROWS + 1
    return [str(name) for name, column in features.iloc[::step].items() if _gives_away(column, taken[::step])]


def _gives_away(column: pd.Series, taken: Ints) -> bool:
    if column.dtype.kind == "f" and column.nunique() > BINS:
        column = column.rank(pct=True) * BINS // 1
    levels, distinct = pd.factorize(column, use_na_sentinel=False)
    counts = np.zeros((taken.max(initial=0) + 1, len(distinct)))
    np.add.at(counts, (taken, levels), 1)
    for own in counts:
        others = counts.sum(axis=0) - own
        # With few records for each level, two samples barely overlap by chance alone.
        is_telling = min(own.sum(), others.sum()) >= max(20, 2 * len(distinct))
        if is_telling and np.minimum(own / own.sum(), others / others.sum()).sum() < OVERLAP:
            return True
    return False
