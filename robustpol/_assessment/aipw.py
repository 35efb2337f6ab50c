"""Augmented inverse probability weighting (AIPW): doubly robust estimates of a policy's cost distribution.

With the policy's option π and the outcome model's expectation μ, a record contributes μ_π + 1{x = π} / e_π × (f(y) −
μ_π), where f(y) is y for the mean and 1{y ≤ c} for the CDF at c (Dudík, Langford and Li). The average is right if
either e or μ is. Intervals come from the Bayesian bootstrap.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from statistics import NormalDist
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from robustpol._assessment.schema import SAMPLE_RECORDS
from robustpol._core import Floats, Ints, Mask
from robustpol._policy import (
    ConformalInputs,
    Difference,
    History,
    OnPolicyPlan,
    PolicyValue,
    TrainedModel,
    few_sites_factor,
    kind_of,
    retention_weights,
    to_weights,
)

GRID_POINTS = 400
RESAMPLES = 500

# More records are resampled in this many blocks of neighbours. Their order is random, so that changes only the speed.
BLOCKS = 2_000

# No resample lies this many standard errors from the estimate.
LARGEST_RESAMPLE_Z = 6.0

# Among equal options, the luckiest may claim a gain for this share of histories, as a fixed policy may.
FALSE_GAINS = 0.025

# An option is compared with the advice only where it had this propensity; a few records would decide the rest.
BASELINE_PROPENSITY = 0.02

Matrix = NDArray[np.float32]

_NORMAL_SCORES = np.array([NormalDist().inv_cdf((rank + 0.5) / RESAMPLES) for rank in range(RESAMPLES)])

# The curves stop this many records short of either extreme, so that they show no single patient.
HIDDEN_EXTREMES = 15


@dataclass(frozen=True)
class Nuisances:
    """Out-of-fold nuisance estimates, as of each record's own time: propensities, predictions and censoring weights.

    ``retention_weights`` make up for those lost to follow-up, and ``ipcw`` for the censored as well.
    """

    records: History
    design: Floats
    propensity: Floats
    inputs: ConformalInputs
    ipcw: Floats
    retention_weights: Floats
    time_column: int | None

    @classmethod
    def of(cls, trained: TrainedModel, rows: Ints) -> Self:
        plan, records = trained.blueprint.plan, trained.history.take(rows)
        assert isinstance(plan, OnPolicyPlan)
        batch = trained.review(rows).as_it_was
        inputs = plan.conformal_inputs(batch, trained.blueprint.settings)
        weights = plan.ipcw(batch, inputs, records), retention_weights(batch, records)
        return cls(records, batch.encoded.design, batch.propensity, inputs, *weights, trained.blueprint.time_column)


@dataclass(frozen=True)
class AipwEstimator:
    """The cross-fitted AIPW estimator on these ``rows`` of the history, of which the model saw the ``fitted_share``.

    Each option's sorted ``scores`` give the shape of its cost. Records are resampled in ``blocks``, and the resamples'
    spread is multiplied by ``inflation``, which allows for few sites.
    """

    plan: OnPolicyPlan
    rows: Ints
    fitted_share: float
    held_out: Nuisances
    scores: list[Floats]
    grid: Floats
    resamples: Matrix
    alpha: float
    has_tail: bool
    counts_a_shift: bool
    blocks: Ints
    inflation: float

    @classmethod
    def of(cls, trained: TrainedModel, most: int = SAMPLE_RECORDS) -> Self:
        plan, settings, rows = trained.blueprint.plan, trained.blueprint.settings, trained.judged_rows(most)
        assert isinstance(plan, OnPolicyPlan)
        held_out = Nuisances.of(trained, rows)
        records, own = held_out.records, (np.arange(len(rows)), held_out.records.taken)
        scores = (records.cost - held_out.inputs.quantile[own]) / held_out.inputs.scale[own]
        scores[~records.has_outcome] = np.nan
        by_option = [np.sort(scores[(records.taken == k) & np.isfinite(scores)]) for k in range(len(records.options))]
        costs = records.cost[(held_out.ipcw > 0) | (not held_out.ipcw.any())]
        grid = np.unique(np.quantile(costs, np.linspace(0, 1, GRID_POINTS + 1), method="inverted_cdf"))
        blocks = _blocks(len(records))
        if records.counted_sites:
            blocks = np.unique(records.cluster, return_inverse=True)[1] % BLOCKS
        resamples = _resamples(blocks, settings.seed)
        fitted, kind = float(np.isin(rows, trained.fitting_rows).mean()), kind_of(settings)
        return cls(
            plan,
            rows,
            fitted,
            held_out,
            by_option,
            grid,
            resamples,
            settings.alpha,
            kind.has_tail,
            kind.counts_a_shift,
            blocks,
            few_sites_factor(records.counted_sites, records.taken),
        )

    def within_sites(self, seed: int) -> Self:
        """The estimator for one site at a time, in which patients are independent."""
        blocks = _blocks(len(self.rows))
        return replace(self, blocks=blocks, resamples=_resamples(blocks, seed), inflation=1.0)

    @property
    def records(self) -> History:
        return self.held_out.records

    @property
    def propensity(self) -> Floats:
        return self.held_out.propensity

    def widening(self, choice: Ints) -> float:
        """The factor on the intervals of a choice that was learned from these very records.

        Which option is best overall is chosen on them all, and Bonferroni's bound allows for that. Tailoring is out of
        fold, but each pair of records then counts in both directions, which can double the variance.
        """
        advised, options = choice[choice >= 0], self.plan.is_modelled.sum()
        if options < 2 or not len(advised):
            return 1.0
        chosen = NormalDist().inv_cdf(FALSE_GAINS / options) / NormalDist().inv_cdf(0.025)
        tailored = (1 - np.square(np.bincount(advised) / len(advised)).sum()) / (1 - 1 / options)
        return float(1 + self.fitted_share * (chosen * np.sqrt(1 + tailored) - 1))

    def applicable(self, choice: Ints) -> Ints:
        """The choice where the records can speak for it, and elsewhere −1, for current practice."""
        has_scores = np.array([len(scores) > 0 for scores in self.scores])[choice]
        has_support = np.isfinite(self.held_out.inputs.quantile[np.arange(len(choice)), choice])
        return np.where(has_scores & has_support, choice, -1)

    def where_common(self, choice: Ints) -> Ints:
        """The choice where it is applicable and was not rare, as a rule that the advice is compared with must be."""
        is_common = self.propensity[np.arange(len(choice)), choice] >= BASELINE_PROPENSITY
        return np.where(is_common, self.applicable(choice), -1)

    @cached_property
    def is_open(self) -> Mask:
        """By record and option, whether it is common there and the rules allow it."""
        records, options = self.records, range(len(self.records.options))
        is_common = np.column_stack([self.where_common(np.full(len(records), k)) >= 0 for k in options])
        return is_common if records.allowed is None else is_common & records.allowed

    def terms(self, choice: Ints) -> "AipwTerms":
        values, unmet = self._observed.copy(), np.zeros_like(self._observed)
        for option in np.unique(choice[choice >= 0]):
            rows = np.flatnonzero(choice == option)
            weight = to_weights(self.propensity[rows, option])[:, None].astype(np.float32)
            own_weight = np.where((self.records.taken[rows] == option)[:, None], weight, np.float32(0))
            expected = self._expected(option, rows)
            error = values[rows] - expected
            values[rows] = expected + own_weight * error
            unmet[rows] = np.square(error) * (weight * (1 - own_weight))
        return AipwTerms(values, unmet)

    def forecast_shares(self, choice: Ints) -> Matrix:
        """By record and point of the grid, the outcome model's chance of doing no worse under the choice, if any."""
        shares = np.zeros((len(choice), len(self.grid)), dtype=np.float32)
        for option in np.unique(choice[choice >= 0]):
            rows = np.flatnonzero(choice == option)
            shares[rows] = self._expected(option, rows)[:, :-1]
        return shares

    def _expected(self, option: int, rows: Ints) -> Matrix:
        """These records' terms by the outcome model. The mean is centred, so that float32 keeps its digits."""
        adviser, prediction, grid = self.plan.adviser, self.held_out.inputs.prediction, self.grid
        assert adviser
        assert prediction
        column = adviser.modelled.index(option)
        expected = np.empty((len(rows), len(grid) + 1), dtype=np.float32)
        below = adviser.outcomes.at_or_below(prediction.take(rows), column, grid)
        if below is not None:
            expected[:, :-1], expected[:, -1] = below, (1 - below[:, :-1]) @ np.diff(grid)
            return expected
        own, scores = (rows, column), np.resize(self.scores[option], len(self.scores[option]) or 1)
        quantile, scale = prediction.quantile[own], prediction.scale[own]
        # More scores than this would refine a mere working model, at a cost in time.
        marks = scores[len(scores) // GRID_POINTS // 2 :: len(scores) // GRID_POINTS + 1]
        # This counts the marks up to each point. Unlike searchsorted, interp goes on from where it found the last one.
        counts = np.interp((grid - quantile[:, None]) / scale[:, None], marks, np.arange(1, len(marks) + 1), left=0)
        np.divide(np.floor(counts, out=counts), len(marks), out=expected[:, :-1], casting="same_kind")
        expected[:, -1] = quantile + scale * scores.mean() - grid[0]
        return expected

    @cached_property
    def _observed(self) -> Matrix:
        """Each record's f(y), augmented for censoring: μ + ipcw × (f(y) − μ), so a lost or censored one gives μ."""
        cost, taken, ipcw = self.records.cost, self.records.taken, self.held_out.ipcw
        values = np.empty((len(cost), len(self.grid) + 1), dtype=np.float32)
        values[:, :-1], values[:, -1] = cost[:, None] <= self.grid, cost - self.grid[0]
        has_gaps = self.plan.censoring or self.records.is_lost is not None
        for option in self.plan.adviser.modelled if self.plan.adviser and has_gaps else ():
            rows = np.flatnonzero(taken == option)
            expected = self._expected(option, rows)
            values[rows] = expected + ipcw[rows, None] * (values[rows] - expected)
        return values

    def summarise(self, terms: "AipwTerms", among: Mask | None = None) -> "Distribution":
        records, blocks = len(self.records), self.resamples.shape[1]
        rows = np.arange(records) if among is None else np.flatnonzero(among)
        ones = np.ones(len(rows), dtype=np.float32)
        members = csr_array((ones, (self.blocks[rows], rows)), shape=(blocks, records))
        sums, sizes = members @ terms.values, members.sum(axis=1)
        estimate = sums.sum(axis=0, dtype=np.float64) / len(rows)
        unmet = np.sqrt(np.maximum(members.sum(axis=0) @ terms.unmet_variance, 0)) / len(rows)
        surplus = sums - np.outer(sizes, estimate.astype(np.float32))
        surplus *= self.inflation
        error = np.sqrt(np.einsum("ij,ij->j", surplus, surplus)) / len(rows) + unmet

        # Only the points that a resample could move across the tail's level are resampled, and the mean.
        level = 1 - self.alpha - 1e-6
        is_near = self.has_tail & (np.abs(estimate - level) <= LARGEST_RESAMPLE_Z * error)
        is_near[-1] = True
        means = estimate[is_near] + (self.resamples @ surplus[:, is_near]) / (self.resamples @ sizes)[:, None]
        means[0] = estimate[is_near]
        means[1:] += np.outer(_NORMAL_SCORES, unmet[is_near])
        # The estimate need not rise steadily. Sorting makes it so, and never takes it further from the truth.
        rank = np.sum(estimate[~is_near] < level) + (means[:, :-1] < level).sum(axis=1)
        average = means[:, -1] + self.grid[0]
        tails = self.grid[np.minimum(rank, len(self.grid) - 1)] if self.has_tail else average
        return Distribution(np.sort(estimate[:-1]).clip(0, 1), tails, average)


def _blocks(records: int) -> Ints:
    return np.arange(records) * min(records, BLOCKS) // records


def _resamples(blocks: Ints, seed: int) -> Matrix:
    """The first row is the sample itself. The others are Bayesian bootstrap weights."""
    resamples = np.random.default_rng(seed).standard_exponential((RESAMPLES + 1, blocks.max() + 1), np.float32)
    resamples[0] = 1
    return resamples


@dataclass(frozen=True)
class AipwTerms:
    """Each record's contribution to the CDF at each point of the grid and, last, to the mean.

    A sample often lacks the few records with a large weight and a bad outcome, and the bootstrap cannot miss
    what it never saw. ``unmet_variance`` adds up to what the variance would be if the options made no
    difference, so that every record's outcome stands for the policy's, less the variance that was seen.
    """

    values: Matrix
    unmet_variance: Matrix


@dataclass(frozen=True)
class Distribution:
    """A policy's cost distribution. The tail and mean come first, then their resamples. An event's tail is its mean."""

    cdf: Floats
    tails: Floats
    means: Floats


def difference(costs: Floats, baseline: Floats, sign: float, widening: float = 1.0) -> Difference:
    """The difference from a baseline, paired over the same resamples, and turned into the outcome's direction.

    The ``widening`` is for the bad side alone, since choosing a policy can only flatter it.
    """
    change = costs - baseline
    least, most = np.quantile(change[1:], 0.025, method="lower"), np.quantile(change[1:], 0.975, method="higher")
    ends = min(least, change[0]), max(most, change[0]) + (widening - 1) * max(most - change[0], 0)
    low, high = sorted(sign * end + 0.0 for end in ends)
    return Difference(estimate=sign * change[0] + 0.0, low=low, high=high)


class Comparison:
    """Any choice of options against past practice. Curves are given at the costs ``levels``; cost × sign is outcome."""

    def __init__(self, estimator: AipwEstimator, sign: float) -> None:
        records = estimator.records
        cost = records.cost[records.has_outcome]
        hidden = max(HIDDEN_EXTREMES / len(cost), 0.02)
        self.estimator, self.sign = estimator, sign
        self.levels = np.linspace(np.quantile(cost, hidden), np.quantile(cost, 1 - hidden), 60)
        self.past_terms = estimator.terms(np.full(len(records), -1))
        self.past = estimator.summarise(self.past_terms)

    def value(
        self,
        policy: str,
        choice: Ints,
        option: str | None = None,
        terms: AipwTerms | None = None,
        widening: float = 1.0,
    ) -> PolicyValue:
        """The value of a choice, in which −1 is past practice. Pass its ``terms`` if they are at hand."""
        estimator, past, sign = self.estimator, self.past, self.sign
        choice = estimator.applicable(choice)
        own = estimator.summarise(terms or estimator.terms(choice))
        in_tail = difference(own.tails, past.tails, sign, widening)
        in_mean, verdict = difference(own.means, past.means, sign, widening), in_tail.verdict(sign)
        if estimator.counts_a_shift and verdict == "no evidence" and sign * in_tail.estimate <= 0:
            verdict = in_mean.verdict(sign)
        return PolicyValue.model_validate(
            {
                "policy": policy,
                "option": option,
                "applied": int((choice >= 0).sum()),
                "tail": sign * own.tails[0],
                "mean": sign * own.means[0],
                "tail_difference": in_tail,
                "mean_difference": in_mean,
                "verdict": verdict,
                "worse_than": tuple(1 - own.cdf[np.searchsorted(estimator.grid, self.levels, "right") - 1]),
            }
        )
