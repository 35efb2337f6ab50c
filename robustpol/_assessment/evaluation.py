"""Sets the learned policy beside past practice and simpler rules, on records that it was not fitted on."""

import math
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from statistics import NormalDist
from typing import Literal

import numpy as np

from robustpol._assessment.aipw import AipwEstimator, AipwTerms, Comparison, difference
from robustpol._assessment.confounding import robustness
from robustpol._assessment.controls import control_results
from robustpol._assessment.harm import judge_harm, judge_others
from robustpol._assessment.others import other_values
from robustpol._assessment.replay import replay
from robustpol._assessment.rule_effects import rule_effects
from robustpol._assessment.schema import Evaluation, Gate, Power, Sensitivity, Subgroup
from robustpol._assessment.subgroups import policy_tree, subgroup_rows
from robustpol._core import Ints, Mask, PolicySettings, cores
from robustpol._policy import (
    Answers,
    Batch,
    History,
    Model,
    PolicyValue,
    Status,
    TrainedModel,
    finish,
    fitting,
    train,
    tuned_ridge,
)

SAMPLE_RECORDS = 20_000
MIN_RECORDS = 50
MIN_SUBGROUP_RECORDS = 200
GAMMAS = (1.0, 1.25, 1.5, 2.0, 3.0)

# A simpler rule is applied only where its option had this propensity; a few records would decide the rest.
BASELINE_PROPENSITY = 0.02

# A gain of this many half-widths of its 95% interval is shown 4 times in 5.
DETECTABLE = 1 + NormalDist().inv_cdf(0.8) / NormalDist().inv_cdf(0.975)

# A history that would have to grow further than this has shown next to no difference, and no count is given.
MOST_GROWTH = 100


def evaluate(trained: TrainedModel, model: Model, live: Model | None = None) -> Evaluation | None:
    """The evaluation, or None if too few records are held out. The ``live`` model's advice is tested for harm too."""
    settings = model.blueprint.settings
    if settings.method == "paper":
        # That method fits on every record, so a twin that is fitted on a part of them stands in for it.
        trained = train(trained.history, settings.model_copy(update={"method": "on-policy"}))
    records, fitted = trained.calibration_part.head(SAMPLE_RECORDS), trained.fitting_part.head(SAMPLE_RECORDS)
    if records.has_outcome.sum() < MIN_RECORDS or all(trained.exclusions):
        return None
    if settings.method == "paper":
        model = finish(train(trained.fitting_part, settings))
    # The figures are NumPy's work, which threads can share. Each is computed by one, so the cores change no digit.
    with fitting(), ThreadPoolExecutor(cores()) as pool:
        return _evaluate(trained, model, live, records, fitted, pool)


def live_harms(comparison: Comparison, live: Model, settings: PolicySettings) -> tuple[Gate, ...]:
    """The gates on harm that another model's advice fails on the comparison's records."""
    estimator = comparison.estimator
    if not (found := replay(live, estimator.records)):
        return ()
    past = comparison.value("past practice", np.full(len(found.choice), -1), terms=comparison.past_terms)
    gates = [judge_harm(comparison.value("learned", found.choice), past, settings)]
    gates += judge_others(other_values(estimator, estimator.applicable(found.choice), settings))
    return tuple(gate for gate in gates if not gate.is_passed)


def _evaluate(
    trained: TrainedModel, model: Model, live: Model | None, records: History, fitted: History, pool: Executor
) -> Evaluation:
    settings, batch = model.blueprint.settings, model.blueprint.review(records, model.graphs)
    answers = model.answer(batch)
    tree = pool.submit(policy_tree, records, trained.blueprint.encoder, answers.choice)
    sensitivity = pool.submit(_sensitivity, model, batch)
    comparison = Comparison(AipwEstimator.of(trained, records, fitted), settings.sign)
    estimator, value = comparison.estimator, comparison.value
    applied = estimator.applicable(answers.choice)
    learned_terms = estimator.terms(applied)
    learned = value("learned", answers.choice, terms=learned_terms)
    harms = pool.submit(live_harms, comparison, live, settings) if live else None
    hidden = None
    if learned.verdict == "gain":
        hidden = pool.submit(robustness, estimator, applied, learned_terms, comparison.past.tails)

    def where_common(choice: Ints) -> Ints:
        return np.where(estimator.propensity[np.arange(len(choice)), choice] >= BASELINE_PROPENSITY, choice, -1)

    subgroups = pool.map(partial(_subgroup, comparison, learned_terms, answers), subgroup_rows(records, settings.group))
    simpler = [
        value("past practice", np.full(len(records), -1), terms=comparison.past_terms),
        value("mean-optimal", where_common(_mean_optimal(estimator))),
        *(
            value("always", where_common(np.full(len(records), k)), option)
            for k, option in enumerate(records.options)
            if not trained.exclusions[k]
        ),
    ]
    is_graded = answers.is_clear.any() or answers.close.any()
    return Evaluation(
        others=tuple(other_values(estimator, applied, settings)),
        rules=tuple(rule_effects(trained, model, estimator)),
        controls=tuple(control_results(trained, estimator)),
        records=len(records),
        recommended=_counts(answers.choice, len(records.options)),
        levels=tuple(settings.sign * comparison.levels),
        policies=(learned, *simpler),
        subgroups=tuple(subgroups),
        tree=tree.result(),
        sensitivity=sensitivity.result(),
        clear=_counts(answers.choice[answers.is_clear], len(records.options)) if is_graded else None,
        withheld=int((answers.status == Status.close_call).sum()),
        power=power(learned, len(trained.history) if len(records) < SAMPLE_RECORDS else None, estimator.has_tail),
        robustness=hidden.result() if hidden else None,
        live_harms=harms.result() if harms else (),
        no_option=int(np.sum(answers.status == Status.no_option)),
        worst=None if records.worst_cost is None else settings.sign * records.worst_cost + 0.0,
    )


