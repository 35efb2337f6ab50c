"""Learns the outcome model, and tests its advice on fitting records that it did not see.

Two options are compared on the records that took either, by the slope of the outcome's residual on the treatment
residual. That removes confounding without the huge weights of a rare option. The model only says where to look.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from robustpol._core import Floats, Ints, Mask
from robustpol._policy.graphs.parts import Parts
from robustpol._policy.history.records import History
from robustpol._policy.kinds import kind_of
from robustpol._policy.outcomes.forms import CoxModel, Outcomes
from robustpol._policy.outcomes.regression import least_squares
from robustpol._policy.outcomes.specs import Measure, Prediction, option_shares
from robustpol._policy.outcomes.task import NO_FOLD, LearnedOutcomes, Sample, Task
from robustpol._policy.propensity.specs import CandidateScore
from robustpol._policy.scoring.advice import Adviser, Clarity, Ranking, margins
from robustpol._policy.scoring.blueprint import Blueprint
from robustpol._policy.scoring.plan import Batch

# Tailored advice must do better than one option for all by this many standard errors. The few records on which
# they differ say little, so the lead that the model forecasts there counts for half.
TAILORING_Z_WITH_TIES, TAILORING_Z = 1.0, 0.6

# Tail and mean may disagree. Advice by the tail must then show this lead, where tails can tie and where they cannot.
TAIL_Z_WITH_TIES, TAIL_Z = 1.0, -2.0

# A lead is shown from this many standard errors: among equal options, one history in 200 would show it.
CLEAR_Z = 2.58

# A patient's own margin must also pass this many times its usual change when a third of the records is left out.
CLEAR_CHANGES = 3.5

# A margin is like another from this share of it. The steps between bands of margins are these shares of the records.
ALIKE_MARGINS = 0.7
BANDS = np.arange(1, 26) / 25

# With fewer records on either side, no lead is shown.
RECORDS_TO_COMPARE = 8

# Turns a difference in the chance of passing a quantile into spreads, roughly.
SPREADS_FOR_A_CHANCE = 4.0


def learn_adviser(
    records: History,
    batch: Batch,
    held_out_propensity: Floats,
    modelled: list[int],
    floors: tuple[float, ...],
    blueprint: Blueprint,
    parts: Parts,
) -> tuple[Adviser, CoxModel | None, list[CandidateScore]]:
    """The adviser, the model of censoring if there is one, and the candidates' scores.

    A weight model knows its own records' decisions too well, so the comparisons use held-out propensities.
    """
    settings, rows = blueprint.settings, np.flatnonzero(np.isin(records.taken, modelled) & records.has_outcome)
    shares = (held_out_propensity * batch.retention)[rows][:, modelled]
    taken, observed = np.searchsorted(modelled, records.taken[rows]), records.observed.take(rows)
    sample = Sample.of(batch.encoded.design[rows], taken, option_shares(shares, np.ones(1)), records.draw[rows])
    names = {option: records.options[option] for option in modelled}
    task = Task(sample, names, settings.alpha, parts, settings.seed, blueprint.time_column)
    learned = kind_of(settings).learn(task, observed)

    comparison, tested = HeldOutComparison.of(sample, observed.cost, learned), rows[sample.fold != NO_FOLD]
    ranking, scores = comparison.choose_ranking(((batch.propensity >= floors) & batch.allowed)[tested][:, modelled])
    final = learned.model.predict(batch.encoded.take(tested), batch.mix[tested], parts)
    clarity = comparison.clarity(ranking.by, final)
    if settings.method == "paper":
        # Its limits rank the options, and leave only their ties to the adviser.
        ranking, scores = Ranking(by="mean"), []
    return Adviser(outcomes=learned.model, ranking=ranking, clarity=clarity), learned.censoring, learned.scores + scores


@dataclass(frozen=True)
class HeldOutComparison:
    """Compares rankings and options on the fitting records, by the outcome model's held-out ``prediction``."""

    sample: Sample
    cost: Floats
    target: Floats
    prediction: Prediction
    model: Outcomes
    measures: tuple[Measure, ...]
    ipcw: Floats

    @classmethod
    def of(cls, sample: Sample, cost: Floats, learned: LearnedOutcomes[Outcomes]) -> "HeldOutComparison":
        rows = sample.fold != NO_FOLD
        ipcw = np.ones(len(sample)) if learned.ipcw is None else learned.ipcw
        columns = cost[rows], learned.target[rows], learned.held_out.take(rows)
        return cls(sample.take(rows), *columns, learned.model, learned.measures, ipcw[rows])

    def choose_ranking(self, is_open: Mask) -> tuple[Ranking, list[CandidateScore]]:
        """The simplest ranking that no other is shown to beat."""
        mean, tail = self.prediction.mean.mean(axis=0), self.prediction.tail.mean(axis=0)
        fixed = [Ranking(by="mean", places=_places(mean)), Ranking(by="tail", places=_places(tail, mean))]
        tailored = [Ranking(by="mean"), Ranking(by="tail")]
        rankings = [ranking for ranking in (*fixed, *tailored) if ranking.by in self.measures]
        choices = {ranking: ranking.keys(self.prediction, is_open).argmin(axis=1) for ranking in rankings}

        can_tie = self.model.values.can_tie
        for_the_tail = TAIL_Z_WITH_TIES if can_tie else TAIL_Z
        for_tailoring = TAILORING_Z_WITH_TIES if can_tie else TAILORING_Z

        def by_tail_or_mean(by_mean: Ranking, by_tail: Ranking) -> Ranking:
            if len(self.measures) == 1:
                return by_tail if by_tail in choices else by_mean
            shown, _ = self._lead(choices[by_tail], choices[by_mean], "tail")
            is_same = (choices[by_mean] == choices[by_tail]).all()
            return by_tail if is_same or shown > for_the_tail else by_mean

        simple, flexible = by_tail_or_mean(*fixed), by_tail_or_mean(*tailored)
        by: Measure = "mean" if simple.by == flexible.by == "mean" else "tail"
        shown, forecast = self._lead(choices[flexible], choices[simple], by)
        winner = flexible if (shown + forecast) / 2 > for_tailoring else simple
        scores = [
            CandidateScore(
                purpose="policy",
                candidate="tailored" if ranking.places is None else "one order for all",
                settings=f"by={ranking.by}",
                is_chosen=ranking is winner,
            )
            for ranking in choices
        ]
        return winner, scores

    def clarity(self, by: Measure, final: Prediction) -> Clarity:
        """The margins that show a lead. ``final`` is the finished model's prediction for the same records."""
        options = self.sample.options
        thresholds: list[list[float | None]] = [[None] * options for _ in range(options)]
        own = [np.full(len(self.sample), option) for option in range(options)]
        held_out, seen = ([margins(prediction, first, by) for first in own] for prediction in (self.prediction, final))
        for j, k in combinations(range(options), 2):
            rows = np.flatnonzero(np.isin(self.sample.taken, (j, k)))
            margin = _bounded(held_out[j][rows, k])
            treatment_residual, excess = self._evidence(rows, own[j][rows], own[k][rows], by)
            change = np.average(
                np.abs(_bounded(seen[j][rows, k]) - margin), weights=np.square(treatment_residual) + 1e-12
            )
            for first, second, sign in ((j, k, 1), (k, j, -1)):
                shown = _least_shown(sign * margin, sign * treatment_residual, excess, self.sample.patient[rows])
                least = max(shown, CLEAR_CHANGES * change)
                thresholds[first][second] = float(2 * np.arctanh(least / 2)) if least < 2 else None
        return Clarity(by=by, thresholds=tuple(map(tuple, thresholds)))

    def _lead(self, first: Ints, second: Ints, by: Measure) -> tuple[float, float]:
        """The z-score of the first choices' lead over the second: as the records show it, and as forecast."""
        taken = self.sample.taken
        rows = np.flatnonzero((first != second) & ((taken == first) | (taken == second)))
        treatment_residual, excess = self._evidence(rows, first[rows], second[rows], by)
        by_patient = np.bincount(self.sample.patient[rows], treatment_residual * excess)
        # A forecast of a tied tail can be off by a whole step, so there only the mean's is counted on.
        margin = _bounded(
            margins(self.prediction, first, "mean" if self.model.values.can_tie else by)[rows, second[rows]]
        )
        error = max(float(np.linalg.norm(by_patient)), 1e-12)
        return by_patient.sum() / error, float(np.square(treatment_residual) @ margin) / error

    def _evidence(self, rows: Ints, first: Ints, second: Ints, by: Measure) -> tuple[Floats, Floats]:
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
            in_tail = SPREADS_FOR_A_CHANCE * ((self.cost[rows] > between) - self.model.alpha) * self.ipcw[rows]
            excess = np.where(tails[:, 0] == tails[:, 1], excess, in_tail)
        return (self.sample.taken[rows] == second) - shares[:, 1], excess


