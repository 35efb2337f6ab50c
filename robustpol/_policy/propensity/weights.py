"""Chooses and fits the weight model.

Within a kind of density, the held-out likelihood of the features picks components and covariance. That
likelihood cannot be compared between representations, so the kinds compete on the held-out likelihood of the
decisions, with the plain option shares as the baseline. Where that cannot tell two apart, one whose lowest
propensities the records contradict gives way.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.linear_model import LogisticRegression

from robustpol._core import Floats, Ints, Mask, WeightSettings
from robustpol._policy.encoding.encoder import Encoded
from robustpol._policy.graphs.parts import Part, Parts, fit_each
from robustpol._policy.propensity.densities import Shape, fit_autoencoder, fit_density, fit_pca, search_shapes
from robustpol._policy.propensity.folds import early_stopped_search, out_of_fold, selection_rows
from robustpol._policy.propensity.specs import (
    CandidateScore,
    Classifier,
    Generative,
    LearnedPropensity,
    Shares,
    WeightModel,
    log_softmax,
)

# From the most regularised to the least.
LOGISTIC_C = (0.01, 0.1, 1.0, 10.0, 100.0, 10_000.0)
BOOSTED_TREES = (6, 15, 40, 100, 250)

# A small history needs the fewest trees, or the plain shares would win over a real but non-linear confounder. A large
# one is not worth trying with fewer than one tree for this many records.
RECORDS_FOR_A_TREE, MOST_SKIPPED_TREES = 200, 15

# A density that predicts decisions this many nats worse than the plain shares is not tried with more components, and
# never stands in for a better model.
FAR_BEHIND = 0.02

# Two models' held-out losses are told apart from this many standard errors of their difference.
Z_THRESHOLD = 2.0

Fit = Callable[[Encoded, Ints, Parts], WeightModel]

# The lowest propensities are contradicted if they add up to this much more than five times the option's count there.
UNMET_EXPECTATION = 3.0

# Only those well below the option's share are tested: a model with many features fits its own records so
# closely that its lowest propensities have few takers even where overlap is good.
TESTED_OF_SHARE = 0.25


@dataclass(frozen=True)
class _Trial:
    """A candidate's fit, with each record's held-out log-propensities, and its decision's log-loss."""

    fit: Fit
    score: CandidateScore
    log_held_out: Floats
    losses: Floats
    is_contradicted: bool

    def keeps_up_with(self, best: "_Trial") -> bool:
        excess = self.losses - best.losses
        return bool(excess.mean() <= Z_THRESHOLD * excess.std() / np.sqrt(len(excess)))

    def is_far_behind(self, baseline: "_Trial") -> bool:
        return self.decision_loss() > baseline.decision_loss() + FAR_BEHIND

    def decision_loss(self) -> float:
        return self.score.decision_log_loss or 0.0

    def feature_loss(self) -> float:
        return -(self.score.feature_log_likelihood or 0.0)


@dataclass(frozen=True)
class LearnedWeights:
    """The propensity model, with the ``held_out`` propensities of the ``rows`` that had a fold."""

    propensity: LearnedPropensity
    rows: Ints
    held_out: Floats
    scores: list[CandidateScore]


def learn_weights(
    features: Encoded,
    taken: Ints,
    is_usable: Mask,
    settings: WeightSettings,
    parts: Parts,
    seed: int,
    sites: Ints | None = None,
) -> LearnedWeights:
    """Choose and fit the propensity model of the usable options. ``taken`` indexes ``is_usable``."""
    modelled = np.flatnonzero(is_usable)
    shares = np.bincount(taken, minlength=len(is_usable)) / max(len(taken), 1)
    model: WeightModel = Shares(log_shares=())
    scores, rows, held_out = [], np.empty(0, dtype=np.intp), np.empty((0, len(is_usable)))
    if len(modelled):
        used = np.flatnonzero(is_usable[taken])
        features, taken = features.take(used), np.searchsorted(modelled, taken[used])
        rows = selection_rows(taken)
        own_sites = None if sites is None else sites[used[rows]]
        winner, trials = _Contest(features.take(rows), taken[rows], settings, seed, own_sites).run()
        model = winner.fit(features, taken, parts)
        scores = [trial.score.chosen() if trial is winner else trial.score for trial in trials]
        rows, held_out = used[rows], np.tile(shares, (len(rows), 1))
        held_out[:, modelled] = np.exp(winner.log_held_out) * shares[modelled].sum()
    propensity = LearnedPropensity(model=model, modelled=tuple(modelled.tolist()), shares=tuple(shares))
    return LearnedWeights(propensity, rows, held_out, scores)


