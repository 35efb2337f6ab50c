"""EconML's causal forest, as a rival. robustpol does not depend on it, and compares only where it is installed."""

from importlib import import_module
from importlib.util import find_spec

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor

from robustpol._core import Ints
from robustpol._experiments.simulations.population import Population


def is_installed() -> bool:
    return find_spec("econml") is not None


def choose(past: Population, features: pd.DataFrame) -> Ints:
    """The option with the lowest estimated mean cost, learned from all the records with boosted nuisance models."""
    design = pd.get_dummies(pd.concat([past.features, features])).to_numpy(dtype=np.float64)
    old, new = design[: len(past)], design[len(past) :]
    forest = import_module("econml.dml").CausalForestDML(
        model_y=HistGradientBoostingRegressor(random_state=0),
        model_t=HistGradientBoostingClassifier(random_state=0),
        discrete_treatment=True,
        n_jobs=1,
        random_state=0,
    )
    effects = forest.fit(past.observed, past.taken, X=old).const_marginal_effect(new).reshape(len(new), -1)
    choice: Ints = np.pad(effects, ((0, 0), (1, 0))).argmin(axis=1)
    return choice
