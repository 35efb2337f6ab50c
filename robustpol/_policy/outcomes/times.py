"""Learns the hazard of an event under every option, those that compete with it, and that of being lost to follow-up."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from robustpol._core import Floats, Mask
from robustpol._policy.history.observed import COMPETING, EVENT, WORST, FollowUp, Observed
from robustpol._policy.outcomes.contrasts import Contrasts
from robustpol._policy.outcomes.events import likelihood_scores, other_rows
from robustpol._policy.outcomes.forms import LEAST_FOLLOWED, CoxModel, Outcomes, TimeOutcomes, WorstTimeOutcomes
from robustpol._policy.outcomes.glm import LearnedScores, learn_scores, pilot_fit
from robustpol._policy.outcomes.incidence import Incidence
from robustpol._policy.outcomes.likelihoods import CoxLikelihood, LogisticLikelihood, bounded_exp
from robustpol._policy.outcomes.specs import Measure
from robustpol._policy.outcomes.task import LearnedOutcomes, Sample, Task
from robustpol._policy.outcomes.ties import Ties
from robustpol._policy.propensity.specs import CandidateScore

MOST_TIMES = 200

# The cumulative hazard past a time at which everyone still at risk had the event.
CERTAIN = 1e9

# Each option needs this many events for a baseline hazard of its own.
EVENTS_FOR_A_BASELINE = 15

# A competing cause needs so many events for a model of its own. A rarer one's share leans on this many of any cause.
EVENTS_FOR_A_CAUSE, PRIOR_EVENTS = 100, 10

# Where tails tie, the worst outcome counts as this many spreads beyond the sickest patients' mean.
WORST_SPREADS = 2.0


@dataclass(frozen=True)
class LearnedCensoring:
    """A model of censoring, with its ``held_out`` log-hazards, and from those each record's complete / G(time−)."""

    hazards: CoxModel
    held_out: Floats
    ipcw: Floats
    scores: list[CandidateScore]


def learn_time(task: Task, observed: Observed, horizon: float, sign: float) -> LearnedOutcomes[Outcomes]:
    assert observed.follow_up
    censoring, is_worst = learn_censoring(task, observed.follow_up), observed.is_worst
    if is_worst is None:
        learned: LearnedOutcomes[Outcomes] = _learn_times(task, observed, horizon, sign)[0]
    else:
        learned = _learn_with_worst(task, observed, is_worst, censoring.ipcw, horizon, sign)
    scores = learned.scores + censoring.scores
    return replace(
        learned, scores=scores, ipcw=censoring.ipcw, censoring=censoring.hazards, censoring_scores=censoring.held_out
    )


def _learn_times(
    task: Task, observed: Observed, horizon: float, sign: float
) -> tuple[LearnedOutcomes[TimeOutcomes], LearnedScores]:
    assert observed.follow_up
    sample, time, happened = task.sample, sign * observed.cost, observed.follow_up.happened
    hazards, learned, flat = _learn_hazards(task, time, happened, is_censoring=False)
    seen = max(float(happened.mean()), 0.01)
    low, high = sorted((0.0, sign * horizon))
    model = TimeOutcomes(
        alpha=task.alpha,
        modelled=task.positions,
        values=Ties(floor=low, ceiling=high),
        hazards=hazards,
        horizon=horizon,
        sign=sign,
        spread=seen**-0.5,
    )
    prediction = model.assemble(learned.held_out)
    # What a record's events exceed those expected under past practice, which censoring does not bias.
    expected = (sample.propensity * bounded_exp(learned.held_out) * hazards.cumulative(time)).sum(axis=1).clip(max=10)
    target = (sample.propensity * prediction.mean).sum(axis=1) - sign * (happened - expected) / seen
    scores = list(likelihood_scores(task, learned, flat, "one hazard for all"))
    by: Measure = "mean" if len(set(hazards.baselines)) == 1 else "tail"
    return LearnedOutcomes(model, prediction, target, scores, by), learned