def _mean_optimal(estimator: AipwEstimator) -> Ints:
    seen, new = estimator.fitted, estimator.held_out.design
    means = np.full((len(new), len(seen.records.options)), np.inf)
    for option in np.flatnonzero(estimator.plan.is_modelled):
        rows = (seen.records.taken == option) & (seen.ipcw > 0)
        if rows.sum() > 1:
            design, cost, weights = seen.design[rows], seen.records.cost[rows], seen.ipcw[rows]
            line = tuned_ridge().fit(design, cost, weights) if new.shape[1] else None
            means[:, option] = line.predict(new) if line else np.average(cost, weights=weights)
    choice: Ints = means.argmin(axis=1)
    return choice


def _subgroup(comparison: Comparison, terms: AipwTerms, answers: Answers, found: tuple[str, str, Mask]) -> Subgroup:
    (feature, label, rows), estimator, sign, change = found, comparison.estimator, comparison.sign, None
    if rows.sum() >= MIN_SUBGROUP_RECORDS:
        own, before = (estimator.summarise(each, rows).tails for each in (terms, comparison.past_terms))
        change = difference(own, before, sign)
    records, ipcw, limit = estimator.records, estimator.held_out.ipcw, answers.chosen_limit
    followed = np.flatnonzero(rows & (answers.choice == records.taken) & (ipcw > 0) & np.isfinite(limit))
    is_beyond = records.cost[followed] > sign * limit[followed]
    weights = ipcw[followed] / np.maximum(estimator.propensity[followed, records.taken[followed]], 1e-9)
    return Subgroup(
        feature=feature,
        label=label,
        records=int(rows.sum()),
        recommended=_counts(answers.choice[rows], len(records.options)),
        followed=len(followed),
        beyond=int(is_beyond.sum()),
        share_beyond=float(np.average(is_beyond, weights=weights)) if len(followed) else None,
        tail_difference=change,
    )


def _sensitivity(model: Model, batch: Batch) -> tuple[Sensitivity, ...]:
    """The same recommendations, calibrated for each gamma."""
    settings = model.blueprint.settings
    rows = []
    for gamma in sorted({*GAMMAS, settings.gamma}) if settings.method == "on-policy" else []:
        blueprint = model.blueprint.model_copy(update={"settings": settings.model_copy(update={"gamma": gamma})})
        answers = replace(model, blueprint=blueprint).answer(batch)
        limits = settings.sign * answers.chosen_limit[~np.isin(answers.status, (Status.close_call, Status.no_option))]
        limits = np.nan_to_num(limits, nan=np.inf, posinf=np.inf)
        median = np.sort(limits)[len(limits) // 2] if len(limits) else np.inf
        limit = settings.sign * median if np.isfinite(median) else None
        rows.append(Sensitivity(gamma=gamma, answered=int(np.isfinite(limits).sum()), median_limit=limit))
    return tuple(rows)


def _counts(choice: Ints, options: int) -> tuple[int, ...]:
    return tuple(np.bincount(choice[choice >= 0], minlength=options).tolist())


def power(learned: PolicyValue, records: int | None, has_tail: bool) -> Power | None:
    """The smallest detectable gain: in the tail, or in the mean where tails tie.

    ``records`` is the history's size, or None if more would not be evaluated.
    """
    tail = learned.tail_difference
    by_tail = has_tail and tail.estimate != 0 and tail.high > tail.low
    measure: Literal["tail", "mean"] = "tail" if by_tail else "mean"
    change = tail if by_tail else learned.mean_difference
    smallest = DETECTABLE * (change.high - change.low) / 2
    if not learned.applied or not smallest:
        return None
    more = None
    if records and change.verdict(1) == "no evidence" and smallest < abs(change.estimate) * MOST_GROWTH**0.5:
        more = int(float(f"{max(math.ceil(records * ((smallest / change.estimate) ** 2 - 1)), records):.2g}"))
    return Power(measure=measure, smallest_gain=smallest, more_records=more)
