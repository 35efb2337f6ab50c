"""Learns for which patients the records show that one option beats another.

A patient needs two things. The records with a like or smaller forecast lead must show a true one. And for each feature,
the records that are like the patient in it must bear that lead out, so that no average speaks for a subgroup.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations

import numpy as np
from scipy.special import ndtri

from robustpol._core import Floats, Ints
from robustpol._policy.columnar import Columnar
from robustpol._policy.outcomes import tuning
from robustpol._policy.outcomes.least_squares import LeastSquaresFit, least_squares
from robustpol._policy.scoring.advice import Clarity, Gap
from robustpol._policy.training.comparing import HeldOutComparison

# A column is judged in this many bins. No encoded value lies as far out as the second figure.
BINS, FAR = 40, 1e6

# A range's variance counts this many average records more, or a handful that happen to agree would look certain.
PRIOR_RECORDS = 5


@dataclass(frozen=True)
class _Evidence(Columnar):
    """The records of two options. The slope of ``excess`` on ``treatment_residual`` is the first one's true lead."""

    margin: Floats
    treatment_residual: Floats
    excess: Floats
    cluster: Ints

    @cached_property
    def lead(self) -> LeastSquaresFit:
        columns = np.column_stack([self.treatment_residual, np.ones(len(self.excess))])
        return least_squares(columns, self.excess, self.cluster)

    def shows_a_lead(self, z: float = tuning.CLEAR_Z) -> bool:
        fewest = min(np.sum(self.treatment_residual > 0), np.sum(self.treatment_residual < 0))
        return bool(fewest >= tuning.RECORDS_TO_COMPARE and self.lead.z_score > z)

    def keeps_up_with(self, others: "_Evidence") -> bool:
        shortfall = others.lead.coefficients[0] - self.lead.coefficients[0]
        return bool(shortfall < tuning.AGAINST_Z * np.sqrt(self.lead.covariance[0, 0]))


def learn_clarity(comparison: HeldOutComparison, time_column: int | None) -> Clarity:
    """Where leads are shown for each kind of patient."""

    def least_margin(evidence: _Evidence) -> float | None:
        return _least_margin(evidence, _Evidence.shows_a_lead)

    return _clarity(comparison, time_column, least_margin, above=0, is_strict=True)


def learn_changes(
    comparison: HeldOutComparison, time_column: int | None, clarity: Clarity, usual: int, is_tailored: bool
) -> Clarity | None:
    """Where another option replaces the ``usual`` column, if that is not just where it is clear.

    As in a trial, the overall result decides. Unless the advice ``is_tailored``, no forecast holds a patient back.
    """
    sample = comparison.sample
    z = -ndtri(tuning.FALSE_CHANGES / max(sample.options - 1, 1))

    def least_margin(evidence: _Evidence) -> float | None:
        if not evidence.shows_a_lead(z):
            return None
        return _least_margin(evidence, lambda rest: rest.keeps_up_with(evidence)) if is_tailored else -FAR

    def moved(own: Clarity) -> int:
        choices = (np.full(len(sample), option) for option in range(sample.options))
        is_moved = [own.beaten(comparison.prediction, choice, sample.design)[:, usual] for choice in choices]
        return int(np.any(is_moved, axis=0).sum())

    overall = _clarity(comparison, time_column, least_margin, above=0 if is_tailored else -FAR, is_strict=False)
    return overall if moved(clarity) < (1 - tuning.MOST_HELD_BACK) * moved(overall) else None


