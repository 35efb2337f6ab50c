"""Learns the chance of an event under every option, and the chance of the worst outcome beside a number."""

from collections.abc import Iterator
from dataclasses import fields, replace
from functools import partial

import numpy as np

from robustpol._core import Floats, Mask
from robustpol._policy.outcomes.forms import EventOutcomes, WorstOutcomes
from robustpol._policy.outcomes.glm import LearnedScores, learn_scores
from robustpol._policy.outcomes.learning import learn_outcomes
from robustpol._policy.outcomes.likelihoods import Likelihood, LogisticLikelihood
from robustpol._policy.outcomes.specs import Prediction
from robustpol._policy.outcomes.task import LearnedOutcomes, Sample, Task
from robustpol._policy.outcomes.ties import Ties
from robustpol._policy.propensity.specs import CandidateScore

# An option with fewer records that did not end in the worst outcome is modelled on all its records.
RECORDS_FOR_THE_OTHERS = 12


def learn_event(task: Task, happened: Mask, sign: float) -> LearnedOutcomes[EventOutcomes]:
    learned = learn_scores(task, LogisticLikelihood(happened), "odds")
    model = EventOutcomes(
        alpha=task.alpha,
        modelled=task.positions,
        odds=learned.predictor,
        sign=sign,
        spread=max(float(happened.std()), 0.01),
        errors=tuple(learned.standard_errors(task.sample, task.parts)),
    )
    scores = list(likelihood_scores(task, learned, LogisticLikelihood(happened), "one risk for all"))
    cost = np.where(happened, sign, 0.0)
    return LearnedOutcomes(model, model.assemble(learned.held_out), cost, scores, by="mean")


def learn_with_worst(task: Task, cost: Floats, is_worst: Mask, worst: float) -> LearnedOutcomes[WorstOutcomes]:
    """Learn a number beside a worst outcome. Only the tail ranks options, since the worst has no cost to average."""
    sample, parts, alpha = task.sample, task.parts, task.alpha
    odds = learn_scores(task, LogisticLikelihood(is_worst), "worst")
    rows = other_rows(sample, is_worst)
    learned = learn_outcomes(replace(task, sample=sample.take(rows)), cost[rows])
    others, levels = learned.model, learned.model.values.levels

    own = np.arange(rows.sum()), sample.taken[rows]
    scores = (cost[rows] - learned.held_out.quantile[own]) / learned.held_out.scale[own]
    rises = np.quantile(scores, np.minimum((1 - alpha) / (1 - np.linspace(0, alpha, 21)), 0.995))
    model = WorstOutcomes(
        alpha=alpha,
        modelled=task.positions,
        values=Ties(levels=(*levels, worst) if levels else (), floor=others.values.floor, ceiling=worst),
        odds=odds.predictor,
        others=others,
        rises=tuple(rises - rises[0]),
        working_worst=learned.target.max(),
    )
    unseen = others.assemble(lambda surface: surface.predict(sample.design, sample.propensity, parts))
    for field in fields(Prediction):
        if (column := getattr(unseen, field.name)) is not None:
            column[rows] = getattr(learned.held_out, field.name)
    target = np.full(len(sample), model.working_worst)
    target[rows] = learned.target
    return LearnedOutcomes(model, model.assemble(unseen, odds.held_out), target, learned.scores)


def other_rows(sample: Sample, is_worst: Mask) -> Mask:
    """The records that the model of the other outcomes learns from."""
    rows: Mask = ~is_worst | (sample.took[~is_worst].sum(axis=0) < RECORDS_FOR_THE_OTHERS)[sample.taken]
    return rows


def likelihood_scores(task: Task, learned: LearnedScores, flat: Likelihood, flat_name: str) -> Iterator[CandidateScore]:
    """For each option the model's held-out log-loss, after that of one score for all its patients."""
    losses = learned.likelihood.losses(task.sample.own(learned.held_out))
    for option, rows, contrast in zip(task.modelled.values(), task.sample.took.T, learned.contrasts, strict=True):
        own, score = flat.take(rows).profiled(np.zeros(rows.sum())), partial(CandidateScore, purpose="outcome")
        yield score(option=option, candidate=flat_name, log_loss=own.losses(np.full(rows.sum(), own.start)).mean())
        loss, settings = losses[rows].mean(), f"difference={contrast}"
        yield score(option=option, candidate=learned.baseline, settings=settings, log_loss=loss).chosen()
