"""Warnings about what the records hide: an id read as a number, a patient who comes back, a site."""

import re
from itertools import permutations

import numpy as np
import pandas as pd

from robustpol._core import Ints
from robustpol._policy.history.concerns import Concern
from robustpol._policy.history.giveaways import SAMPLE_ROWS, find_giveaways
from robustpol._policy.history.sites import ENOUGH_SITES, FIXED_SHARE, HABIT_SHARE, Sites

# "admitting_hospital" and "SiteID" name a place or a clinician, and "days_in_hospital" does not.
_PLACE = re.compile(
    r"(?!.*\b(?:in|to|of|at|from|per|since)\b)(?:.* )?"
    r"(?:site|hosp|hospital|cent(?:re|er)|clinic|ward|facility|provider|clinician|doctor|physician|surgeon|practice"
    r"|attending|consultant)"
    r" ?(?:id|no|nr|num|number|code|name)?"
)

# A number is an id if, at this many of its values and this share of them, an option's share lies this many standard
# errors from that of the two neighbours. A clinical threshold makes only two such values.
ODD_VALUES, ODD_SHARE, ODD_Z = 5, 0.15, 2.58

# Patients recur if records that agree elsewhere agree on a number this many times as often as they just miss it, for
# this share of the records. Larger groups than the last figure are places, and not patients.
TIMES_CHANCE, RECURRING_SHARE, MOST_RECORDS_OF_A_PATIENT = 1.5, 0.1, 20

# Only the numbers with the most values are tried, and none against one that it all but determines.
FINEST_COLUMNS, LEAST_VALUES, MOST_CORRELATION = 6, 20, 0.7

# A value that this share of the records have, such as 0, says nothing of who the patient is.
COMMON_VALUE = 0.1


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
            f"Many records share their '{name}' and other features too, as if patients had several. Counted apart, "
            "they make the limits too tight. If so, name the column of their ids as patient."
            for name in filter(None, [together])
        ],
    }


def site_warnings(sites: Sites | None, taken: Ints) -> dict[Concern, list[str]]:
    if sites is None:
        return {}
    share, count = sites.share_of_decisions(taken), sites.count
    if share >= FIXED_SHARE:
        text = (
            f"The options are fixed by site, so the evidence rests on {count:,} sites, however many patients they have."
        )
        return {"sites": [text]}
    if sites.are_strata:
        text = f"The options are compared within each of {count} sites, so the evidence is for those sites alone."
        return {"strata": [text]}
    few = f"There are only {count} sites, and the evidence counts sites, so it is weak."
    habits = (
        "The sites favour different options, and the site is no feature. Their other differences may then be credited "
        "to the options. If new cases come from the same sites, make the site a categorical feature too."
    )
    return {
        "sites": [few] * (count < ENOUGH_SITES),
        "site habits": [habits] * (share >= HABIT_SHARE and not sites.feature),
    }


def is_named_like_a_site(name: str) -> bool:
    return bool(_PLACE.fullmatch(re.sub(r"[\W_]+|(?<=[a-z])(?=[A-Z])", " ", name).strip().lower()))


def is_identifier(name: str, column: pd.Series, taken: Ints) -> bool:
    """Whether a whole number is named like a site, or the decisions jump from each of its values to the next."""
    if column.dtype.kind != "f":
        return False
    is_known = column.notna().to_numpy()
    values, level = np.unique(column.to_numpy()[is_known], return_inverse=True)
    if len(values) < 3 or (values % 1).any():
        return False
    if is_named_like_a_site(name):
        return True
    took, sizes = taken[is_known] == np.bincount(taken).argmax(), np.bincount(level)
    bends = np.diff(np.bincount(level, took) / sizes, 2)
    variances = took.var() * np.convolve(1 / sizes, [1, 4, 1], "valid")
    return bool(np.sum(np.square(bends) > ODD_Z**2 * variances) >= max(ODD_VALUES, ODD_SHARE * len(bends)))


def _repeating_together(features: pd.DataFrame) -> str | None:
    """A number that repeats together with one other number, or with all the other features."""
    counts = features.select_dtypes(np.float64).nunique().nlargest(FINEST_COLUMNS)
    finest = features[counts.index[counts >= LEAST_VALUES]]
    is_related = finest.rank().corr().abs() > MOST_CORRELATION
    tests = [(name, features.drop(columns=finest.columns[is_related[name]])) for name in finest.columns[:1]]
    tests += [(name, finest[[other]]) for name, other in permutations(finest.columns, 2) if not is_related[name][other]]
    return next((str(name) for name, others in tests if others.shape[1] and _repeats(finest[name], others)), None)


def _repeats(number: pd.Series, others: pd.DataFrame) -> bool:
    """Whether exact matches outnumber near misses, which no correlation between different patients would explain."""
    is_known = (number.map(number.value_counts(normalize=True)) < COMMON_VALUE).to_numpy()
    if number[is_known].nunique() < 2:
        return False
    rank = np.unique(number.to_numpy()[is_known], return_inverse=True)[1]
    rest = pd.factorize(pd.util.hash_pandas_object(others[is_known], index=False))[0]
    cells, sizes = np.unique(rest * (rank.max() + 2) + rank, return_counts=True)
    overall, is_small = np.bincount(rank), sizes <= MOST_RECORDS_OF_A_PATIENT
    near = (sizes[:-1] * sizes[1:])[np.diff(cells) == 1].sum()
    # Rounding makes some values commoner, and exact matches with them.
    expected = (near + 1) * (overall @ (overall - 1) / 2) / (overall[:-1] @ overall[1:])
    matches = sizes[is_small] @ (sizes[is_small] - 1) / 2
    return bool(
        sizes[is_small].sum() > 0.9 * len(rank) and matches > TIMES_CHANCE * expected + RECURRING_SHARE * len(number)
    )
