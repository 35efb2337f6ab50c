"""Compares options on the fitting records, by the outcome model's held-out predictions.

Two options are compared on the records that took either, by the slope of the outcome's residual on the treatment
residual. That removes confounding without the huge weights of a rare option. The model only says where to look.
"""

from dataclasses import dataclass

import numpy as np

from robustpol._core import Floats, Ints
from robustpol._policy.outcomes import tuning
from robustpol._policy.outcomes.forms import Outcomes
from robustpol._policy.outcomes.specs import Measure, Prediction
from robustpol._policy.outcomes.task import LearnedOutcomes, Sample
from robustpol._policy.scoring.advice import margins


@dataclass(frozen=True)
class HeldOutComparison:
    """The records that have a fold, with their held-out ``prediction``. ``target`` is the cost in working units."""

    sample: Sample
    cost: Floats
    target: Floats
    prediction: Prediction
    model: Outcomes
    by: Measure
    ipcw: Floats

    @classmethod
    def of(cls, sample: Sample, cost: Floats, learned: LearnedOutcomes[Outcomes]) -> "HeldOutComparison":
        rows = sample.has_fold
        ipcw = np.ones(len(sample)) if learned.ipcw is None else learned.ipcw
        columns = cost[rows], learned.target[rows], learned.held_out.take(rows)
        return cls(sample.take(rows), *columns, learned.model, learned.by, ipcw[rows])

    def margins(self, choice: Ints, by: Measure) -> Floats:
        """The choice's forecast leads, squashed into ±2: a huge one is no more certain than a large one."""
        return 2 * np.tanh(margins(self.prediction, choice, by) / 2)

    def source_of_lead(self, rows: Ints, first: int, second: int) -> Measure:
        """The mean, where it makes up nearly all of the forecast lead, since it is the far surer thing to test."""
        own = np.full(len(self.sample), first)
        in_all, in_mean = (self.margins(own, by)[rows, second] for by in (self.by, "mean"))
        is_mean = np.abs(in_all - in_mean).sum() <= tuning.LEAD_BESIDE_THE_MEAN * np.abs(in_mean).sum()
        return "mean" if is_mean and not self.model.values.can_tie else self.by

    def evidence(self, rows: Ints, first: Ints, second: Ints, by: Measure) -> tuple[Floats, Floats]:
        """Each record's treatment residual for the second option, and how much worse than expected it did.

        The slope of the one on the other is the first option's lead. For the tail, doing worse means passing a cost
        between the two forecast tails, which is likelier under the option whose tail is really higher.
        """
        pair = rows[:, None], np.column_stack([first, second])
        shares = self.sample.propensity[pair] + 1e-12
        shares /= shares.sum(axis=1, keepdims=True)
        spread = np.maximum(self.prediction.spread[pair].mean(axis=1), self.prediction.spread.mean() / 2)
        excess = (self.target[rows] - (shares * self.prediction.mean[pair]).sum(axis=1)) / spread
        if by == "tail" and not self.model.is_shift:
            tails = self.prediction.tail[pair]
            # A tail can be forecast past the worst outcome, which no record could pass.
            between = np.minimum(tails.mean(axis=1), np.nextafter(self.model.values.highest, -np.inf))
            in_tail = tuning.SPREADS_FOR_A_CHANCE * ((self.cost[rows] > between) - self.model.alpha) * self.ipcw[rows]
            excess = np.where(tails[:, 0] == tails[:, 1], excess, in_tail)
        return (self.sample.taken[rows] == second) - shares[:, 1], excess
