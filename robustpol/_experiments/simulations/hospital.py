"""The demo's hospital: three ways to treat high blood pressure. Its numbers are invented, not clinical.

After the first history, each month brings back the last month's cases with their outcomes, and new cases.
From the third month on a new supplier's diuretic is weaker, and a new clinic starts to refer older patients.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from robustpol._core import UsageError
from robustpol._experiments.simulations.population import draw_options
from robustpol._policy import log_softmax

OPTIONS = ("ACE inhibitor", "Diuretic", "Lifestyle advice")
MONTHS, MONTH_OF_CHANGE = 4, 3
FIRST_RECORDS, MONTHLY_CASES = 3_000, 600
FIRST_CASE, FIRST_DAYS = pd.Timestamp("2026-01-01"), 150

_MARK = "# Written by `robustpol demo`. All patients are simulated."
_STUDY = f"""{_MARK}
name = "blood-pressure"
alpha = 0.2                   # the share of outcomes that may fall beyond a limit

[history]                     # past decisions with their outcomes
source = "data/history/*.csv"
id = "encounter_id"
decision = "treatment"
outcome = "bp_change"         # lower is better
outcome_range = [-80, 80]
decided_at = "seen_on"        # so that time is allowed for
assigned_at_start = true      # time zero: each treatment began on that day

[[other_outcomes]]            # a test for bias: no treatment can change the past
column = "fall_last_year"
outcome_kind = "event"
negative_control = true

[features]                    # known before the decision
numeric = ["age", "systolic", "egfr"]
categorical = ["sex", "diabetes"]
ranges = {{ age = [18, 120] }}

[rules]
never = {{ Diuretic = "egfr < 40" }}
max_share = {{ "Lifestyle advice" = 0.1 }}   # the dietitians have few places

[cases]                       # patients awaiting a decision
source = "data/cases/*.csv"
id = "encounter_id"

[schedule]                    # for `robustpol serve`
refresh = "0 2 * * *"
score = "5-59/15 * * * *"
on_arrival = true             # a new file of cases is scored within seconds

[report]
intended_use = "A demonstration on simulated adults with newly found high blood pressure. Not for patient care."
outcome_name = "systolic change"
labels = {{ systolic = "systolic pressure", egfr = "eGFR" }}
units = {{ bp_change = "mmHg", systolic = "mmHg", age = "years" }}
"""


def write_study(folder: Path) -> Path:
    """The demo's study file, written unless it is already there, so that edits are kept."""
    study_file = folder / "study.toml"
    if study_file.is_file() and study_file.read_bytes().startswith(_MARK.encode()):
        return study_file
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise UsageError(f"{folder} already holds other files. Name a new or empty folder for the demo.")
    folder.mkdir(parents=True, exist_ok=True)
    study_file.write_text(_STUDY, encoding="utf-8")
    return study_file


def months_delivered(folder: Path) -> int:
    return sum(_extract(folder, "cases", month).exists() for month in range(1, MONTHS + 1))


def deliver(folder: Path, month: int, recommendations: dict[str, str]) -> None:
    """Write a month's two extracts, with a few of the faults that real ones have."""
    history = _treated(_patients(month - 1), recommendations, month).astype({"egfr": object})
    cases = _patients(month).astype({"systolic": object})
    if month == 1:
        history.loc[17, "age"], history.loc[230, "egfr"], history.loc[411, "bp_change"] = 540, ">120", np.nan
        cases.loc[4, "age"], cases.loc[9, "systolic"] = 117, "high"
    for role, frame in (("history", history), ("cases", cases)):
        _extract(folder, role, month).parent.mkdir(parents=True, exist_ok=True)
        frame.to_csv(_extract(folder, role, month), index=False)


def _extract(folder: Path, role: str, month: int) -> Path:
    return folder / "data" / role / f"month-{month}.csv"


def _patients(month: int) -> pd.DataFrame:
    """The patients who arrive in a month. Month 0 is the first history."""
    rng, count = np.random.default_rng([0, month]), MONTHLY_CASES if month else FIRST_RECORDS
    first = FIRST_RECORDS + (month - 1) * MONTHLY_CASES if month else 0
    age = rng.normal(69 if month >= MONTH_OF_CHANGE else 61, 11, count).clip(25, 95).round()
    egfr = rng.normal(135 - age, 14).clip(10, 120).round()
    return pd.DataFrame(
        {
            "encounter_id": [f"E{number + 1:06d}" for number in range(first, first + count)],
            "seen_on": _days(month, count).strftime("%d/%m/%Y"),
            "age": age.astype(int),
            "sex": rng.choice(["F", "M"], count),
            "systolic": rng.normal(142 + age / 4, 11).round().astype(int),
            "egfr": np.where(rng.random(count) < 0.05, np.nan, egfr),
            "diabetes": np.where(rng.random(count) < age / 280, "Yes", "No"),
        }
    )


def _days(month: int, count: int) -> pd.DatetimeIndex:
    start, days = (30 * (month - 1), 30) if month else (-FIRST_DAYS, FIRST_DAYS)
    return FIRST_CASE + pd.to_timedelta(start + np.arange(count) * days // count, "D")


def _treated(patients: pd.DataFrame, recommendations: dict[str, str], month: int) -> pd.DataFrame:
    """The patients with treatments and outcomes. For mild cases lifestyle advice equals a drug, but is erratic."""
    rng = np.random.default_rng([1, month])
    age, excess = patients["age"].to_numpy() - 61, patients["systolic"].to_numpy() - 157
    has_diabetes = (patients["diabetes"] == "Yes").to_numpy()
    weak_kidneys = (patients["egfr"] < 55).to_numpy()
    habit = np.column_stack([0.9 * has_diabetes - 0.02 * age, 0.03 * age, -0.4 - 0.07 * excess])
    is_advised = patients["encounter_id"].map(recommendations).to_numpy()[:, None] == np.array(OPTIONS, dtype=object)
    taken = draw_options(np.exp(log_softmax(habit + 1.5 * is_advised)), rng)
    weakening = 7 * (month >= MONTH_OF_CHANGE)
    mean = np.column_stack(
        [
            -12 + 0.3 * age - 0.2 * excess - 3 * has_diabetes,
            -12 - 0.2 * age - 0.2 * excess + weakening,
            -9 + 0.25 * excess,
        ]
    )
    spread = np.column_stack([5 + 4 * weak_kidneys, 5 + 7 * weak_kidneys, np.full(len(patients), 12)])
    change = rng.normal(mean, spread)[np.arange(len(patients)), taken]
    has_fallen = np.where(rng.random(len(patients)) < 0.12 + 0.002 * age, "Yes", "No")
    return patients.assign(treatment=np.array(OPTIONS)[taken], bp_change=change.round(1), fall_last_year=has_fallen)
