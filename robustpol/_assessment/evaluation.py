"""Sets the learned policy beside past practice and simpler rules, by each record's out-of-fold advice."""

from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from statistics import NormalDist
from typing import Literal

import numpy as np

from robustpol._assessment.aipw import AipwEstimator, Comparison
from robustpol._assessment.breakdown import advice_counts, site_results, subgroup_result
from robustpol._assessment.confounding import robustness
from robustpol._assessment.controls import control_results
from robustpol._assessment.harm import judge_harm, judge_others
from robustpol._assessment.others import other_values
from robustpol._assessment.replay import replay
from robustpol._assessment.risks import RiskAccuracy, risk_accuracy
from robustpol._assessment.rollout.planning import plan_pilot
from robustpol._assessment.rule_effects import rule_effects
from robustpol._assessment.schema import SAMPLE_RECORDS, Evaluation, Gate, Power, Sensitivity
from robustpol._assessment.subgroups import policy_tree, subgroup_rows
from robustpol._assessment.tailoring import tailoring
from robustpol._core import Floats, Ints, Mask, PolicySettings, cores
from robustpol._policy import (
    Batch,
    Model,
    PolicyValue,
    Status,
    TrainedModel,
    fitting,
    kind_of,
    out_of_fold,
    train,
    tuned_ridge,
)

MIN_RECORDS = 50
GAMMAS = (1.0, 1.25, 1.5, 2.0, 3.0)


# A gain of this many half-widths of its 95% interval is shown 4 times in 5.
DETECTABLE = 1 + NormalDist().inv_cdf(0.8) / NormalDist().inv_cdf(0.975)


def evaluate(trained: TrainedModel, model: Model, live: Model | None = None) -> Evaluation | None:
    """The evaluation, or None if the records are too few. The ``live`` model's advice is tested for harm too."""
    if trained.history.has_outcome.sum() < MIN_RECORDS or all(trained.exclusions):
        return None
    settings, batch = model.blueprint.settings, trained.review(trained.judged_rows(SAMPLE_RECORDS), model.graphs)
    if settings.method == "paper":
        # That method has no plan to estimate with, so a twin supplies one.
        trained = train(trained.history, settings.model_copy(update={"method": "on-policy", "calibration": "cross"}))
    # The figures are NumPy's work, which threads can share. Each is computed by one, so the cores change no digit.
    with fitting(), ThreadPoolExecutor(cores()) as pool:
        return _evaluate(trained, model, live, batch, pool)


def live_harms(comparison: Comparison, live: Model, settings: PolicySettings) -> tuple[Gate, ...]:
    """The gates on harm that another model's advice fails on the comparison's records."""
    estimator = comparison.estimator
    if not (found := replay(live, estimator.records)):
        return ()
    past = comparison.value("past practice", np.full(len(found.choice), -1), terms=comparison.past_terms)
    gates = [judge_harm(comparison.value("learned", found.choice), past, settings)]
    gates += judge_others(other_values(estimator, estimator.applicable(found.choice), settings))
    return tuple(gate for gate in gates if not gate.is_passed)


