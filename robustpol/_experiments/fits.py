"""The ways in which the experiments fit a policy."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.linear_model import LinearRegression

from robustpol._assessment import Evaluation, evaluate
from robustpol._core import Ints, OtherOutcome, PolicySettings
from robustpol._experiments.simulations.population import Population
from robustpol._policy import (
    Answers,
    History,
    Model,
    RobustPolicy,
    TrainedModel,
    build_model,
    find_exclusions,
    finish,
    learn_features,
    learn_policy,
    prepare_history,
    train,
)


class Fitter:
    """A fitter of several policies on one set of patients and decisions, with other outcomes, alpha or gamma.

    The weight and support models depend on none of those, so they are fitted once. Each record is its own
    patient, which keeps the split independent of the outcomes. ``paper`` goes without its outcome model, which
    changes no limit and no choice where costs do not tie.
    """

    def __init__(self, is_known: bool = False, **params: Any) -> None:
        self._is_known, self._params = is_known, params
        self._shared: TrainedModel | None = None

    def fit(self, past: Population, **changes: Any) -> Model:
        records = past.records | {"propensity": self._propensity(past), "patient": np.arange(len(past))}
        history, settings = prepare(records, self._params | changes)
        if self._shared is None or self._shared.exclusions != find_exclusions(history, settings):
            self._shared = learn_features(history, settings)
        blueprint = self._shared.blueprint.model_copy(update={"settings": settings})
        trained = replace(self._shared, history=history, whole=history, blueprint=blueprint)
        return finish(learn_policy(trained) if settings.method == "on-policy" else trained)

    def answer(self, past: Population, new: Population, **changes: Any) -> Answers:
        return self.fit(past, **changes).score(new.features, self._propensity(new))

    def _propensity(self, patients: Population) -> pd.DataFrame | None:
        return pd.DataFrame(patients.propensity) if self._is_known else None


def prepare(
    records: dict[str, Any], params: dict[str, Any], other_outcomes: tuple[OtherOutcome, ...] = ()
) -> tuple[History, PolicySettings]:
    """The history and settings of ``RobustPolicy(**params).fit(**records)``, with a study's other outcomes."""
    settings = RobustPolicy(**params)._settings(has_worst="worst" in records, has_competing="competing" in records)
    settings = settings.model_copy(update={"other_outcomes": other_outcomes})
    return prepare_history(settings, **records), settings


def fit_once(past: Population, **params: Any) -> Model:
    """The model that ``RobustPolicy.fit`` gives, without its warnings."""
    return build_model(*prepare(past.records, params))


def fit_and_evaluate(history: History, settings: PolicySettings) -> tuple[Model, Evaluation]:
    trained = train(history, settings)
    model = finish(trained)
    evaluation = evaluate(trained, model)
    assert evaluation
    return model, evaluation


def mean_optimal(past: Population, features: pd.DataFrame) -> Ints:
    """The paper's baseline: the option with the lowest mean cost by least squares."""
    design = pd.get_dummies(pd.concat([past.features, features]), drop_first=True).to_numpy(dtype=np.float64)
    old, new = design[: len(past)], design[len(past) :]
    means = [
        LinearRegression().fit(old[past.taken == option], past.observed[past.taken == option]).predict(new)
        for option in range(past.costs.shape[1])
    ]
    choice: Ints = np.argmin(means, axis=0)
    return choice