@dataclass(frozen=True)
class _Contest:
    features: Encoded
    taken: Ints
    settings: WeightSettings
    seed: int
    sites: Ints | None

    def run(self) -> tuple[_Trial, list[_Trial]]:
        """The winner and all trials. The baseline is always scored, so that a forced model can be checked."""
        baseline = self._attempt("shares", "", _fit_shares)
        trials, finalists = [baseline], []
        # The last candidate takes longest, so it starts first.
        attempts = fit_each("fit-weights", partial(self._try, baseline), self._candidates()[::-1], len(self.taken))
        for tried in reversed(attempts):
            is_density = tried[0].score.feature_log_likelihood is not None
            finalists.append(min(tried, key=_Trial.feature_loss if is_density else _Trial.decision_loss))
            trials += tried
        if self.settings.candidate == "auto" or not finalists:
            finalists.insert(0, baseline)
        best, *others = sorted(finalists, key=_Trial.decision_loss)
        # The shares have no low propensities to contradict, which is no merit. Nor is it one to err so wildly on a few
        # records that no difference in loss can be told.
        rivals = (
            trial
            for trial in others
            if trial is not baseline and trial.keeps_up_with(best) and not trial.is_far_behind(baseline)
        )
        return next((trial for trial in (best, *rivals) if not trial.is_contradicted), best), trials

    def _candidates(self) -> list[str]:
        width = self.features.design.shape[1]
        if self.settings.candidate == "shares" or not width or not self.taken.any():
            return []
        if self.settings.candidate != "auto":
            return [self.settings.candidate]
        # Without categories the stratified model is the mixture, and few columns need no reduction.
        stratified = ["stratified"] if self.features.sizes else []
        reduced = ["pca", "autoencoder"] if width > self.settings.dimensions else []
        return ["mixture", *stratified, *reduced, "logistic", "boosted"]

    def _try(self, baseline: _Trial, candidate: str) -> list[_Trial]:
        if candidate in ("logistic", "boosted"):
            return self._try_classifiers(candidate)
        return self._try_densities(candidate, baseline)

    def _try_classifiers(self, candidate: str) -> list[_Trial]:
        estimators: dict[str, Any]
        if candidate == "logistic":
            estimators = {f"C={c:g}": LogisticRegression(C=c, max_iter=300) for c in LOGISTIC_C}
        else:
            estimators = {
                f"trees={trees}": HistGradientBoostingClassifier(
                    max_iter=trees,
                    learning_rate=0.15,
                    max_depth=3,
                    l2_regularization=60 / trees,
                    early_stopping=False,
                    random_state=self.seed,
                )
                for trees in BOOSTED_TREES
                if trees >= min(len(self.taken) / RECORDS_FOR_A_TREE, MOST_SKIPPED_TREES)
            }

        def attempt(settings: str) -> _Trial:
            return self._attempt(candidate, settings, partial(_fit_classifier, estimators[settings]))

        return early_stopped_search(estimators, attempt, _Trial.decision_loss)

    def _try_densities(self, candidate: str, baseline: _Trial) -> list[_Trial]:
        # The encoder sees no decisions, so one fit serves every fold, and they share a representation.
        design, dimensions = self.features.design, self.settings.dimensions
        encoder, width = None, self.features.numeric.shape[1]
        if candidate == "pca":
            encoder = Part(fit_pca(design, dimensions), "transform")
        elif candidate == "autoencoder":
            encoder = Part(fit_autoencoder(design, dimensions, self.seed), "predict")
        if encoder:
            width = encoder(design[:1]).shape[1]

        def attempt(shape: Shape) -> _Trial:
            return self._attempt(candidate, str(shape), partial(_fit_generative, shape, encoder, self.seed))

        def is_hopeless(trial: _Trial) -> bool:
            return self.settings.candidate == "auto" and trial.is_far_behind(baseline)

        fixed = (self.settings.components, self.settings.covariance)
        cells = len(self.features.cells) if candidate == "stratified" else 0
        return search_shapes(attempt, _Trial.feature_loss, width, cells, *fixed, is_hopeless)

    def _attempt(self, candidate: str, settings: str, fit: Fit) -> _Trial:
        def held_out_log_likelihoods(training: Mask, held_out: Mask) -> Floats:
            """A column for each option and, from a density, one for the features."""
            parts = Parts()
            model = fit(self.features.take(training), self.taken[training], parts)
            features, own = self.features.take(held_out), (np.arange(held_out.sum()), self.taken[held_out])
            if not isinstance(model, Generative):
                return model.log_propensity(features, parts)
            likelihood = model.log_likelihood(features, parts)
            return np.column_stack([log_softmax(likelihood + model.log_shares), likelihood[own]])

        held_out = out_of_fold(self.taken, held_out_log_likelihoods, self.sites)
        of_options, of_features = np.hsplit(held_out, [self.taken.max() + 1])
        losses = -of_options[np.arange(len(self.taken)), self.taken]
        score = CandidateScore(
            purpose="weights",
            candidate=candidate,
            settings=settings,
            decision_log_loss=abs(losses.mean()),
            feature_log_likelihood=of_features.mean() if of_features.size else None,
        )
        levels = [contradicted_below(column, self.taken == k) for k, column in enumerate(np.exp(of_options).T)]
        return _Trial(fit, score, of_options, losses, is_contradicted=any(levels))


