"""The experiment on seeds: how much of the advice, and of its labels, differs between two fits of one history."""

from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from robustpol._core import InputError
from robustpol._experiments.fits import prepare
from robustpol._experiments.measures import Measurement, summarise
from robustpol._experiments.runner import MonteCarlo, Results
from robustpol._experiments.simulations.subgroups import one_point_trial
from robustpol._policy import build_model

TRIAL_RECORDS, MOST_CASES, SEEDS = 20_000, 5_000, 3
CREDIT = "Data: SUPPORT (Connors et al. 1996), and AIDS Clinical Trials Group 175 (Hammer et al. 1996)."

_RHC = ["age", "aps1", "meanbp1", "pafi1", "crea1", "alb1", "surv2md1", "sex", "cat1", "ca", "dnr1"]
_ACTG = ["age", "wtkg", "karnof", "cd40", "cd80", "preanti", "gender", "race", "symptom", "hemo", "drugs"]


def reproduce(data: Path, monte_carlo: MonteCarlo) -> Results:
    try:
        rhc, actg = pd.read_csv(data), pd.read_csv(data.with_name("ACTG175.txt"), sep=" ")
        deaths = {"features": rhc[_RHC], "decision": rhc["swang1"], "outcome": rhc["dth30"] == "Yes"}
        counts = {"features": actg[_ACTG], "decision": actg["arms"], "outcome": actg["cd420"]}
    except (OSError, ValueError, KeyError):
        raise InputError("This experiment needs rhc.csv as its data, with ACTG175.txt in the same folder.") from None
    real: list[tuple[str, dict[str, Any], dict[str, Any], float]] = [
        ("RHC", deaths, {"outcome_kind": "event"}, 0.4),
        ("ACTG175", counts, {"lower_is_better": False}, 0.4),
    ]
    rows = monte_carlo.measure(compare, real) + monte_carlo.repeat("trials", simulated)
    return Results({"seeds": summarise(rows, ["history"])}, credit=CREDIT)


def simulated(rng: np.random.Generator) -> Measurement:
    return compare(
        "a benefit of one point", one_point_trial(rng, TRIAL_RECORDS).records, {"outcome_kind": "event"}, rng
    )


def compare(name: str, records: dict[str, Any], params: dict[str, Any], rng: np.random.Generator) -> Measurement:
    models = (
        build_model(*prepare(records, params | {"random_state": seed})) for seed in rng.integers(2**31, size=SEEDS)
    )
    answers = [model.score(records["features"][:MOST_CASES]) for model in models]
    return {
        "history": name,
        "advice_differs": np.mean([one.choice != other.choice for one, other in combinations(answers, 2)]),
        "label_differs": np.mean([one.is_clear != other.is_clear for one, other in combinations(answers, 2)]),
        "told_clear": np.mean([own.is_clear for own in answers]),
    }
