"""Warnings about features that are not what they seem: an id read as a number, or a patient who comes back."""

import re
from itertools import combinations

import numpy as np
import pandas as pd

from robustpol._core import Ints
from robustpol._policy.history.giveaways import SAMPLE_ROWS, find_giveaways
from robustpol._policy.scoring.concerns import Concern

# "admitting_hospital" and "SiteID" name a place or a clinician, and "days_in_hospital" does not.
_PLACE = re.compile(
    r"(?!.*\b(?:in|to|of|at|from|per|since)\b)(?:.* )?"
    r"(?:site|hosp|hospital|cent(?:re|er)|clinic|ward|facility|provider|clinician|doctor|physician|surgeon|practice)"
    r" ?(?:id|no|nr|num|number|code)?"
)

# A number is an id if, at this many of its values and this share of them, an option's share lies this many standard
# errors from that of the two neighbours. A clinical threshold makes only two such values.
ODD_VALUES, ODD_SHARE, ODD_Z = 5, 0.15, 2.58

# Two unrelated numbers show recurring patients if they repeat together this many times as often as by chance.
TIMES_CHANCE, RECURRING_PATIENTS = 3, 30
FINEST_COLUMNS, MOST_CORRELATION, COMMON_VALUE = 10, 0.5, 0.05


def feature_warnings(features: pd.DataFrame, taken: Ints, has_patients: bool) -> dict[Concern, list[str]]:
    sample, own = features.iloc[:SAMPLE_ROWS], taken[:SAMPLE_ROWS]
    together = None if has_patients else _repeating_together(sample)
    return {
        "giveaway": [
            f"The feature '{name}' all but gives the decision away. If it is recorded with or after the decision, "
            "remove it. If it really dictates the decision, the records cannot compare the options."
            for name in find_giveaways(features, taken)
        ],
        "identifier": [
            f"The feature '{name}' is read as a number, and looks like the id of a site or clinician. Their "
            "differences would then be credited to the options. If it is an id, make it categorical."
            for name, column in sample.items()
            if is_identifier(str(name), column, own)
        ],
        "recurring": [
            f"Many records share their values of both '{first}' and '{second}', as if patients had several. Counted "
            "apart, they make the limits too tight. If so, name the column of their ids as patient."
            for first, second in filter(None, [together])
        ],
    }


def is_identifier(name: str, column: pd.Series, taken: Ints) -> bool:
    """Whether a whole number is named like a site, or the decisions jump from each of its values to the next."""
    if column.dtype.kind != "f":
        return False
    is_known = column.notna().to_numpy()
    values, level = np.unique(column.to_numpy()[is_known], return_inverse=True)
    if len(values) < 3 or (values % 1).any():
        return False
    if _PLACE.fullmatch(re.sub(r"[\W_]+|(?<=[a-z])(?=[A-Z])", " ", name).strip().lower()):
        return True
    took, sizes = taken[is_known] == np.bincount(taken).argmax(), np.bincount(level)
    bends = np.diff(np.bincount(level, took) / sizes, 2)
    variances = took.var() * np.convolve(1 / sizes, [1, 4, 1], "valid")
    return bool(np.sum(np.square(bends) > ODD_Z**2 * variances) >= max(ODD_VALUES, ODD_SHARE * len(bends)))


def _repeating_together(features: pd.DataFrame) -> tuple[str, str] | None:
    numbers = features.select_dtypes(np.float64)
    finest = numbers[numbers.nunique().nlargest(FINEST_COLUMNS).index]
    # A value that many share, such as 0, says nothing of who the patient is.
    finest = finest.apply(lambda column: column.where(column.map(column.value_counts(normalize=True)) < COMMON_VALUE))
    for first, second in combinations(finest.columns, 2):
        pair = finest[[first, second]].dropna()
        sizes = pair.value_counts().to_numpy()
        if np.sum(sizes > 1) < RECURRING_PATIENTS or not abs(pair.corr("spearman").to_numpy()[0, 1]) < MOST_CORRELATION:
            continue
        tied = [_pairs(pair[name].value_counts().to_numpy()) for name in (first, second)]
        if _pairs(sizes) > TIMES_CHANCE * tied[0] * tied[1] / _pairs(np.array([len(pair)])) + len(features) / 4:
            return str(first), str(second)
    return None


def _pairs(sizes: Ints) -> float:
    return float(sizes @ (sizes - 1) / 2)