def _fit_shares(features: Encoded, taken: Ints, parts: Parts) -> Shares:
    return Shares(log_shares=tuple(np.log(np.bincount(taken) / len(taken))))


def _fit_classifier(estimator: Any, features: Encoded, taken: Ints, parts: Parts) -> Classifier:
    fitted = clone(estimator).fit(features.design, taken)
    return Classifier(graph=parts.add("propensity", fitted, "decision_function"))


def _fit_generative(
    shape: Shape, encoder: Part | None, seed: int, features: Encoded, taken: Ints, parts: Parts
) -> Generative:
    log_shares = _fit_shares(features, taken, parts).log_shares
    name = None
    if encoder:
        name = parts.add("encoder", encoder.estimator, encoder.method)
        features = features.recoded(encoder(features.design))
    densities = [fit_density(features.take(taken == k), shape, parts, seed) for k in range(len(log_shares))]
    return Generative(log_shares=log_shares, densities=tuple(densities), encoder=name)


def contradicted_below(propensity: Floats, is_taken: Mask) -> float:
    """The level below which the records contradict one option's propensities, or 0 if they nowhere do.

    Log-loss hardly notices 5% in place of 1%, yet it makes a weight five times too small.
    """
    levels, level_of = np.unique(propensity, return_inverse=True)
    expected, actual = np.cumsum(np.bincount(level_of, propensity)), np.cumsum(np.bincount(level_of, is_taken))
    is_tested = levels < TESTED_OF_SHARE * is_taken.sum() / max(len(is_taken), 1)
    contradicted = np.flatnonzero((expected >= 5 * actual + UNMET_EXPECTATION) & is_tested)
    return float(np.append(levels, 1.0)[contradicted[-1] + 1]) if len(contradicted) else 0.0
