"""The sites that records come from: hospitals, wards or clinicians, within which records are not independent."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from robustpol._core import Floats, Ints, label_key, label_order
from robustpol._policy.columnar import Columnar
from robustpol._policy.history.columns import refuse
from robustpol._policy.history.features import as_categories
from robustpol._policy.history.hashing import hash_rows, label_bits

# Fewer sites cannot fill the folds, and give next to no evidence.
ENOUGH_SITES = 10

# Options are fixed by site if the site explains the first share of their variance. From the second, sites have habits.
FIXED_SHARE, HABIT_SHARE = 0.8, 0.03

# The sites of an option count if it has this share of the commonest one's records.
COMMON_OPTION = 0.1


@dataclass(frozen=True)
class Sites(Columnar):
    """Each record's site, as a ``number`` among the ``labels``. A ``feature`` may name the site too.

    Sites that ``are_strata`` are too few to count, and the options are compared within each.
    """

    number: Ints
    labels: tuple[str, ...]
    feature: str | None
    are_strata: bool = False

    @classmethod
    def of(cls, site: pd.Series, features: pd.DataFrame) -> Self:
        refuse(site.isna().to_numpy(), "no site", "Give every record its site.")
        own = as_categories(site)
        own = own.reorder_categories(sorted(own.categories, key=label_order))
        number, count = own.codes.astype(np.intp), len(own.categories)
        categories = ((str(name), column.cat.codes) for name, column in features.select_dtypes("category").items())
        alike = (
            name for name, codes in categories if codes.nunique() == count == len({*zip(codes, number, strict=True)})
        )
        return cls(number, tuple(own.categories), next(alike, None))

    def given(self, taken: Ints) -> Self:
        """A few sites are strata if their differences cannot be credited to the options, as in a multicentre trial."""
        most = FIXED_SHARE if self.feature else HABIT_SHARE
        return replace(self, are_strata=self.count < ENOUGH_SITES and self.share_of_decisions(taken) < most)

    @property
    def count(self) -> int:
        return int(np.count_nonzero(np.bincount(self.number)))

    @property
    def sets_folds(self) -> bool:
        """Whether a site's records stay in one fold. As a feature it cannot, or no fit would know what it does."""
        return self.feature is None and len(self.labels) >= ENOUGH_SITES

    def draws(self, seed: int) -> Floats:
        """A uniform draw for each record's site. They are evenly spaced, so that a split gets its share of a few."""
        hashes = hash_rows([label_bits(pd.Series(self.labels), label_key)], len(self.labels), seed)
        draws: Floats = ((np.argsort(np.argsort(hashes, kind="stable")) + 0.5) / len(hashes))[self.number]
        return draws

    def share_of_decisions(self, taken: Ints) -> float:
        """The share of the variance in the decisions that lies between the sites."""
        options, counts = np.unique(taken, return_counts=True)
        shares = [intraclass_correlation((taken == k).astype(np.float64), self.number) for k in options]
        return float(np.average(shares, weights=counts))


def intraclass_correlation(values: Floats, cluster: Ints) -> float:
    """The share of the variance that lies between the clusters, by a one-way analysis of variance."""
    _, cluster, sizes = np.unique(cluster, return_inverse=True, return_counts=True)
    if not 1 < len(sizes) < len(values) or not np.ptp(values):
        return 0.0
    means = np.bincount(cluster, values) / sizes
    within = np.square(values - means[cluster]).sum() / (len(values) - len(sizes))
    excess = sizes @ np.square(means - values.mean()) - (len(sizes) - 1) * within
    between = max(excess, 0) / (len(values) - sizes @ sizes / len(values))
    return float(between / (between + within))


def effective_clusters(cluster: Ints, weights: Floats | None = None) -> float:
    """How many equal clusters would say as much as these."""
    totals = np.bincount(cluster, weights).astype(np.float64)
    return float(totals.sum() ** 2 / (totals @ totals)) if totals.any() else 0.0


def few_sites_factor(sites: Sites | None, taken: Ints) -> float:
    """The factor on a standard error: Student's t, and what the fits take from the sites' variance.

    An option may be at fewer sites than the history.
    """
    if sites is None:
        return 1.0
    counts = np.bincount(taken)
    common = np.flatnonzero(counts >= COMMON_OPTION * counts.max())
    fewest = min(effective_clusters(sites.number[taken == option]) for option in common)
    degrees = max(min(effective_clusters(sites.number) - 1, 2 * (fewest - 1)), 1)
    return student_factor(degrees, 0.975) * float(np.sqrt(1 + 3 / degrees))


def student_factor(degrees: float, level: float) -> float:
    """Student's quantile over the normal one: how much wider an interval is for a variance from few clusters."""
    from scipy.special import ndtri, stdtrit

    return float(stdtrit(max(degrees, 1), level) / ndtri(level))
