"""Fits everything that is fixed before calibration."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from robustpol._core import CalibrationMethod, Ints, PolicySettings, WeightSettings, counted
from robustpol._policy.encoding.dates import DateScaler
from robustpol._policy.encoding.encoder import Coded, Encoded, Encoder
from robustpol._policy.graphs.parts import Parts, fitting
from robustpol._policy.history.records import History, calibration_method, fits
from robustpol._policy.kinds import kind_of
from robustpol._policy.propensity.specs import CandidateScore, Graphs, LearnedPropensity
from robustpol._policy.propensity.support import learn_support
from robustpol._policy.propensity.weights import learn_weights
from robustpol._policy.scoring.blueprint import Blueprint, Window
from robustpol._policy.scoring.on_policy import OnPolicyPlan
from robustpol._policy.scoring.paper import PaperPlan
from robustpol._policy.scoring.plan import Batch
from robustpol._policy.scoring.quantiles import QuantileLimiter
from robustpol._policy.training.advising import learn_adviser
from robustpol._policy.training.categories import learn_target_encodings
from robustpol._policy.training.held_out import HeldOut, Patch
from robustpol._policy.training.informing import learn_others
from robustpol._policy.training.pricing import with_prices
from robustpol._policy.training.recency import recent_part
from robustpol._policy.training.regions import support_floors, with_thresholds

# Prices are set on at most this many records, and the options' floors and regions on this many.
PRICING_RECORDS, PLANNING_RECORDS = 20_000, 200_000

# With fewer records lost to follow-up, or fewer kept, all are taken to be as likely to be lost.
RECORDS_FOR_RETENTION = 10

# A line through evenly spread records errs at its end with this many times the variance of their mean, beyond that.
TREND_VARIANCE = 3.0

# The luckier of two equal options looks this many standard errors better than it is: 1 / √π.
OPTIMISM = 0.56


@dataclass(frozen=True)
class TrainedModel:
    """A model whose graphs are still scikit-learn estimators. ``exclusions`` says why an option is left out.

    With a ``window``, ``history`` holds only its part of the ``whole``. Rows are positions in ``history``.
    """

    history: History
    blueprint: Blueprint
    parts: Parts
    candidates: tuple[CandidateScore, ...]
    exclusions: tuple[str | None, ...]
    held_out: HeldOut
    whole: History
    window: Window | None

    @property
    def calibration(self) -> CalibrationMethod:
        return calibration_method(self.history, self.blueprint.settings)

    @property
    def fitting_rows(self) -> Ints:
        return np.flatnonzero(fits(self.history, self.blueprint.settings))

    @property
    def calibration_rows(self) -> Ints:
        """The records that set the limits: all, unless the history is split."""
        return np.flatnonzero(~fits(self.history, self.blueprint.settings) | (self.calibration == "cross"))

    @property
    def fitting_part(self) -> History:
        return self.history.take(self.fitting_rows)

    @property
    def calibration_part(self) -> History:
        return self.history.take(self.calibration_rows)

    def judged_rows(self, most: int) -> Ints:
        """The records to judge the model on: all, or a sample that begins with any that it never saw."""
        return np.sort(np.argsort(fits(self.history, self.blueprint.settings), kind="stable")[:most])

    def with_plan(self, plan: PaperPlan | OnPolicyPlan) -> "TrainedModel":
        return replace(self, blueprint=self.blueprint.model_copy(update={"plan": plan}))

    def review(self, rows: Ints, graphs: Graphs | None = None) -> Batch:
        """The batch of past records, in which each is described by fits that did not see it."""
        return self.held_out.review(self.blueprint, self.history, rows, self.parts if graphs is None else graphs)


def train(history: History, settings: PolicySettings) -> TrainedModel:
    return learn_policy(learn_features(history, settings))


def learn_features(history: History, settings: PolicySettings) -> TrainedModel:
    """The models of the features and the decisions. They are all that the limits of ``paper`` need."""
    whole, (history, window) = history, recent_part(history, settings)
    rows = np.flatnonzero(fits(history, settings))
    records = history.take(rows)
    date_scaler = None if records.days is None else DateScaler.fit(records.days)
    time = date_scaler.encode(records.days) if date_scaler and records.days is not None else None
    encoder = Encoder.fit(records.features)
    encoded, parts = encoder.encode(records.features), Parts()
    exclusions = find_exclusions(history, settings)
    is_usable = np.array([reason is None for reason in exclusions])
    with fitting():
        support, candidates, log_density = learn_support(encoded, parts, settings.seed)
        encodings, target_scores = learn_target_encodings(encoder, encoded, records, time, settings)
        encoded, held_out = encoded.with_numbers(time, target_scores), HeldOut(Patch(rows, target_scores), log_density)
        propensity = None
        if history.propensity is None:
            weights = learn_weights(
                encoded, records.taken, is_usable, settings.weights, parts, settings.seed, records.fold_sites
            )
            propensity, candidates = weights.propensity, weights.scores + candidates
            held_out = replace(held_out, propensity=Patch(rows[weights.rows], weights.held_out))
        retention, scores = _learn_retention(encoded, records, settings, parts)
    blueprint = Blueprint(
        settings=settings,
        features=history.schema,
        options=history.options,
        encoder=encoder,
        propensity=propensity,
        support=support,
        plan=PaperPlan(is_usable=tuple(is_usable.tolist())),
        has_rules=history.allowed is not None,
        clock=date_scaler,
        retention=retention,
        target_encodings=encodings,
    )
    return TrainedModel(history, blueprint, parts, (*candidates, *scores), exclusions, held_out, whole, window)


def learn_policy(trained: TrainedModel) -> TrainedModel:
    """Add the outcome model, and the policy that follows from it."""
    trained = replace(trained, parts=Parts(trained.parts))
    blueprint, rows, records = trained.blueprint, trained.fitting_rows, trained.fitting_part
    settings, plan = blueprint.settings, blueprint.plan
    with fitting():
        floors, adviser, censoring, site_variance = _support_floors(trained), None, None, 0.0
        if modelled := [k for k, reason in enumerate(trained.exclusions) if reason is None]:
            batch = trained.review(rows).as_it_was
            advice = learn_adviser(records, batch, modelled, floors, blueprint, trained.parts)
            held_out = trained.held_out.with_outcomes(rows[advice.rows], advice.held_out, advice.censoring_scores)
            others = tuple(learn_others(records, batch, blueprint, trained.parts))
            trained = replace(
                trained,
                held_out=held_out,
                candidates=(*trained.candidates, *advice.scores),
                blueprint=blueprint.model_copy(update={"others": others}),
            )
            adviser, censoring, site_variance = advice.adviser, advice.censoring, advice.site_variance
        if settings.method == "paper":
            return trained.with_plan(plan.model_copy(update={"adviser": adviser}))
        name = settings.group
        group = Coded.one_code_each(name, trained.history.features[name]) if name else None
        limiter = (
            kind_of(settings).limiter(records.observed, settings).model_copy(update={"site_variance": site_variance})
        )
        if blueprint.date_scaler:
            limiter = limiter.model_copy(update={"trend_variance": TREND_VARIANCE / records.has_outcome.sum(initial=1)})
        if trained.calibration == "cross" and isinstance(limiter, QuantileLimiter) and len(modelled) > 1:
            limiter = limiter.model_copy(update={"optimism": OPTIMISM})
        trained = trained.with_plan(
            OnPolicyPlan(
                adviser=adviser, floors=floors, group=group, thresholds=(), limiter=limiter, censoring=censoring
            )
        )
        return trained.with_plan(with_regions(trained))


def with_regions(trained: TrainedModel) -> OnPolicyPlan:
    """The model's plan, with thresholds and prices for the rules and caps.

    Prices need no outcome, so the features of all records serve, which keeps the caps more closely.
    """
    blueprint, settings, price = trained.blueprint, trained.blueprint.settings, None
    plan, rows = blueprint.plan, trained.fitting_rows[:PLANNING_RECORDS]
    assert isinstance(plan, OnPolicyPlan)
    if settings.max_share and plan.adviser:
        everyone = blueprint.review(trained.history.head(PRICING_RECORDS), trained.parts)
        caps = np.array([settings.max_share.get(option, 1.0) for option in blueprint.options])
        price = partial(with_prices, everyone, plan.conformal_inputs(everyone, settings), caps, settings)
    unpriced, ratio = plan.model_copy(update={"rationing": None}), len(trained.calibration_rows) / max(len(rows), 1)
    return with_thresholds(unpriced, trained.review(rows), settings, ratio, price)


def _support_floors(trained: TrainedModel) -> tuple[float, ...]:
    """The floors go by the finished weight model, since that is what a new case meets."""
    if not trained.blueprint.propensity:
        return (0.0,) * len(trained.history.options)
    rows, scored = trained.fitting_rows[:PLANNING_RECORDS], replace(trained.held_out, propensity=None, prediction=None)
    batch = scored.review(trained.blueprint, trained.history, rows, trained.parts).as_it_was
    is_boosted = any(s.is_chosen and (s.purpose, s.candidate) == ("weights", "boosted") for s in trained.candidates)
    return support_floors(batch.propensity, trained.history.taken[rows], is_boosted)


def _learn_retention(
    encoded: Encoded, records: History, settings: PolicySettings, parts: Parts
) -> tuple[LearnedPropensity | None, list[CandidateScore]]:
    """Model who has an outcome, from the features and the option. The candidates for the weights compete again."""
    if records.is_lost is None or not records.is_lost.any():
        return None, []
    is_lost, features = records.is_lost.astype(np.intp), encoded.with_option(records.taken, len(records.options))
    is_usable = np.bincount(is_lost) >= RECORDS_FOR_RETENTION
    learned = learn_weights(features, is_lost, is_usable, WeightSettings(), parts, settings.seed, records.fold_sites)
    return learned.propensity, [score.model_copy(update={"purpose": "follow-up"}) for score in learned.scores]


def find_exclusions(history: History, settings: PolicySettings) -> tuple[str | None, ...]:
    needed = max(settings.min_option_records, settings.records_for_a_limit)
    reasons: list[str | None] = []
    parts = history, history.take(fits(history, settings))
    for total, fitted in zip(*(part.with_outcomes().counts() for part in parts), strict=True):
        reason = f"it has {counted(total, 'record' if history.days is None else 'recent record')} and needs {needed}"
        if calibration_method(history, settings) == "split":
            reason += f" in the part used for fitting, which got {fitted}"
        reasons.append(reason if fitted < needed else None)
    return tuple(reasons)
