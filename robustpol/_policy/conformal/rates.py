"""Confidence limits on a weighted share: those of Clopper and Pearson, at the effective number of records."""

import numpy as np

from robustpol._core import Floats
from robustpol._policy.conformal.weights import effective_size


def upper_rate(share: float, records: float, confidence: float) -> float:
    from scipy.special import betaincinv

    events = share * records
    return float(betaincinv(events + 1, records - events, confidence)) if events < records else 1.0


def discounted(records: float, extra_variance: float) -> float:
    """The number of records that is as uncertain as these and an ``extra_variance``, in units of one record's."""
    return records / (1 + extra_variance * records)


def confident_alpha(
    scores: Floats, weights: Floats, alpha: float, confidence: float, extra_variance: float = 0.0
) -> float:
    """The level at which a quantile of these scores is exceeded at most alpha of the time, with that confidence.

    The records count for fewer if the heavy ones are also those in the tail.
    """
    if not len(scores):
        return 0.0
    order = np.argsort(scores, kind="stable")
    shares = weights[order] / weights.sum()
    variance = np.sum(np.square(shares * ((np.cumsum(shares) > 1 - alpha) - alpha)))
    records = discounted(min(effective_size(weights), alpha * (1 - alpha) / variance), extra_variance)
    if upper_rate(0, records, confidence) > alpha:
        return 0.0
    allowed, refused = 0.0, alpha
    for _ in range(30):
        share = (allowed + refused) / 2
        allowed, refused = (share, refused) if upper_rate(share, records, confidence) <= alpha else (allowed, share)
    # With equal weights this level picks the score that has just that share above it.
    return min((allowed * records + 1) / (records + 1), alpha)