def _evaluate(trained: TrainedModel, model: Model, live: Model | None, batch: Batch, pool: Executor) -> Evaluation:
    settings, answers = model.blueprint.settings, model.answer(batch)
    sensitivity = pool.submit(_sensitivity, model, batch)
    comparison = Comparison(AipwEstimator.of(trained), settings.sign)
    estimator, value, records = comparison.estimator, comparison.value, comparison.estimator.records
    # The tree describes the advice that is really given, and judges nothing.
    tree = pool.submit(policy_tree, records, trained.blueprint.encoder, model.replay(records).choice)
    applied = estimator.applicable(answers.choice)
    learned_terms = estimator.terms(applied)
    learned = value("learned", answers.choice, terms=learned_terms, widening=estimator.widening(applied))
    harms = pool.submit(live_harms, comparison, live, settings) if live else None
    hidden = None
    if learned.verdict == "gain":
        in_tail = learned.tail_difference.verdict(settings.sign) == "gain"
        judge, past = replace(estimator, has_tail=estimator.has_tail and in_tail), comparison.past
        hidden = pool.submit(robustness, judge, applied, learned_terms, past.tails if in_tail else past.means)

    subgroups = pool.map(
        partial(subgroup_result, comparison, learned_terms, answers), subgroup_rows(records, settings.group)
    )
    always = {
        k: value("always", estimator.where_common(np.full(len(records), k)), option)
        for k, option in enumerate(records.options)
        if not trained.exclusions[k]
    }
    best = min(always, key=lambda k: (settings.sign * always[k].tail, settings.sign * always[k].mean))
    tailored = pool.submit(tailoring, comparison, applied, learned_terms, best)
    simpler = [
        value("past practice", np.full(len(records), -1), terms=comparison.past_terms),
        value("mean-optimal", estimator.where_common(_mean_optimal(estimator))),
        *always.values(),
    ]
    is_graded = answers.is_clear.any() or answers.close.any()
    return Evaluation(
        others=tuple(other_values(estimator, applied, settings)),
        rules=tuple(rule_effects(trained, model, estimator)),
        controls=tuple(control_results(trained, estimator)),
        records=len(records),
        recommended=advice_counts(answers.choice, len(records.options)),
        levels=tuple(settings.sign * comparison.levels),
        policies=(learned, *simpler),
        subgroups=tuple(subgroups),
        pilot=plan_pilot(comparison, learned_terms, learned, answers),
        sites=tuple(site_results(model, batch, comparison, learned_terms, answers)),
        tree=tree.result(),
        sensitivity=sensitivity.result(),
        clear=advice_counts(answers.choice[answers.is_clear], len(records.options)) if is_graded else None,
        withheld=int((answers.status == Status.close_call).sum()),
        power=power(learned, len(trained.history), estimator.has_tail),
        tailoring=tailored.result(),
        risks=_risk_accuracy(estimator, batch.as_it_was, settings),
        robustness=hidden.result() if hidden else None,
        live_harms=harms.result() if harms else (),
        no_option=int(np.sum(answers.status == Status.no_option)),
        worst=None if records.worst_cost is None else settings.sign * records.worst_cost + 0.0,
    )


def _risk_accuracy(estimator: AipwEstimator, batch: Batch, settings: PolicySettings) -> RiskAccuracy | None:
    """That of each record's risk under the option that it took."""
    adviser, prediction, records = estimator.plan.adviser, estimator.held_out.inputs.prediction, estimator.records
    if not adviser or not prediction or not (risks := adviser.risks(prediction, batch)):
        return None
    happened = kind_of(settings).endpoint(records.observed).values
    return risk_accuracy(risks[0][np.arange(len(records)), records.taken], happened, estimator.held_out.ipcw)


def _mean_optimal(estimator: AipwEstimator) -> Ints:
    design, ipcw, records = estimator.held_out.design, estimator.held_out.ipcw, estimator.records

    def means(is_training: Mask, is_held_out: Mask) -> Floats:
        found = np.full((is_held_out.sum(), len(records.options)), np.inf)
        for option in np.flatnonzero(estimator.plan.is_modelled):
            if (rows := is_training & (records.taken == option) & (ipcw > 0)).sum() > 1:
                line = tuned_ridge().fit(design[rows], records.cost[rows], ipcw[rows]) if design.shape[1] else None
                found[:, option] = (
                    line.predict(design[is_held_out]) if line else np.average(records.cost[rows], weights=ipcw[rows])
                )
        return found

    choice: Ints = out_of_fold(np.zeros(len(records), dtype=np.intp), means).argmin(axis=1)
    return choice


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


def power(learned: PolicyValue, records: int, has_tail: bool) -> Power | None:
    """The smallest gain that a history of so many ``records`` detects: in the tail, or in the mean where tails tie."""
    tail = learned.tail_difference
    by_tail = has_tail and tail.estimate != 0 and tail.high > tail.low
    measure: Literal["tail", "mean"] = "tail" if by_tail else "mean"
    change = tail if by_tail else learned.mean_difference
    smallest = DETECTABLE * (change.high - change.low) / 2
    if not learned.applied or not smallest:
        return None
    more = None
    if change.estimate and change.verdict(1) == "no evidence":
        more = int(float(f"{max(records * ((smallest / change.estimate) ** 2 - 1), records):.2g}"))
        more = more if records + more <= SAMPLE_RECORDS else None
    return Power(measure=measure, smallest_gain=smallest, more_records=more)