def _learn_with_worst(
    task: Task, observed: Observed, is_worst: Mask, ipcw: Floats, horizon: float, sign: float
) -> LearnedOutcomes[WorstTimeOutcomes]:
    """Learn a time and its worst outcome apart, since one hazard would let quick discharges make up for deaths."""
    sample, rows = task.sample, other_rows(task.sample, is_worst)
    odds = learn_scores(task, LogisticLikelihood(is_worst), "worst")
    others, hazards = _learn_times(replace(task, sample=sample.take(rows)), observed.take(rows), horizon, sign)
    recorded, in_all = ((is_worst * weights) @ sample.took for weights in (1.0, ipcw))
    records = sample.took.sum(axis=0)
    model = WorstTimeOutcomes(
        alpha=task.alpha,
        modelled=task.positions,
        values=others.model.values,
        odds=odds.predictor,
        others=others.model,
        lifts=tuple(_log_odds(in_all, records) - _log_odds(recorded, records)),
        working_worst=np.quantile(others.held_out.mean, 0.99) + WORST_SPREADS * others.model.spread,
    )
    held_out, target = hazards.predict(sample, task.parts), np.full(len(sample), model.working_worst)
    held_out[rows], target[rows] = hazards.held_out, others.target
    target[is_worst] = model.working_worst
    return LearnedOutcomes(model, model.assemble(held_out, odds.held_out), target, others.scores)


def _log_odds(events: Floats, records: Floats) -> Floats:
    log_odds: Floats = np.log((events + 0.5) / (np.maximum(records - events, 0) + 0.5))
    return log_odds


def learn_incidence(task: Task, follow_up: FollowUp, horizon: float, competing: int) -> Incidence:
    """Learn each cause's hazard. The options get baselines of their own, as in an Aalen–Johansen estimate by arm."""
    endings, equal = follow_up.endings, np.ones(len(follow_up.time))

    def hazard(happened: Mask) -> CoxModel:
        return _learn_hazards(task, follow_up.time, happened, False, equal)[0]

    any_competing = cache(lambda: hazard(endings >= COMPETING))

    def of_competing(happened: Mask) -> CoxModel:
        """A rare cause takes its share of them all, which under each option is shrunk towards that overall."""
        if competing > 1 and happened.sum() >= EVENTS_FOR_A_CAUSE:
            return hazard(happened)
        own, in_all = happened @ (1.0 * task.sample.took), (endings >= COMPETING) @ (1.0 * task.sample.took)
        shares = (own + PRIOR_EVENTS * own.sum() / max(in_all.sum(), 1)) / (in_all + PRIOR_EVENTS)
        baselines = shares[:, None] * np.array(any_competing().baselines)
        return any_competing().model_copy(update={"baselines": tuple(map(tuple, baselines.tolist()))})

    hazards = [hazard(endings == EVENT), *(of_competing(endings == COMPETING + k) for k in range(competing))]
    hazards += [hazard(endings == WORST)] if (endings == WORST).any() else []
    return Incidence(modelled=task.positions, hazards=tuple(hazards), horizon=horizon)


def martingale_residuals(sample: Sample, time: Floats, happened: Mask) -> Floats:
    """Events less those that the features and the time at risk would explain, if the option had no part in them."""
    rank = 2 * np.unique(time, return_inverse=True)[1] + ~happened
    likelihood, scores = pilot_fit(sample, CoxLikelihood.of(rank, happened))
    return happened - likelihood.expected(scores)


