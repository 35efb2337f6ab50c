"""Weighted conformal prediction (Tibshirani, Barber, Candès and Ramdas), also under hidden confounding."""

import numpy as np
from numpy.typing import ArrayLike

from robustpol._core import Floats, Ints
from robustpol._policy.conformal.searching import chunks, search
from robustpol._policy.conformal.weights import (
    ROUNDING,
    binary_exponent,
    check_alpha,
    check_sample,
    check_weights,
    remaining_total,
    rescale,
    running_total,
)


def weighted_quantile(scores: ArrayLike, weights: ArrayLike, new_weights: ArrayLike, alpha: float) -> Floats:
    """The smallest score at which the cumulative weight reaches (1 − alpha) × (all weights + the new one).

    Parameters
    ----------
    scores, weights : the calibration records' scores, of any sign, each weighted by 1 / propensity.
    new_weights : 1 / propensity for each new case. Infinity is allowed.
    alpha : the share of new scores that may exceed the quantile, above 0 and below 1.

    Returns
    -------
    An array shaped like ``new_weights``, with ``inf`` where no score has enough weight at or below it.

    Examples
    --------
    >>> weighted_quantile([5, 1, 4, 2, 3], [1, 1, 1, 1, 1], [0, 1, 2], alpha=0.2)
    array([ 4.,  5., inf])
    """
    sample, mass = check_sample(scores, weights, "scores")
    table = QuantileTable(sample, mass, mass, check_alpha(alpha, below=1))
    new = check_weights(new_weights, "new_weights")
    return table.scores[table.ranks(new.ravel())].reshape(new.shape)


def weight_bounds(weights: Floats, gamma: float) -> tuple[Floats, Floats]:
    """The bounds 1 + (w − 1)/Γ and 1 + Γ(w − 1) on a true weight, if a confounder shifts the odds by up to Γ.

    This is the marginal sensitivity model, as used by Jin, Ren and Candès.
    """
    if gamma == 1:
        return weights, weights
    with np.errstate(over="ignore"):
        return 1 + (weights - 1) / gamma, 1 + gamma * (weights - 1)


class QuantileTable:
    """Sorted scores, each with the largest new weight for which it is the quantile or above.

    In the worst case the records at or below a score have their least weight, and the others and the new
    case their most. The score suffices if the first group still holds 1 − alpha of the total.

    A record's *ceiling* is the score from which its own limit would be uninformative. Such a patient gets
    no recommendation, so past its ceiling a record no longer counts as covered. Otherwise those who cannot
    exceed their limit would make up for too many exceedances among those who are given one.
    """

    def __init__(self, scores: Floats, least: Floats, most: Floats, alpha: float, ceilings: Floats | None = None):
        self.order = np.lexsort((least, scores))
        self._exponent = binary_exponent(most)
        ascending = scores[self.order]
        least, most = rescale(least, self._exponent), rescale(most, self._exponent)
        covered = running_total(least[self.order])[1:]
        if ceilings is not None:
            by_ceiling = np.lexsort((least, ceilings))
            covered -= running_total(least[by_ceiling])[np.searchsorted(ceilings[by_ceiling], ascending, "right")]
        room = covered * (alpha / (1 - alpha)) * (1 + ROUNDING) - remaining_total(most[self.order])[1:]
        self._room = np.maximum.accumulate(room)
        self.scores = np.append(ascending, np.inf)

    def ranks(self, new_weights: Floats) -> Ints:
        """Positions in ``scores``, whose last entry is infinity."""
        ranks = np.empty(len(new_weights), dtype=np.intp)
        for chunk in chunks(len(ranks)):
            ranks[chunk] = search(self._room, rescale(new_weights[chunk], self._exponent))
        return ranks
