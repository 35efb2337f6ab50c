"""Learns the outcome model, how far its advice is tailored, and where that advice is clear."""

from dataclasses import dataclass

import numpy as np

from robustpol._core import Floats, Ints, Mask
from robustpol._policy.graphs.parts import Parts
from robustpol._policy.history.records import History
from robustpol._policy.history.sites import effective_clusters, intraclass_correlation
from robustpol._policy.kinds import kind_of
from robustpol._policy.outcomes import tuning
from robustpol._policy.outcomes.forms import CoxModel
from robustpol._policy.outcomes.specs import Prediction
from robustpol._policy.propensity.specs import CandidateScore
from robustpol._policy.scoring.advice import Adviser, Ranking
from robustpol._policy.scoring.blueprint import Blueprint
from robustpol._policy.scoring.plan import Batch
from robustpol._policy.training.clarity import learn_changes, learn_clarity
from robustpol._policy.training.comparing import HeldOutComparison
from robustpol._policy.training.informing import learn_competing, task_of


@dataclass(frozen=True)
class LearnedAdvice:
    """An adviser and any model of censoring, with what their held-out fits say of the fitting records in ``rows``."""

    adviser: Adviser
    censoring: CoxModel | None
    scores: list[CandidateScore]
    rows: Ints
    held_out: Prediction
    censoring_scores: Floats | None
    site_variance: float


def learn_adviser(
    records: History, batch: Batch, modelled: list[int], floors: tuple[float, ...], blueprint: Blueprint, parts: Parts
) -> LearnedAdvice:
    """Learn from the fitting records. Their ``batch`` has held-out propensities, as the R-learner needs."""
    settings, is_used = blueprint.settings, np.isin(records.taken, modelled) & records.has_outcome
    task, observed = task_of(records, batch, is_used, modelled, blueprint, parts), records.observed.take(is_used)
    sample, rows, learned = task.sample, np.flatnonzero(is_used), kind_of(settings).learn(task, observed)

    comparison, tested = HeldOutComparison.of(sample, observed.cost, learned), rows[sample.has_fold]
    ranking, scores = _choose_ranking(comparison, ((batch.propensity >= floors) & batch.allowed)[tested][:, modelled])
    if settings.method == "paper":
        # Its limits rank the options, and leave only their ties to the adviser.
        ranking, scores = Ranking(by="mean"), []
    clarity, changes = learn_clarity(comparison, blueprint.time_column), None
    usual = None if settings.usual is None else records.options.index(settings.usual)
    if usual is not None and usual in modelled:
        changes = learn_changes(
            comparison, blueprint.time_column, clarity, modelled.index(usual), ranking.places is None
        )
    adviser = Adviser(
        outcomes=learned.model,
        ranking=ranking,
        clarity=clarity,
        usual=usual,
        changes=changes,
        min_gain=settings.min_gain or 0.0,
        incidence=learn_competing(task, observed, blueprint),
    )
    censoring_scores = None if learned.censoring_scores is None else learned.censoring_scores[sample.has_fold]
    between_sites = _site_variance(comparison) if records.counted_sites else 0.0
    return LearnedAdvice(
        adviser,
        learned.censoring,
        learned.scores + scores,
        tested,
        comparison.prediction,
        censoring_scores,
        between_sites,
    )


def _site_variance(comparison: HeldOutComparison) -> float:
    """What the luck of its sites adds to the variance of an option's mean, in units of one record's."""
    sample = comparison.sample
    shared = intraclass_correlation(comparison.target - sample.own(comparison.prediction.mean), sample.cluster)
    return shared / min(effective_clusters(sample.cluster[rows]) for rows in sample.took.T)


def _choose_ranking(comparison: HeldOutComparison, is_open: Mask) -> tuple[Ranking, list[CandidateScore]]:
    """One order for all patients, unless tailored advice is shown to beat it."""
    prediction, by, sample = comparison.prediction, comparison.by, comparison.sample
    averages = [prediction.tail.mean(axis=0)] * (by == "tail") + [prediction.mean.mean(axis=0)]
    # Later averages break ties, and options that tie in all share a place.
    places = np.unique(np.column_stack(averages), axis=0, return_inverse=True)[1].ravel()
    rankings = {"one order for all": Ranking(by=by, places=tuple(places.tolist())), "tailored": Ranking(by=by)}
    simple, own = (ranking.keys(prediction, is_open).argmin(axis=1) for ranking in rankings.values())

    rows = np.flatnonzero((own != simple) & ((sample.taken == own) | (sample.taken == simple)))
    treatment_residual, excess = comparison.evidence(rows, own[rows], simple[rows], by)
    shown, can_tie = np.bincount(sample.cluster[rows], treatment_residual * excess), comparison.model.values.can_tie
    # A forecast of a tied tail can be off by a whole step, so there only the mean's is counted on.
    forecast = np.square(treatment_residual) @ comparison.margins(own, "mean" if can_tie else by)[rows, simple[rows]]
    needed = tuning.TAILORING_Z_WITH_TIES if can_tie else tuning.TAILORING_Z
    needed += tuning.TAILORING_Z_OF_OPTIONS * np.log(max(sample.options - 1, 1))
    winner = "tailored" if (shown.sum() + forecast) / 2 > needed * np.linalg.norm(shown) else "one order for all"
    return rankings[winner], [
        CandidateScore(purpose="policy", candidate=name, settings=f"by={by}", is_chosen=name == winner)
        for name in rankings
    ]