def _least_shown(margin: Floats, treatment_residual: Floats, excess: Floats, patient: Ints) -> float:
    """The forecast margin above which the records show a true lead, or infinity.

    A large lead for some patients must not vouch for the others. So only records with a like or smaller margin
    speak for a patient: the largest margins are taken away step by step, for as long as the rest show a lead.
    """
    least, is_ahead = np.inf, margin > 0
    for edge in np.unique(np.quantile(margin[is_ahead], BANDS))[::-1] if is_ahead.any() else ():
        rows = is_ahead & (margin <= edge)
        if min(np.sum(treatment_residual[rows] > 0), np.sum(treatment_residual[rows] < 0)) < RECORDS_TO_COMPARE:
            break
        columns = np.column_stack([treatment_residual[rows], np.ones(rows.sum())])
        if least_squares(columns, excess[rows], patient[rows]).z_score <= CLEAR_Z:
            break
        least = ALIKE_MARGINS * edge
    return float(least)


def _bounded(margin: Floats) -> Floats:
    """A margin squashed into ±2: a huge one is no more certain than a large one, and must not outweigh the others."""
    return 2 * np.tanh(margin / 2)


def _places(*measures: Floats) -> tuple[int, ...]:
    """Each option's place. Later measures break ties, and options that tie in all share a place."""
    return tuple(np.unique(np.column_stack(measures), axis=0, return_inverse=True)[1].ravel().tolist())