def _clarity(
    comparison: HeldOutComparison,
    time_column: int | None,
    least_margin: Callable[[_Evidence], float | None],
    above: float,
    is_strict: bool,
) -> Clarity:
    """Each pair's threshold and gaps, from the records whose forecast lead lies ``above`` so much.

    Unless it ``is_strict``, a gap is only where the records go against the lead. The time is no trait of a patient. All
    cases share one, so a gap there would leave none of them clear.
    """
    sample, by = comparison.sample, comparison.by
    thresholds: list[list[float | None]] = [[None] * sample.options for _ in range(sample.options)]
    gaps: list[Gap] = []
    margins = [comparison.margins(np.full(len(sample), option), by) for option in range(sample.options)]
    for first, second in permutations(range(sample.options), 2):
        rows = np.flatnonzero(np.isin(sample.taken, (first, second)) & (margins[first][:, second] > above))
        pair = np.full(len(rows), first), np.full(len(rows), second)
        residuals = comparison.evidence(rows, *pair, comparison.source_of_lead(rows, first, second))
        evidence = _Evidence(margins[first][rows, second], *residuals, sample.cluster[rows])
        thresholds[first][second] = least_margin(evidence)
        if thresholds[first][second] is not None:
            gaps += (
                Gap(first=first, second=second, column=column, above=start, up_to=end)
                for column in range(sample.design.shape[1])
                if column != time_column
                for start, end in _unshown_ranges(
                    sample.design[rows, column], evidence, sample.design.shape[1], is_strict
                )
            )
    return Clarity(by=by, thresholds=tuple(map(tuple, thresholds)), gaps=tuple(gaps))


def _least_margin(evidence: _Evidence, passes: Callable[[_Evidence], bool]) -> float | None:
    """The forecast margin above which the records show a true lead, if any.

    A large lead for some patients must not vouch for the others. So the largest margins are taken away step by step,
    for as long as the rest pass.
    """
    least, steps = None, np.arange(1, tuning.MARGIN_STEPS + 1) / tuning.MARGIN_STEPS
    for edge in np.unique(np.quantile(evidence.margin, steps))[::-1] if len(evidence.margin) else ():
        if not passes(evidence.take(evidence.margin <= edge)):
            break
        # This undoes the squashing of the margins.
        least = float(2 * np.arctanh(tuning.ALIKE_MARGINS * edge / 2))
    return least


def _unshown_ranges(
    values: Floats, evidence: _Evidence, columns: int, is_strict: bool
) -> Iterator[tuple[float, float]]:
    """The ranges of one of so many columns in which the records do not bear the lead out.

    Each value of an indicator speaks for itself. A number's bin is judged with its neighbours, and the stronger the
    lead, the fewer it needs.
    """
    (slope, level), z_score, residual = evidence.lead.coefficients, evidence.lead.z_score, evidence.treatment_residual
    scores = residual * (evidence.excess - level)
    noise = np.square(scores - slope * np.square(residual))
    edges, share = np.zeros(1), 0.0
    if not np.isin(values, (0, 1)).all():
        edges = np.unique(np.quantile(values, np.arange(1, BINS) / BINS, method="lower"))
        edges = edges[edges < values.max()]
        share = np.clip(((tuning.OWN_Z - ndtri(tuning.LOST_BY_CHANCE / columns)) / z_score) ** 2, *tuning.RANGE_SHARES)
    bins = np.searchsorted(edges, values)
    sums, variances, records = (np.bincount(bins, each, len(edges) + 1) for each in (scores, noise, None))
    within = _neighbours(records / len(values), share)
    variance = (np.square(within) @ variances + PRIOR_RECORDS * noise.mean()) / (noise.sum() + 1e-12)
    # Scaling the overall z-score carries over its allowance for clusters.
    own_z = z_score * (within @ sums) / scores.sum() / np.sqrt(variance + 1e-300)
    is_short = (
        (own_z < tuning.OWN_Z) | (within @ records < tuning.OWN_RECORDS) if is_strict else own_z < -tuning.AGAINST_Z
    )
    bounds = np.concatenate([[-FAR], edges, [FAR]])
    for start, stop in np.flatnonzero(np.diff(is_short, prepend=False, append=False)).reshape(-1, 2):
        yield bounds[start], bounds[stop]


def _neighbours(sizes: Floats, share: float) -> Floats:
    """By bin, how much of each bin lies within the ``share`` of the records around it. It holds all of itself."""
    ends = np.cumsum(sizes)
    middle = (ends - sizes / 2)[:, None]
    overlap = np.minimum(ends, middle + share / 2) - np.maximum(ends - sizes, middle - share / 2)
    within: Floats = np.maximum(overlap / (sizes + 1e-12), np.eye(len(sizes)))
    return within
