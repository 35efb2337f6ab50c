"""The advice on the data of the 2016 Atlantic Causal Inference Conference, whose true means are known."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from robustpol._core import InputError, Ints, Mask
from robustpol._experiments.fits import fit_once
from robustpol._experiments.measures import Measurement, exceedance, summarise
from robustpol._experiments.runner import MonteCarlo, Results
from robustpol._experiments.simulations.population import Population, two_options
from robustpol._policy import Model, OnPolicyPlan

HISTORY_SHARE = 0.75
CREDIT = "Data: Atlantic Causal Inference Conference 2016 (Dorie et al. 2019)."


def reproduce(data: Path, monte_carlo: MonteCarlo) -> Results:
    rows = [row for rows in monte_carlo.repeat("ACIC 2016", partial(_run, read(data))) for row in rows]
    tables = {"overall": summarise(rows, ["patients"]), "by-data-set": summarise(rows, ["data set", "patients"])}
    return Results(tables, credit=CREDIT)


def read(features: Path) -> dict[str, Population]:
    """Two populations for each file of outcomes beside x.csv: one where lower is better, and one where higher is."""
    populations = {}
    try:
        table = pd.read_csv(features)
        for path in sorted(features.parent.glob("zymu_*.csv")):
            truth = pd.read_csv(path, usecols=["z", "y0", "y1", "mu0", "mu1"]).set_axis(table.index)
            costs, means, taken = (truth[columns].to_numpy() for columns in (["y0", "y1"], ["mu0", "mu1"], "z"))
            lower = Population(table, two_options(np.full(len(table), taken.mean())), taken, costs, standing=means)
            populations[f"{path.stem}, lower"] = lower
            populations[f"{path.stem}, higher"] = replace(lower, costs=-costs, standing=-means)
    except ValueError:
        populations = {}
    if not populations:
        raise InputError(
            f"{features} is not the ACIC 2016 file. Give x.csv, from a folder that also holds zymu_1.csv and so on, "
            "each with as many rows and the columns z, y0, y1, mu0 and mu1."
        )
    return populations


def split(everyone: Population, rng: np.random.Generator) -> tuple[Population, Population]:
    past, new = np.split(rng.permutation(len(everyone)), [round(HISTORY_SHARE * len(everyone))])
    return everyone.take(past), everyone.take(new)


def gain_won(patients: Population, choice: Ints, among: Mask) -> float:
    """The share won of the possible fall in the true mean cost. No choice counts as past practice."""
    assert patients.standing is not None
    means = replace(patients, costs=patients.standing)
    past = means.observed[among]
    return float((past - means.cost_of(choice)[among]).sum() / (past - means.costs.min(axis=1)[among]).sum())


def subsets(model: Model, patients: Population) -> dict[str, Mask]:
    """Masks of all patients, and of those with overlap. In some data sets many were never treated."""
    blueprint, plan = model.blueprint, model.blueprint.plan
    assert isinstance(plan, OnPolicyPlan)
    batch = blueprint.evaluate(blueprint.features.conform(patients.features)[0], None, model.graphs)
    has_both = np.isfinite(plan.conformal_inputs(batch, blueprint.settings).quantile).all(axis=1)
    return {"all": np.ones(len(patients), dtype=bool), "both options on record": np.asarray(has_both)}


def _run(populations: dict[str, Population], rng: np.random.Generator) -> list[Measurement]:
    rows = []
    for name, everyone in populations.items():
        past, new = split(everyone, rng)
        model = fit_once(past)
        answers = model.score(new.features)
        for patients, among in subsets(model, new).items():
            row = {"data set": name, "patients": patients} | exceedance(new, answers, among)
            gain = {"gain": gain_won(new, answers.choice, among), "possible_gain": 1.0}
            rows.append(row | gain | {"share_of_patients": among.mean()})
    return rows
