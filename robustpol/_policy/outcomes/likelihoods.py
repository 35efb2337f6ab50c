"""The likelihoods of a score: the log-odds of an event, or the logarithm of its hazard.

Each gives, by record, the ``expected`` events, the negative log-likelihood (``losses``), its ``curvature``, and the
``information``: the average curvature of such a patient, never near 0. ``start`` is the score that fits all records
alike. ``profiled`` estimates all else again, given the scores.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from robustpol._core import Floats, Ints, Mask
from robustpol._policy.columnar import Columnar

# Scores beyond this are certainty to any reader, and would overflow.
LARGEST_SCORE = 15.0

# The loss of a hazard is that of falling into the right one of this many stretches of time.
STRETCHES = 10


def sigmoid(scores: Floats) -> Floats:
    return 1 / (1 + bounded_exp(-scores))


def bounded_exp(scores: Floats) -> Floats:
    ratios: Floats = np.exp(scores.clip(-LARGEST_SCORE, LARGEST_SCORE))
    return ratios


@dataclass(frozen=True)
class LogisticLikelihood(Columnar):
    happened: Mask

    @property
    def start(self) -> float:
        return float(np.log((self.happened.sum() + 0.5) / ((~self.happened).sum() + 0.5)))

    def profiled(self, scores: Floats) -> Self:
        return self

    def expected(self, scores: Floats) -> Floats:
        return sigmoid(scores)

    def curvature(self, scores: Floats) -> Floats:
        return sigmoid(scores) * sigmoid(-scores)

    def information(self, scores: Floats) -> Floats:
        curvature = self.curvature(scores)
        return curvature.clip(min=float(curvature.mean()) / 10)

    def losses(self, scores: Floats) -> Floats:
        return -np.log(sigmoid(np.where(self.happened, scores, -scores)))


@dataclass(frozen=True)
class CoxLikelihood(Columnar):
    """Cox's proportional hazards, as Poisson counts against the ``exposure``, the baseline's cumulative hazard.

    That is Breslow's estimate, Λ(t) = Σ_{s ≤ t} events(s) / Σ_{at risk at s} exp(score). ``rank`` orders the ends of
    follow-up. A record is at risk up to and including its own. ``entry`` and ``exit`` are Λ at the ends of the stretch
    of time that it ended in.
    """

    rank: Ints
    happened: Mask
    exposure: Floats
    entry: Floats
    exit: Floats

    start = 0.0

    @classmethod
    def of(cls, rank: Ints, happened: Mask) -> Self:
        return cls(rank, happened, *np.zeros((3, len(rank)))).profiled(np.zeros(len(rank)))

    def profiled(self, scores: Floats) -> Self:
        events, at_risk = self.counts(bounded_exp(scores))
        cumulative = np.cumsum(events / np.maximum(at_risk, 1e-12))
        stretch = np.minimum((np.cumsum(events) - events) * STRETCHES // max(events.sum(), 1), STRETCHES - 1)
        first, last = (np.searchsorted(stretch, stretch[self.rank], side) for side in ("left", "right"))
        entry = np.append(0.0, cumulative)[first]
        return replace(self, exposure=cumulative[self.rank], entry=entry, exit=cumulative[last - 1])

    def counts(self, weights: Floats | Mask, ranks: int = 0) -> tuple[Floats, Floats]:
        """By rank, the events, and the total weight of those at risk."""
        events, ending = (np.bincount(self.rank, part, ranks).astype(float) for part in (self.happened, weights))
        return events, np.cumsum(ending[::-1])[::-1]

    def expected(self, scores: Floats) -> Floats:
        return self.exposure * bounded_exp(scores)

    def curvature(self, scores: Floats) -> Floats:
        return self.expected(scores)

    def information(self, scores: Floats) -> Floats:
        """The chance of seeing the event, roughly."""
        share, relative = float(np.clip(self.happened.mean(), 1e-3, 0.99)), bounded_exp(scores)
        seen: Floats = -np.expm1(np.log1p(-share) * relative / relative.mean())
        return seen.clip(min=share / 10)

    def losses(self, scores: Floats) -> Floats:
        within = -np.expm1(-(self.exit - self.entry) * bounded_exp(scores))
        return np.where(self.happened, self.entry * bounded_exp(scores) - np.log(within + 1e-12), self.expected(scores))


Likelihood = LogisticLikelihood | CoxLikelihood
