"""A sensitivity analysis of what the paper leaves open in its IHDP study, with misses counted in three ways."""

from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from robustpol._core import Floats, Ints
from robustpol._experiments.fits import Fitter
from robustpol._experiments.ihdp import CREDIT, HISTORY, PAPERS_WEIGHTS
from robustpol._experiments.measures import ALPHA, Measurement, counts, summarise
from robustpol._experiments.runner import MonteCarlo, Results
from robustpol._experiments.simulations.paper_studies import ihdp, read_ihdp
from robustpol._experiments.simulations.population import Population
from robustpol._policy import weighted_mean_limit, weighted_quantile


@dataclass(frozen=True)
class _Setting:
    """One variant of the study. ``weights`` None stands for the trial's own, which are constant."""

    weights: dict[str, Any] | None = field(default_factory=lambda: PAPERS_WEIGHTS)
    spreads: tuple[float, float] = (1.0, 1.0)
    effect: float = -2.0


_SETTINGS = {
    "as in the study": _Setting(),
    "diagonal covariances": _Setting(PAPERS_WEIGHTS | {"covariance": "diag"}),
    "a linear encoder": _Setting(PAPERS_WEIGHTS | {"candidate": "pca"}),
    "the trial's true weights": _Setting(None),
    "σ0=5": _Setting(spreads=(5.0, 1.0)),
    "σ1=5": _Setting(spreads=(1.0, 5.0)),
    "σ0=5 as a variance": _Setting(spreads=(5**0.5, 1.0)),
    "σ1=5 as a variance": _Setting(spreads=(1.0, 5**0.5)),
    "Hill's effect of 4": _Setting(effect=-4.0),
    "treatment raises the cost by 2": _Setting(effect=2.0),
}


def reproduce(data: Path, monte_carlo: MonteCarlo) -> Results:
    runs = monte_carlo.repeat("IHDP settings", partial(_run, *read_ihdp(data)))
    return Results({"settings": summarise([row for run in runs for row in run], ["setting", "miss"])}, credit=CREDIT)


def _run(covariates: pd.DataFrame, taken: Ints, rng: np.random.Generator) -> list[Measurement]:
    order, outcome_seed = rng.permutation(len(taken)), rng.integers(2**32)
    propensities: dict[str, Floats] = {}
    rows = []
    for name, setting in _SETTINGS.items():
        outcomes = np.random.default_rng(outcome_seed)
        everyone = ihdp(covariates, taken, outcomes, setting.spreads, ALPHA, setting.effect).take(order)
        if (key := str(setting.weights)) not in propensities:
            propensities[key] = _propensity(everyone, setting.weights)
        rows += [row | {"setting": name} for row in _misses(everyone, 1 / np.maximum(propensities[key], 1e-12))]
    return rows


def _propensity(everyone: Population, weights: dict[str, Any] | None) -> Floats:
    if weights is None:
        return everyone.propensity
    model = Fitter(method="paper", weights=weights).fit(everyone.take(np.arange(HISTORY)))
    features = model.blueprint.features.conform(everyone.features)[0]
    return model.blueprint.evaluate(features, None, model.graphs).propensity


def _misses(everyone: Population, weights: Floats) -> list[Measurement]:
    past, new = everyone.take(np.arange(HISTORY)), everyone.take(np.arange(HISTORY, len(everyone)))

    def limits(method: Any, sign: float) -> Floats:
        took = past.taken == np.arange(2)[:, None]
        own = (
            method(sign * past.observed[took[k]], weights[:HISTORY][took[k], k], weights[HISTORY:, k], ALPHA)
            for k in (0, 1)
        )
        found: Floats = sign * np.column_stack(list(own))
        return found

    def count(miss: str, upper: Floats, lower: Floats | None = None) -> Measurement:
        rows = np.flatnonzero(np.isfinite(upper).any(axis=1))
        own = rows, upper[rows].argmin(axis=1)
        is_missed = (new.costs[own] > upper[own]) | (lower is not None and new.costs[own] < lower[own])
        return {"miss": miss, **counts(len(new), is_missed, upper[own])}

    upper = limits(weighted_mean_limit, 1)
    return [
        count("above the limit", upper),
        count("outside the interval", upper, limits(weighted_mean_limit, -1)),
        count("above a limit from signed scores", limits(weighted_quantile, 1)),
    ]
