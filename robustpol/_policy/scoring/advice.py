"""Which option to advise, and whether the records show that it beats the others."""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from robustpol._core import Floats, Frozen, Ints, Mask
from robustpol._policy.outcomes.forms import StoredOutcomes
from robustpol._policy.outcomes.incidence import Incidence
from robustpol._policy.outcomes.separate import SeparateOutcomes
from robustpol._policy.outcomes.specs import Measure, Prediction
from robustpol._policy.scoring.plan import ABSTAIN, Batch

Entry = TypeVar("Entry", np.float64, np.bool_)

# An option that such a patient got more rarely than this gives no comparison, however poor it looks.
COMPARABLE_PROPENSITY = 0.01

# The mean counts this much beside the tail, which is enough to break its ties.
TIES = 0.05


class Ranking(Frozen):
    """Orders the modelled options: alike for every patient by ``places``, or else by each patient's forecast."""

    by: Measure = "tail"
    places: tuple[int, ...] | None = None

    def keys(self, prediction: Prediction, is_open: Mask) -> Floats:
        """Sort keys, of which the lowest is advised. They are infinite for the options that are not open."""
        if prediction.excess_worst is not None:
            is_open = _lowest_open(prediction.excess_worst, is_open)
        if self.places is not None:
            return np.where(is_open, self.places, np.inf)
        if self.by == "tail":
            is_open = _lowest_open(prediction.tail, is_open)
        return np.where(is_open, prediction.mean, np.inf)


class Gap(Frozen):
    """Patients for whom the records do not show the ``first`` option's lead: those in a range of a design's column."""

    first: int
    second: int
    column: int
    above: float
    up_to: float


class Clarity(Frozen):
    """Where a lead is shown: modelled option j beats k above the margin ``thresholds[j][k]``, but in the ``gaps``.

    A threshold of None means nowhere.
    """

    by: Measure
    thresholds: tuple[tuple[float | None, ...], ...]
    gaps: tuple[Gap, ...] = ()

    def beaten(self, prediction: Prediction, choice: Ints, design: Floats) -> Mask:
        """The options that each row's choice is shown to beat."""
        # None becomes NaN, which no margin passes.
        needed = np.array(self.thresholds, dtype=np.float64).T.take(choice, axis=1).T
        is_beaten: Mask = margins(prediction, choice, self.by) > needed
        for gap in self.gaps:
            values = design[:, gap.column]
            is_beaten[:, gap.second] &= (choice != gap.first) | (values <= gap.above) | (values > gap.up_to)
        return is_beaten


