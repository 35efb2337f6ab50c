"""The two populations of the paper's Section 4."""

from pathlib import Path
from statistics import NormalDist

import numpy as np
import pandas as pd

from robustpol._core import InputError
from robustpol._experiments.simulations.population import Population, assign, sigmoid, two_options

BLOOD_PRESSURE_RANGE = (-30.0, 30.0)

IHDP_COVARIATES = (
    *("bw", "b.head", "preterm", "birth.o", "nnhealth", "momage", "sex", "twin", "b.marr", "mom.lths", "mom.hs"),
    *("mom.scoll", "cig", "first", "booze", "drugs", "work.dur", "prenatal", "ark", "ein", "har", "mia", "pen"),
    *("tex", "was"),
)


def treatment_probability(features: pd.DataFrame) -> np.ndarray:
    """The propensity of treatment. It rises with age, as the paper's results need; its printed formula falls."""
    age = features["age"].to_numpy()
    return np.where(features["sex"] == "female", 0.95 * sigmoid((age - 20) / 6), 0.20 * sigmoid((age - 45) / 2))


def blood_pressure(rng: np.random.Generator, count: int) -> Population:
    is_female = rng.random(count) < 0.5
    age = rng.normal(np.where(is_female, 30, 45), 5)
    features = pd.DataFrame({"age": age, "sex": np.where(is_female, "female", "male")})
    costs = rng.normal(np.column_stack([age - 46, age - 45]), [20, 0.2]).clip(*BLOOD_PRESSURE_RANGE)
    return assign(features, two_options(treatment_probability(features)), costs, rng)


def read_ihdp(path: Path) -> tuple[pd.DataFrame, np.ndarray]:
    """The standardised covariates and the real decisions, from a file in the layout of ihdp_npci_1.csv."""
    try:
        table = np.loadtxt(path, delimiter=",", encoding="utf-8-sig", ndmin=2)
    except ValueError:
        table = np.empty((0, 0))
    if table.shape != (747, 30) or not np.isin(table[:, 0], (0, 1)).all() or not np.isfinite(table).all():
        raise InputError(
            f"{path} is not the IHDP file. Give ihdp_npci_1.csv: 747 comma-separated rows and no header, "
            "with the treatment, four outcome columns and then 25 covariates."
        )
    covariates = pd.DataFrame(table[:, 5:], columns=list(IHDP_COVARIATES))
    return (covariates - covariates.mean()) / covariates.std(ddof=0), table[:, 0].astype(np.intp)


def ihdp(
    covariates: pd.DataFrame,
    taken: np.ndarray,
    rng: np.random.Generator,
    spreads: tuple[float, float],
    alpha: float,
    effect: float = -2.0,
) -> Population:
    """Costs by the paper's equation, with treatment changing the mean cost of the treated by ``effect``."""
    beta = rng.choice([0, 0.1, 0.2, 0.3, 0.4], covariates.shape[1], p=[0.6, 0.1, 0.1, 0.1, 0.1])
    untreated, treated = -np.exp((covariates.to_numpy() + 0.5) @ beta), -covariates.to_numpy() @ beta
    means = np.column_stack([untreated, treated - (treated - untreated)[taken == 1].mean() + effect])
    quantiles = means + NormalDist().inv_cdf(1 - alpha) * np.array(spreads)
    return Population(
        covariates, two_options(np.full(len(taken), taken.mean())), taken, rng.normal(means, spreads), quantiles
    )
