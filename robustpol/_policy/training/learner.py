"""Fits everything that is fixed before calibration."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from robustpol._core import Floats, PolicySettings, WeightSettings, counted
from robustpol._policy.encoding.dates import DateScaler
from robustpol._policy.encoding.encoder import Coded, Encoded, Encoder
from robustpol._policy.graphs.parts import Parts, fitting
from robustpol._policy.history.records import History, fits
from robustpol._policy.kinds import kind_of
from robustpol._policy.propensity.specs import CandidateScore, LearnedPropensity
from robustpol._policy.propensity.support import learn_support
from robustpol._policy.propensity.weights import learn_weights
from robustpol._policy.scoring.blueprint import Blueprint, Window
from robustpol._policy.scoring.on_policy import OnPolicyPlan
from robustpol._policy.scoring.paper import PaperPlan
from robustpol._policy.scoring.plan import Batch
from robustpol._policy.training.advising import learn_adviser
from robustpol._policy.training.pricing import with_prices
from robustpol._policy.training.recency import recent_part
from robustpol._policy.training.regions import support_floors, with_thresholds

# Prices are set on at most this many records.
PRICING_RECORDS = 20_000

# With fewer records lost to follow-up, or fewer kept, all are taken to be as likely to be lost.
RECORDS_FOR_RETENTION = 10

# A line through evenly spread records errs at its end with this many times the variance of their mean, beyond that.
TREND_VARIANCE = 3.0


@dataclass(frozen=True)
class TrainedModel:
    """A model whose graphs are still scikit-learn estimators. ``exclusions`` says why an option is left out.

    ``held_out_propensity`` is by fitting record and option, and NaN where the weight model was not held out.
    With a ``window``, ``history`` holds only its part of the ``whole``.
    """

    history: History
    blueprint: Blueprint
    parts: Parts
    candidates: tuple[CandidateScore, ...]
    exclusions: tuple[str | None, ...]
    held_out_propensity: Floats
    whole: History
    window: Window | None

    @property
    def fitting_part(self) -> History:
        return self.history.take(fits(self.history, self.blueprint.settings))

    @property
    def calibration_part(self) -> History:
        """The records that set the limits. ``paper`` fits and calibrates on all."""
        is_split = self.blueprint.settings.method == "on-policy"
        return self.history.take(~fits(self.history, self.blueprint.settings)) if is_split else self.history


def train(history: History, settings: PolicySettings) -> TrainedModel:
    return learn_policy(learn_features(history, settings))


def learn_features(history: History, settings: PolicySettings) -> TrainedModel:
    """The models that see no outcome. They are all that the limits of ``paper`` need."""
    whole, (history, window) = history, recent_part(history, settings)
    records = history.take(fits(history, settings))
    date_scaler = None if records.days is None else DateScaler.fit(records.days)
    encoder = Encoder.fit(records.features)
    encoded, parts = encoder.encode(records.features), Parts()
    exclusions = find_exclusions(history, settings)
    is_usable = np.array([reason is None for reason in exclusions])
    with fitting():
        support, candidates = learn_support(encoded, parts, settings.seed)
        if date_scaler and records.days is not None:
            encoded = encoded.with_time(date_scaler.encode(records.days))
        propensity, held_out = None, np.full((len(records), len(is_usable)), np.nan)
        if history.propensity is None:
            weights = learn_weights(encoded, records.taken, is_usable, settings.weights, parts, settings.seed)
            propensity, held_out, candidates = weights.propensity, weights.held_out, weights.scores + candidates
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
    )
    return TrainedModel(history, blueprint, parts, (*candidates, *scores), exclusions, held_out, whole, window)


def learn_policy(trained: TrainedModel) -> TrainedModel:
    """Add the outcome model, and the policy that follows from it."""
    blueprint, records, parts = trained.blueprint, trained.fitting_part, Parts(trained.parts)
    settings, plan = blueprint.settings, blueprint.plan
    is_boosted = any(s.is_chosen and (s.purpose, s.candidate) == ("weights", "boosted") for s in trained.candidates)
    with fitting():
        today = blueprint.review(records, parts)
        batch = today.as_it_was
        floors = (0.0,) * len(records.options)
        if blueprint.propensity:
            floors = support_floors(batch.propensity, records.taken, is_boosted)
        modelled = [k for k, reason in enumerate(trained.exclusions) if reason is None]
        propensity = np.where(np.isnan(trained.held_out_propensity), batch.propensity, trained.held_out_propensity)
        adviser, censoring, candidates = None, None, trained.candidates
        if modelled:
            adviser, censoring, scores = learn_adviser(records, batch, propensity, modelled, floors, blueprint, parts)
            candidates += tuple(scores)
        if settings.method == "paper":
            plan = plan.model_copy(update={"adviser": adviser})
        else:
            name = settings.group
            group = Coded.one_code_each(name, trained.history.features[name]) if name else None
            limiter = kind_of(settings).limiter(records.observed, settings)
            if blueprint.date_scaler:
                limiter = limiter.model_copy(
                    update={"trend_variance": TREND_VARIANCE / records.has_outcome.sum(initial=1)}
                )
            plan = OnPolicyPlan(
                adviser=adviser, floors=floors, group=group, thresholds=(), limiter=limiter, censoring=censoring
            )
            plan = with_regions(replace(trained, parts=parts), plan, today)
    blueprint = blueprint.model_copy(update={"plan": plan})
    return replace(trained, blueprint=blueprint, parts=parts, candidates=candidates)


def with_regions(trained: TrainedModel, plan: OnPolicyPlan, batch: Batch | None = None) -> OnPolicyPlan:
    """The plan with thresholds and prices for the rules and caps. ``batch`` is that of the fitting part.

    Prices need no outcome, so the features of all records serve, which keeps the caps more closely.
    """
    blueprint, settings = trained.blueprint, trained.blueprint.settings
    batch, price = batch or blueprint.review(trained.fitting_part, trained.parts), None
    if settings.max_share and plan.adviser:
        everyone = blueprint.review(trained.history.head(PRICING_RECORDS), trained.parts)
        caps = np.array([settings.max_share.get(option, 1.0) for option in blueprint.options])
        price = partial(with_prices, everyone, plan.conformal_inputs(everyone, settings), caps, settings)
    fitted = len(batch.encoded)
    unpriced = plan.model_copy(update={"rationing": None})
    return with_thresholds(unpriced, batch, settings, (len(trained.history) - fitted) / max(fitted, 1), price)


def _learn_retention(
    encoded: Encoded, records: History, settings: PolicySettings, parts: Parts
) -> tuple[LearnedPropensity | None, list[CandidateScore]]:
    """Model who has an outcome, from the features and the option. The candidates for the weights compete again."""
    if records.is_lost is None or not records.is_lost.any():
        return None, []
    is_lost, features = records.is_lost.astype(np.intp), encoded.with_option(records.taken, len(records.options))
    is_usable = np.bincount(is_lost) >= RECORDS_FOR_RETENTION
    learned = learn_weights(features, is_lost, is_usable, WeightSettings(), parts, settings.seed)
    return learned.propensity, [score.model_copy(update={"purpose": "follow-up"}) for score in learned.scores]


def find_exclusions(history: History, settings: PolicySettings) -> tuple[str | None, ...]:
    needed = max(settings.min_option_records, settings.records_for_a_limit)
    reasons: list[str | None] = []
    parts = history, history.take(fits(history, settings))
    for total, fitted in zip(*(part.with_outcomes().counts() for part in parts), strict=True):
        reason = f"it has {counted(total, 'record' if history.days is None else 'recent record')} and needs {needed}"
        if settings.method == "on-policy":
            reason += f" in the part used for fitting, which got {fitted}"
        reasons.append(reason if fitted < needed else None)
    return tuple(reasons)