class Adviser(Frozen):
    """An outcome model, and how to rank the options by it.

    Predictions have a column for each modelled option, all else for all options. Format 1 has no ``clarity``.
    Any option but the ``usual`` one counts as better than another only with a forecast lead of ``min_gain``.
    It replaces the usual one where it is clear, or else where ``changes`` says so. Where events compete, the risks come
    from their ``incidence``.
    """

    outcomes: StoredOutcomes = Field(discriminator="kind")
    ranking: Ranking = Ranking()
    clarity: Clarity | None = None
    usual: int | None = None
    changes: Clarity | None = None
    min_gain: float = 0.0
    incidence: Incidence | None = None

    @property
    def modelled(self) -> list[int]:
        return list(self.outcomes.modelled)

    def predict(self, batch: Batch) -> Prediction:
        return batch.prediction or self.outcomes.predict(batch.encoded, batch.mix, batch.graphs)

    def risks(self, prediction: Prediction, batch: Batch) -> list[Floats]:
        """The risk of the event, if there is one, and then those of any other causes."""
        risks = [] if prediction.risk is None else [prediction.risk]
        if self.incidence:
            risks = list(self.incidence.risks(batch.encoded, batch.mix, batch.graphs))
        return [self.widened(own, batch.propensity.shape[1], np.nan) for own in risks]

    def keys(self, prediction: Prediction, is_open: Mask) -> Floats:
        """Sort keys. Another option is open beside the usual one only if it is better, so it comes first."""
        if self.usual is not None:
            is_other = np.arange(is_open.shape[1]) != self.usual
            is_open = is_open & (is_other | ~(is_open & is_other).any(axis=1, keepdims=True))
        return self.widened(self.ranking.keys(prediction, is_open[:, self.modelled]), is_open.shape[1], np.inf)

    def worth(self, prediction: Prediction, options: int) -> Floats:
        """The costs by which patients compete for a scarce option."""
        assert not isinstance(self.outcomes, SeparateOutcomes)
        worth = self.outcomes.mean_costs(prediction)
        if self.ranking.by == "tail":
            is_past_worst = prediction.tail > self.outcomes.values.highest
            worth = np.where(is_past_worst, prediction.tail, prediction.quantile) + TIES * worth
        return self.widened(worth, options, np.inf)

    def worth_a_change(self, prediction: Prediction, batch: Batch, is_rival: Mask) -> Mask:
        """The usual option, and those that are shown to beat it. Where a rule forbids it, all are."""
        usual, rows = self.usual, len(is_rival)
        assert usual is not None
        is_worth = np.zeros(is_rival.shape, dtype=bool)
        for option in self.modelled:
            is_worth[:, option] = self._beaten(prediction, np.full(rows, option), batch, self.changes)[:, usual]
        is_worth &= (is_rival[:, usual] & (batch.propensity[:, usual] >= COMPARABLE_PROPENSITY))[:, None]
        is_worth[:, usual] = True
        return is_worth | ~batch.allowed[:, [usual]]

    def close(self, prediction: Prediction, choice: Ints, batch: Batch, is_rival: Mask) -> Mask | None:
        """In each close call, the choice and the rivals that it is not shown to beat. Other rows are all False."""
        if not self.clarity:
            return None
        options = np.arange(is_rival.shape[1])
        is_rival = is_rival & (batch.propensity > 0) & np.isin(options, self.modelled)
        is_choice, is_beaten = np.equal.outer(options, choice).T, is_rival & self._beaten(prediction, choice, batch)
        unbeaten = is_rival & ~is_beaten & ~is_choice
        is_clear = ~unbeaten.any(axis=1) & (is_beaten & (batch.propensity >= COMPARABLE_PROPENSITY)).any(axis=1)
        close: Mask = (unbeaten | is_choice) & (~is_clear & (choice != ABSTAIN))[:, None]
        return close

    def _beaten(self, prediction: Prediction, choice: Ints, batch: Batch, clarity: Clarity | None = None) -> Mask:
        clarity = clarity or self.clarity
        assert clarity
        column = np.where(choice == ABSTAIN, ABSTAIN, np.searchsorted(self.modelled, choice))
        is_beaten = clarity.beaten(prediction, column, batch.encoded.design)
        if self.min_gain:
            is_beaten &= (self._leads(prediction, column) >= self.min_gain) | (choice == self.usual)[:, None]
        return self.widened(is_beaten, batch.propensity.shape[1], False)

    def _leads(self, prediction: Prediction, column: Ints) -> Floats:
        """By how much each row's column leads each option, as a cost: in the tail, and in the mean where tails tie."""
        assert not isinstance(self.outcomes, SeparateOutcomes)
        own, means = (np.arange(len(column))[:, None], column[:, None]), self.outcomes.mean_costs(prediction)
        is_tied = prediction.tail == prediction.tail[own]
        is_tied |= prediction.quantile == prediction.quantile[own]
        return np.where(is_tied, means - means[own], prediction.quantile - prediction.quantile[own])

    def widened(self, columns: NDArray[Entry], options: int, filler: float) -> NDArray[Entry]:
        if columns.shape[1] == options:
            return columns
        wide = np.full((len(columns), options), filler, dtype=columns.dtype)
        wide[:, self.modelled] = columns
        return wide


def _lowest_open(costs: Floats, is_open: Mask) -> Mask:
    costs = np.where(is_open, costs, np.inf)
    is_lowest: Mask = is_open & (costs == costs.min(axis=1, keepdims=True))
    return is_lowest


def margins(prediction: Prediction, choice: Ints, by: Measure) -> Floats:
    """By how many spreads each row's choice leads each option: in the tail, and in the mean where tails tie."""
    own = np.arange(len(choice))[:, None], choice[:, None]
    lead: Floats = 2 * (prediction.mean - prediction.mean[own]) / (prediction.spread + prediction.spread[own])
    if by == "mean":
        return lead
    in_tail = 2 * (prediction.tail - prediction.tail[own]) / (prediction.scale + prediction.scale[own])
    return np.where(in_tail == 0, lead, in_tail)
