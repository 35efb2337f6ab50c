"""Sets any choice of option for each held-out record against past practice."""

import numpy as np

from robustpol._assessment.estimates import Estimator, Terms, difference
from robustpol._core import Ints
from robustpol._policy import PolicyValue

# The curves stop this many records short of either extreme, so that they show no single patient.
HIDDEN_EXTREMES = 15


class Comparison:
    """``levels`` are the costs at which each policy's curve is given. Cost × ``sign`` is outcome."""

    def __init__(self, estimator: Estimator, sign: float) -> None:
        records = estimator.records
        cost = records.cost[records.has_outcome]
        hidden = max(HIDDEN_EXTREMES / len(cost), 0.02)
        self.estimator, self._sign = estimator, sign
        self.levels = np.linspace(np.quantile(cost, hidden), np.quantile(cost, 1 - hidden), 60)
        self.past_terms = estimator.terms(np.full(len(records), -1))
        self.past = estimator.summarise(self.past_terms)

    def value(self, policy: str, choice: Ints, option: str | None = None, terms: Terms | None = None) -> PolicyValue:
        """A choice of −1 is past practice. Pass the choice's ``terms`` if they are at hand."""
        estimator, past, sign = self.estimator, self.past, self._sign
        choice = estimator.applicable(choice)
        own = estimator.summarise(terms or estimator.terms(choice))
        in_tail = difference(own.tails, past.tails, sign)
        return PolicyValue.model_validate(
            {
                "policy": policy,
                "option": option,
                "applied": int((choice >= 0).sum()),
                "tail": sign * own.tails[0],
                "mean": sign * own.means[0],
                "tail_difference": in_tail,
                "mean_difference": difference(own.means, past.means, sign),
                "verdict": in_tail.verdict(sign),
                "worse_than": tuple(1 - own.cdf[np.searchsorted(estimator.grid, self.levels, "right") - 1]),
            }
        )
