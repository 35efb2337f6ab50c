"""The limit on real outcomes, in the ACTG 175 trial.

Arms were drawn at random, so the test patients who happened to get the recommended arm are a fair sample of
all who were recommended it.
"""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from robustpol._core import InputError
from robustpol._experiments.measures import ALPHA, Measurement, counts, summarise
from robustpol._experiments.runner import MonteCarlo, Results
from robustpol._experiments.trial_outcomes import ACTG_175, HISTORY_SHARE
from robustpol._policy import RobustPolicy

# The arm that did best in the trial as a whole.
BEST_ARM = int(ACTG_175.best)


def reproduce(data: Path, monte_carlo: MonteCarlo) -> Results:
    trial = _read(data)
    runs = monte_carlo.repeat("ACTG 175", partial(_run, trial))
    policies = summarise([row for rows, _ in runs for row in rows], ["policy"]).filter(regex="^(?!answered)")
    return Results(
        {"policies": policies, "against-arm-1": _against_best_arm(trial, [advised for _, advised in runs])},
        credit="Data: AIDS Clinical Trials Group 175 (Hammer et al. 1996). The splits share their patients, so "
        "the first table's errors cover the splitting and not the sampling of the trial.",
    )


def _read(path: Path) -> pd.DataFrame:
    try:
        trial = pd.read_csv(path, sep=r"\s+", usecols=[*ACTG_175.features, "arms", "cd420"])
    except ValueError:
        raise InputError(
            f"{path} is not the ACTG 175 file. Give ACTG175.txt, space-separated with its header."
        ) from None
    return trial.astype(dict.fromkeys(ACTG_175.categorical.split(), str))


def _run(trial: pd.DataFrame, rng: np.random.Generator) -> tuple[list[Measurement], pd.Series]:
    """The measurements, and the arm that the default method advises for each test patient."""
    is_past = rng.random(len(trial)) < HISTORY_SHARE
    past, new = trial[is_past], trial[~is_past]
    quarters = pd.DataFrame(0.25, index=trial.index, columns=range(4))
    # With one seed, the same patients would set the limits in every run, and their luck would never average out.
    rows, seed = [], int(rng.integers(2**31))
    for method in ("paper", "on-policy"):
        policy = RobustPolicy(method=method, lower_is_better=False, random_state=seed)
        policy.fit(past[ACTG_175.features], past["arms"], past["cd420"], quarters[is_past])
        decided = policy.decide(new, quarters[~is_past])
        followed = (decided["decision"] == new["arms"]).to_numpy()
        limits = decided["outcome_limit"].to_numpy()[followed]
        rows.append({"policy": method} | counts(len(new), new["cd420"].to_numpy()[followed] < limits, limits))
    return rows, decided["decision"].dropna()


def _against_best_arm(trial: pd.DataFrame, advised: list[pd.Series]) -> pd.DataFrame:
    """The learned policy less "always arm 1". Each patient counts once, so these errors are the trial's own."""
    follows = pd.concat([arms == trial["arms"][arms.index] for arms in advised]).groupby(level=0).mean()
    patients = trial.loc[follows.index]
    had_best, count = patients["arms"] == BEST_ARM, patients["cd420"]
    weights = trial["arms"].nunique() * (follows.astype(float) - had_best.astype(float))
    is_in_tail = count < count[had_best].quantile(ALPHA)
    rows = []
    for figure, values in {"mean CD4 count": count, "percent below arm 1's tail": 100.0 * is_in_tail}.items():
        terms = weights * (values - values.mean())
        rows.append({"figure": figure, "difference": terms.mean(), "difference_se": terms.sem()})
    return pd.DataFrame(rows)
