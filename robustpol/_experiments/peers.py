"""The methods that robustpol is compared with. It does not depend on EconML, whose forest runs only if installed."""

from importlib import import_module
from importlib.util import find_spec

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
from sklearn.linear_model import LassoCV

from robustpol._core import Floats, Ints
from robustpol._experiments.simulations.population import Population


def has_forest() -> bool:
    return find_spec("econml") is not None


def forest(past: Population, features: pd.DataFrame) -> Ints:
    """The option with the lowest estimated mean cost, learned from all the records with boosted nuisance models."""
    old, new = _designs(past, features)
    model = import_module("econml.dml").CausalForestDML(
        model_y=HistGradientBoostingRegressor(random_state=0),
        model_t=HistGradientBoostingClassifier(random_state=0),
        discrete_treatment=True,
        n_jobs=1,
        random_state=0,
    )
    effects = model.fit(past.observed, past.taken, X=old).const_marginal_effect(new).reshape(len(new), -1)
    choice: Ints = np.pad(effects, ((0, 0), (1, 0))).argmin(axis=1)
    return choice


def lasso(past: Population, features: pd.DataFrame) -> Ints:
    """The same by one cross-validated lasso on the standardised features, the options and their products."""
    (old, new), options = _designs(past, features), past.costs.shape[1]
    centre, unit = old.mean(axis=0), old.std(axis=0) + 1e-9

    def columns(design: Floats, taken: Ints) -> Floats:
        scaled, took = (design - centre) / unit, (np.eye(options)[taken] - 1 / options)[:, options == 2 :]
        return np.hstack([scaled, took, *(scaled * own[:, None] for own in took.T)])

    model = LassoCV(cv=5, alphas=30, eps=0.01).fit(columns(old, past.taken), past.observed)
    choice: Ints = np.argmin([model.predict(columns(new, np.full(len(new), k))) for k in range(options)], axis=0)
    return choice


def _designs(past: Population, features: pd.DataFrame) -> tuple[Floats, Floats]:
    design = pd.get_dummies(pd.concat([past.features, features])).to_numpy(dtype=np.float64)
    return design[: len(past)], design[len(past) :]
