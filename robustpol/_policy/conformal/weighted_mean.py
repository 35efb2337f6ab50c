"""The limit of the paper's Algorithm 1, in closed form.

Let W be the total past weight, ȳ the weighted mean cost, w the new weight and p = w / (W + w). A trial cost
ȳ + t outscores record i once t passes t_i: that is y_i − ȳ for a cost above the mean, and
(ȳ − y_i) / (1 − 2p) for one below it. The limit is ȳ plus the smallest t_i beyond which the remaining
weight fits into the *budget* αW − (1 − α)w. A negative budget means p > α, where no limit is informative.

The t_i are two sorted lists, and only the second stretches with p. A table gives the budget at which each
cost above the mean suffices as a limit. A case then needs one binary search in that table, and one among the
costs below the mean, in case one of those ends the search sooner.
"""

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
)


def weighted_mean_limit(costs: ArrayLike, weights: ArrayLike, new_weights: ArrayLike, alpha: float) -> Floats:
    """The paper's upper limit on the cost of one option, for each new case.

    Parameters
    ----------
    costs, weights : the past records that took the option, each weighted by 1 / propensity.
    new_weights : 1 / propensity of the option for each new case. Infinity is allowed.
    alpha : the share of costs that may exceed the limit, above 0 and below 0.5.

    Returns
    -------
    An array shaped like ``new_weights``, with ``inf`` where the records cannot support a limit.

    Examples
    --------
    >>> weighted_mean_limit([1, 2, 3, 4, 10], [1, 1, 1, 1, 1], [1, 50], alpha=0.2)
    array([10., inf])
    """
    table = MeanLimitTable(*check_sample(costs, weights, "costs"), check_alpha(alpha, below=0.5))
    new = check_weights(new_weights, "new_weights")
    return table.limits(new.ravel()).reshape(new.shape)


class MeanLimitTable:
    """One option's past costs, arranged so that a limit takes two binary searches."""

    def __init__(self, costs: Floats, weights: Floats, alpha: float) -> None:
        order = np.lexsort((weights, costs))
        self._alpha = alpha
        self._exponent = binary_exponent(weights)
        costs, weights = costs[order], rescale(weights[order], self._exponent)
        self._total = float(weights.sum(dtype=np.longdouble))
        if not self._total:
            return
        shares = weights.astype(np.longdouble) / self._total
        self._mean = float(np.clip(shares @ costs, costs[0], costs[-1]))
        self._magnitude = float(shares @ np.abs(costs))

        split = int(np.searchsorted(costs, self._mean))
        high, high_left = costs[split:], remaining_total(weights[split:])
        # Both lists run outwards from the mean. Entry j of a "left" array is the weight after j records.
        gaps = self._mean - costs[:split][::-1]
        self._low_left = remaining_total(weights[:split][::-1])
        self._gaps = np.concatenate([[0.0], gaps, [np.inf]])
        self._high = np.concatenate([[-np.inf], high, [np.inf]])
        self._high_left = high_left
        # Negated, because searchsorted wants ascending order.
        self._needs = -self._budgets_needed(high - self._mean, high_left[1:])
        self._low_needs = -self._low_left

    def limits(self, new_weights: Floats) -> Floats:
        limits = np.full(len(new_weights), np.inf)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            for chunk in chunks(len(limits) if self._total else 0):
                limits[chunk] = self._limits(rescale(new_weights[chunk], self._exponent))
        return limits

    def _limits(self, new: Floats) -> Floats:
        budget = self._budget(new) + ROUNDING * self._alpha * self._total
        high = search(self._needs, -budget)
        low = search(self._low_needs, self._high_left.take(high) - budget)
        stretch = (self._total + new) / np.maximum(self._total - new, 0.0)
        distance = stretch * self._gaps.take(low)
        mirrored = self._mean + distance + ROUNDING * stretch * (self._magnitude + distance)
        # Where a high cost is the limit it is returned as it came, so that a limit of 7 is exactly 7.
        limits: Floats = np.fmax(np.fmin(mirrored, self._high[1:].take(high)), self._high.take(high))
        limits[budget < 0] = np.inf
        return limits

    def _budget(self, new_weights: Floats) -> Floats:
        return self._alpha * self._total - (1 - self._alpha) * new_weights

    def _budgets_needed(self, distances: Floats, high_left: Floats) -> Floats:
        """The smallest budget at which each cost above the mean is at or beyond the limit.

        Counting more low costs as covered leaves less weight to fit into the budget, but holds only for a
        smaller new weight, that is a larger budget. Bisection finds the count where the two demands cross.
        """

        def to_hold_the_rest(count: Ints) -> Floats:
            return high_left + self._low_left[count]

        def to_cover(count: Ints) -> Floats:
            gaps = self._gaps[count]
            with np.errstate(invalid="ignore"):
                budget = self._budget(self._total * (distances - gaps) / (distances + gaps))
            return np.where(count == 0, -np.inf, np.where(gaps > distances, np.inf, budget))

        below = np.zeros(len(distances), dtype=np.intp)
        above = np.full(len(distances), len(self._low_left), dtype=np.intp)
        for _ in range(len(self._low_left).bit_length()):
            middle = (below + above) // 2
            crossed = to_cover(middle) >= to_hold_the_rest(middle)
            below, above = np.where(crossed, below, middle), np.where(crossed, middle, above)
        needed = np.minimum(to_hold_the_rest(below), to_cover(above))
        return np.maximum.accumulate(needed[::-1])[::-1]