def learn_censoring(task: Task, follow_up: FollowUp) -> LearnedCensoring:
    """Learn the censoring survival G, for inverse probability of censoring weights (IPCW).

    The time of the decision is left out: the newest records are all cut short, and a new case will not be. An option
    that spread has mostly new records, which its weights spread over all dates, so its G is estimated under them too.
    """
    sample, is_lost, shares, weights = task.sample, ~follow_up.is_complete, None, None
    if task.time_column is not None:
        weights = 1 / sample.own(sample.propensity).clip(min=LEAST_FOLLOWED)
        shares = tuple(sample.took.mean(axis=0).tolist())
        sample = replace(sample.without(task.time_column), propensity=np.tile(shares, (len(sample), 1)))
        task = replace(task, sample=sample)
    hazards, learned, flat = _learn_hazards(task, follow_up.time, is_lost, is_censoring=True, weights=weights)
    hazards = hazards.model_copy(update={"shares": shares})
    survival = sample.own(hazards.survival(learned.held_out, follow_up.time))
    scores = [
        CandidateScore(
            purpose="censoring", candidate="one for all", log_loss=flat.losses(np.zeros(len(sample))).mean()
        ),
        CandidateScore(
            purpose="censoring",
            candidate=learned.baseline,
            settings=f"baselines={len(set(hazards.baselines))}",
            log_loss=learned.likelihood.losses(sample.own(learned.held_out)).mean(),
            is_chosen=True,
        ),
    ]
    return LearnedCensoring(
        hazards, learned.held_out, follow_up.is_complete / np.maximum(survival, LEAST_FOLLOWED), scores
    )


def _learn_hazards(
    task: Task, time: Floats, happened: Mask, is_censoring: bool, weights: Floats | None = None
) -> tuple[CoxModel, LearnedScores, CoxLikelihood]:
    """Fit a Cox model. With ``weights``, each option has a baseline of its own for its records so weighted."""
    sample = task.sample
    distinct, position = np.unique(time, return_inverse=True)
    # An event comes before a loss at the same time.
    flat = CoxLikelihood.of(2 * position + (happened if is_censoring else ~happened), happened)
    learned = learn_scores(task, flat, "censoring" if is_censoring else "hazard", may_be_equal=is_censoring)
    scores = sample.own(learned.held_out)
    knots = np.unique(time[happened])
    if len(knots) > MOST_TIMES:
        knots = np.unique(np.quantile(time[happened], np.linspace(0, 1, MOST_TIMES), method="higher"))

    def baseline(rows: Mask) -> tuple[float, ...]:
        """The product-limit form, under which a time that ends everyone's follow-up leaves none."""
        own, ranks = flat.take(rows), 2 * len(distinct)
        counted = np.ones(rows.sum()) if weights is None else weights[rows] / weights[rows].mean()
        events = np.bincount(own.rank, own.happened * counted, ranks)
        weight, at_risk = (own.counts(counted * each, ranks)[1] for each in (bounded_exp(scores[rows]), 1))
        if is_censoring:
            # The new case is at risk too. Or else the loss of one last record would leave no chance of being followed.
            at_risk, weight = at_risk + 1, weight + bounded_exp(scores[rows]).mean()
        share = events / np.maximum(at_risk, 1)
        steps = np.where(share < 1, -np.log1p(-share.clip(max=1 - 1e-9)) * at_risk / np.maximum(weight, 1e-12), CERTAIN)
        return tuple(np.cumsum(steps)[2 * np.searchsorted(distinct, knots) + 1].tolist())

    if weights is not None or _differ_in_shape(sample, flat.profiled(scores), scores):
        baselines = tuple(baseline(rows) for rows in sample.took.T)
    else:
        baselines = (baseline(np.ones(len(sample), dtype=bool)),) * sample.options
    return CoxModel(ratios=learned.predictor, times=tuple(knots.tolist()), baselines=baselines), learned, flat


def _differ_in_shape(sample: Sample, likelihood: CoxLikelihood, scores: Floats) -> bool:
    """Whether an option's events come earlier or later than proportional hazards allow, as after surgery."""
    happened = likelihood.happened
    if sample.took[happened].sum(axis=0).min() < EVENTS_FOR_A_BASELINE:
        return False
    middle = np.median(likelihood.exposure[happened])
    early = (happened & (likelihood.exposure <= middle)) - np.minimum(likelihood.exposure, middle) * bounded_exp(scores)
    late, ones = happened - likelihood.expected(scores) - early, np.ones(len(sample))
    return Contrasts(sample, early - late, ones, sample.propensity, scores).estimate()[1] > 0.5
