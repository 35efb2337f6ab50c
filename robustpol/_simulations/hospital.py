"""The demo's hospital: three ways to treat high blood pressure. Its numbers are invented, not clinical."""

from pathlib import Path

import numpy as np
import pandas as pd

from robustpol._errors import UsageError
from robustpol._models.specs import log_softmax
from robustpol._simulations.population import draw_options

OPTIONS = ("ACE inhibitor", "Diuretic", "Lifestyle advice")

_MARK = "# Written by `robustpol demo`. All patients are simulated."
_STUDY = f"""{_MARK}
name = "blood-pressure"
alpha = 0.2                   # the share of outcomes that may fall beyond a limit

[history]                     # past decisions with their outcomes
source = "data/history/*.csv"
id = "encounter_id"
decision = "treatment"
outcome = "bp_change"         # mmHg after twelve weeks; lower is better
outcome_range = [-80, 80]

[features]                    # known before the decision
numeric = ["age", "systolic", "egfr"]
categorical = ["sex", "diabetes"]
ranges = {{ age = [18, 120] }}

[cases]                       # patients awaiting a decision
source = "data/cases/*.csv"
id = "encounter_id"
"""


def write_study(folder: Path) -> Path:
    """Write the study and its extracts. A demo that is already there is kept, with any edits."""
    study_file = folder / "study.toml"
    if study_file.is_file() and study_file.read_bytes().startswith(_MARK.encode()):
        return study_file
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise UsageError(f"{folder} already holds other files. Name a new or empty folder for the demo.")

    rng = np.random.default_rng(0)
    history = _treated(_patients(rng, 0, 6000), rng).astype({"egfr": object})
    history.loc[17, "age"], history.loc[230, "egfr"], history.loc[411, "bp_change"] = 540, ">120", np.nan
    cases = _patients(rng, 6000, 300).astype({"systolic": object})
    cases.loc[4, "age"], cases.loc[9, "systolic"] = 117, "high"
    for role, frame in (("history", history), ("cases", cases)):
        (folder / "data" / role).mkdir(parents=True)
        frame.to_csv(folder / "data" / role / "extract-01.csv", index=False)
    study_file.write_text(_STUDY, encoding="utf-8")
    return study_file


def _patients(rng: np.random.Generator, first: int, count: int) -> pd.DataFrame:
    age = rng.normal(61, 11, count).clip(25, 95).round()
    egfr = rng.normal(135 - age, 14).clip(10, 120).round()
    return pd.DataFrame(
        {
            "encounter_id": [f"E{number + 1:06d}" for number in range(first, first + count)],
            "age": age.astype(int),
            "sex": rng.choice(["F", "M"], count),
            "systolic": rng.normal(142 + age / 4, 11).round().astype(int),
            "egfr": np.where(rng.random(count) < 0.05, np.nan, egfr),
            "diabetes": np.where(rng.random(count) < age / 280, "Yes", "No"),
        }
    )


def _treated(patients: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Advice does as well as a drug on average for mild cases, but far less predictably."""
    age, excess = patients["age"].to_numpy() - 61, patients["systolic"].to_numpy() - 157
    has_diabetes = (patients["diabetes"] == "Yes").to_numpy()
    weak_kidneys = (patients["egfr"] < 55).to_numpy()
    zero = np.zeros(len(patients))
    habit = np.column_stack([0.9 * has_diabetes - 0.02 * age, 0.03 * age, -0.4 - 0.07 * excess])
    taken = draw_options(np.exp(log_softmax(habit)), rng)
    mean = np.column_stack(
        [
            -12 + 0.3 * age - 0.2 * excess - 3 * has_diabetes,
            -11 - 0.2 * age - 0.2 * excess,
            -9 + 0.25 * excess,
        ]
    )
    spread = np.column_stack([5 + 4 * weak_kidneys, 5 + 7 * weak_kidneys, zero + 12])
    change = rng.normal(mean, spread)[np.arange(len(patients)), taken]
    return patients.assign(treatment=np.array(OPTIONS)[taken], bp_change=change.round(1))
