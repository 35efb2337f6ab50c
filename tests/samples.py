"""Data for the tests."""

import os
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

FEATURES = ["age", "weight", "sex"]


def clinic(rows, seed=0, prefix="R"):
    """Older patients tend to get the drug, which is worse on average than rest but far steadier."""
    rng = np.random.default_rng(seed)
    age = rng.normal(60, 10, rows).round(1)
    gets_drug = rng.random(rows) < 1 / (1 + np.exp(-(age - 60) / 10))
    return pd.DataFrame(
        {
            "id": [f"{prefix}{number:05d}" for number in range(rows)],
            "age": age,
            "weight": rng.normal(80, 12, rows).round(1),
            "sex": rng.choice(["F", "M"], rows),
            "treatment": np.where(gets_drug, "drug", "rest"),
            "days": rng.normal(age / 10 + gets_drug, np.where(gets_drug, 1, 5)).round(2),
        }
    )


def dated(patients):
    """Admitted over two years, in an order that has nothing to do with them."""
    days = np.random.default_rng(1).integers(730, size=len(patients))
    return patients.assign(admitted=pd.Timestamp("2023-01-01") + pd.to_timedelta(days, "D"))


def real_file(name):
    """Published clinical data, whose terms keep it out of this repository. See CONTRIBUTING.md."""
    folder = Path(os.environ.get("ROBUSTPOL_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not (folder / name).is_file():
        pytest.skip(f"{name} is not redistributable; set ROBUSTPOL_TEST_DATA to a folder that holds it")
    return folder / name


@dataclass(frozen=True)
class RealStudy:
    file: str
    id: str
    decision: str
    outcome: str
    numeric: str
    categorical: str
    history: dict = field(default_factory=dict)
    separator: str = ","

    def frame(self):
        text = dict.fromkeys([self.id, self.decision, *self.categorical.split()], str)
        return pd.read_csv(real_file(self.file), sep=self.separator, dtype=text)

    @property
    def features(self):
        return [*self.numeric.split(), *self.categorical.split()]


NHEFS = RealStudy(
    "NHEFS.csv", "seqn", "qsmk", "wt82_71", "age smokeintensity smokeyrs wt71", "sex race education exercise active"
)
RHC = RealStudy(
    "rhc.csv",
    "ptid",
    "swang1",
    "t3d30",
    "age aps1 meanbp1 pafi1 crea1 alb1 surv2md1",
    "sex cat1 ca dnr1",
    {"lower_is_better": False, "outcome_range": [0, 30]},
)
ACTG175 = RealStudy(
    "ACTG175.txt",
    "pidnum",
    "arms",
    "cd420",
    "age wtkg karnof cd40 cd80 preanti zprior",
    "gender race symptom hemo drugs",
    {"lower_is_better": False},
    separator=" ",
)
