"""The experiment on small histories: the share of the possible gain won, against a causal forest and a lasso."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from robustpol._experiments import peers
from robustpol._experiments.fits import fit_once, prepare
from robustpol._experiments.measures import Measurement, exceedance, gains, name_of, summarise
from robustpol._experiments.practice import Draw as PracticeDraw
from robustpol._experiments.runner import MonteCarlo, Results
from robustpol._experiments.simulations.population import Draw, Population
from robustpol._experiments.simulations.practice import MEAN_FOLLOW_UP, SETTINGS
from robustpol._experiments.simulations.published import BENCHMARKS
from robustpol._experiments.simulations.times import HORIZON
from robustpol._experiments.simulations.wards import WARDS
from robustpol._policy import Answers, build_model

TEST_PATIENTS, WARD_RECORDS = 5_000, 1_000


def reproduce(monte_carlo: MonteCarlo) -> Results:
    sizes = ((500, 1.0), (2_000, 0.4))
    published = monte_carlo.measure(run, [(draw, records, share) for records, share in sizes for draw in BENCHMARKS])
    wards = monte_carlo.measure(run_ward, [(draw, kind, 0.3) for kind in SETTINGS for draw in WARDS])
    tables = {
        "published": summarise(published, ["records", "population"]),
        "wards": summarise(wards, ["kind", "population"]),
    }
    return Results(tables | {f"{name}-mean": _means(table) for name, table in tables.items()})


def run(draw: Draw, records: int, rng: np.random.Generator, has_peers: bool = True) -> Measurement:
    rng = rng.spawn(len(BENCHMARKS))[BENCHMARKS.index(draw)]
    past, new = draw(rng, records), draw(rng, TEST_PATIENTS)
    answers = fit_once(past).score(new.features)
    row = {"records": records, "population": name_of(draw)} | _judge(new, answers) | exceedance(new, answers)
    return row | (_peers(past, new) if has_peers else {})


def run_ward(draw: PracticeDraw, kind: str, rng: np.random.Generator) -> Measurement:
    rng = rng.spawn(len(WARDS))[WARDS.index(draw)]
    practice, new = draw(rng, WARD_RECORDS, False), draw(rng, TEST_PATIENTS, True).patients(kind, rng)
    records = practice.records(kind, rng)
    answers = build_model(*prepare(records, SETTINGS[kind])).score(new.features)
    row = {"kind": kind, "population": name_of(draw)} | _judge(new, answers)
    row |= exceedance(new, answers, sign=-1 if kind == "time" else 1) | ({"beyond": np.nan} if kind == "event" else {})
    costs = np.broadcast_to(_peers_costs(kind, records)[:, None], practice.propensity.shape)
    return row | _peers(replace(practice.patients(kind, rng), costs=costs), new)


def _peers_costs(kind: str, records: dict[str, Any]) -> Any:
    """The peers cannot take a censored time. They get Leurgans's unbiased stand-in, from the true law of censoring."""
    outcome = np.asarray(records["outcome"], dtype=np.float64)
    return -MEAN_FOLLOW_UP * np.expm1(np.minimum(outcome, HORIZON) / MEAN_FOLLOW_UP) if kind == "time" else outcome


def _judge(new: Population, answers: Answers) -> Measurement:
    row = gains(new, answers.choice)
    return row | {"worse_than_past": float(row["gain"] < 0)}


def _peers(past: Population, new: Population) -> Measurement:
    methods = {"lasso": peers.lasso} | ({"forest": peers.forest} if peers.has_forest() else {})
    return {f"{name}_gain": gains(new, choose(past, new.features))["gain"] for name, choose in methods.items()}


def _means(table: pd.DataFrame) -> pd.DataFrame:
    """The populations' plain mean, since their costs have no common unit."""
    by, figures = table.columns[0], [name for name in table if f"{name}_se" in table]
    groups = table.groupby(by, sort=False)
    variances = table[[f"{name}_se" for name in figures]].pow(2).groupby(table[by], sort=False).mean()
    errors = variances.div(groups.size(), axis=0).pow(0.5)
    return pd.concat([groups["runs"].sum(), groups[figures].mean(), errors], axis=1).reset_index()
