"""Fits everything that is fixed before calibration."""

from dataclasses import dataclass, replace

import numpy as np

from robustpol._arrays import Floats, Mask
from robustpol._history.records import History
from robustpol._kinds import kind_of
from robustpol._messages import counted
from robustpol._models.encoding import Coded, Encoder
from robustpol._models.parts import Parts, fitting
from robustpol._models.scores import CandidateScore
from robustpol._models.support import learn_support
from robustpol._models.weights import learn_weights
from robustpol._scoring.blueprint import Blueprint
from robustpol._scoring.on_policy import OnPolicyRule
from robustpol._scoring.paper import PaperRule
from robustpol._settings.policy import PolicySettings
from robustpol._training.advising import learn_adviser
from robustpol._training.regions import support_floors, with_thresholds

# The share of records that on-policy fits on, at these sizes of history and linearly between. In a small
# history calibration is what limits who can get a recommendation, so it takes more.
HISTORY_SIZES, FITTING_SHARES = (300, 600), (1 / 3, 1 / 2)


@dataclass(frozen=True)
class Draft:
    """A model whose graphs are still scikit-learn estimators. ``exclusions`` says why an option is left out.

    ``held_out_propensity`` is by fitting record and option, and NaN where the weight model was not held out.
    """

    history: History
    blueprint: Blueprint
    parts: Parts
    candidates: tuple[CandidateScore, ...]
    exclusions: tuple[str | None, ...]
    held_out_propensity: Floats

    @property
    def fitting_part(self) -> History:
        return self.history.take(_fits(self.history, self.blueprint.settings))

    @property
    def calibration_part(self) -> History:
        """``paper`` fits and calibrates on all the records."""
        is_split = self.blueprint.settings.method == "on-policy"
        return self.history.take(~_fits(self.history, self.blueprint.settings)) if is_split else self.history


def train(history: History, settings: PolicySettings) -> Draft:
    return learn_policy(learn_features(history, settings))


def learn_features(history: History, settings: PolicySettings) -> Draft:
    """The models that see no outcome. They are all that the limits of ``paper`` need."""
    records = history.take(_fits(history, settings))
    encoder = Encoder.fit(records.features)
    encoded, parts = encoder.encode(records.features), Parts()
    exclusions = find_exclusions(history, settings)
    is_usable = np.array([reason is None for reason in exclusions])
    with fitting():
        support, candidates = learn_support(encoded, parts, settings.seed)
        propensity, held_out = None, np.full((len(records), len(is_usable)), np.nan)
        if history.propensity is None:
            weights = learn_weights(encoded, records.taken, is_usable, settings.weights, parts, settings.seed)
            propensity, held_out, candidates = weights.propensity, weights.held_out, weights.scores + candidates
    blueprint = Blueprint(
        settings=settings,
        features=history.schema,
        options=history.options,
        encoder=encoder,
        propensity=propensity,
        support=support,
        rule=PaperRule(is_usable=tuple(is_usable.tolist())),
    )
    return Draft(history, blueprint, parts, tuple(candidates), exclusions, held_out)


def learn_policy(draft: Draft) -> Draft:
    """Add the outcome model, and the policy that follows from it."""
    blueprint, records, parts = draft.blueprint, draft.fitting_part, Parts(draft.parts)
    settings, rule = blueprint.settings, blueprint.rule
    is_boosted = any(score.is_chosen and score.candidate == "boosted" for score in draft.candidates)
    with fitting():
        batch = blueprint.evaluate(records.features, records.propensity, parts)
        floors = (0.0,) * len(records.options)
        if blueprint.propensity:
            floors = support_floors(batch.propensity, records.taken, is_boosted)
        modelled = [k for k, reason in enumerate(draft.exclusions) if reason is None]
        propensity = np.where(np.isnan(draft.held_out_propensity), batch.propensity, draft.held_out_propensity)
        adviser, censoring, candidates = None, None, draft.candidates
        if modelled:
            adviser, censoring, scores = learn_adviser(records, batch, propensity, modelled, floors, settings, parts)
            candidates += tuple(scores)
        if settings.method == "paper":
            rule = rule.model_copy(update={"adviser": adviser})
        else:
            name = settings.group
            group = Coded.one_code_each(name, draft.history.features[name]) if name else None
            limiter = kind_of(settings).limiter(records.observed, settings)
            rule = OnPolicyRule(
                adviser=adviser, floors=floors, group=group, thresholds=(), limiter=limiter, censoring=censoring
            )
            rule = with_thresholds(rule, batch, settings, (len(draft.history) - len(records)) / max(len(records), 1))
    blueprint = blueprint.model_copy(update={"rule": rule})
    return replace(draft, blueprint=blueprint, parts=parts, candidates=candidates)


def _fits(history: History, settings: PolicySettings) -> Mask:
    share = np.interp(len(history), HISTORY_SIZES, FITTING_SHARES) if settings.method == "on-policy" else 1
    return history.draw < share


def find_exclusions(history: History, settings: PolicySettings) -> tuple[str | None, ...]:
    needed = max(settings.min_option_records, settings.records_for_a_limit)
    reasons: list[str | None] = []
    for total, fitted in zip(history.counts(), history.take(_fits(history, settings)).counts(), strict=True):
        reason = f"it has {counted(total, 'record')} and needs {needed}"
        if settings.method == "on-policy":
            reason += f" in the part used for fitting, which got {fitted}"
        reasons.append(reason if fitted < needed else None)
    return tuple(reasons)
