"""Writes a simulated heart-failure cohort, which the three studies in this folder share.

Fit patients do better with early discharge and home visits, and frail ones with care on the ward. Doctors already lean
that way, but far from always.
"""

from pathlib import Path

import numpy as np
import pandas as pd

RECORDS, CASES = 6000, 300
OUTCOMES = ["days_in_hospital", "disposition", "readmitted", "days_followed", "died"]


def cohort(count: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)

    def happens(log_odds: np.ndarray) -> np.ndarray:
        return rng.logistic(size=count) < log_odds

    age, ejection_fraction = rng.normal(72, 10, count).round(), rng.normal(38, 9, count).clip(10, 70).round()
    lives_alone = rng.random(count) < 0.35
    frailty = (age - 72) / 14 - (ejection_fraction - 38) / 14 + 0.6 * lives_alone - 0.2
    is_early = happens(-0.6 * frailty)
    harm = is_early * 0.7 * frailty
    expired = happens(-3.4 + 0.5 * frailty + harm)
    stay = np.exp(1.9 + 0.15 * frailty - 0.3 * is_early + 0.4 * harm + 0.35 * rng.normal(size=count))
    stay = np.ceil(np.where(expired, stay / 3, stay))
    survival = np.where(expired, stay, stay + np.ceil(rng.exponential(1000 * np.exp(-0.4 * frailty - harm))))
    last_contact = stay + np.ceil(rng.uniform(30, 1100, count))
    return pd.DataFrame(
        {
            "admission": [f"A{number:05d}" for number in range(count)],
            "age": age,
            "ejection_fraction": ejection_fraction,
            "lives_alone": np.where(lives_alone, "Yes", "No"),
            "pathway": np.where(is_early, "Early discharge", "Ward care"),
            "days_in_hospital": stay,
            "disposition": np.where(expired, "Expired", "Home"),
            "readmitted": np.where(expired, "", np.where(happens(-1.6 + 0.4 * frailty + harm), "Yes", "No")),
            "days_followed": np.minimum(survival, last_contact),
            "died": np.where(survival <= last_contact, "Yes", "No"),
        }
    )


if __name__ == "__main__":
    folder, patients = Path(__file__).parent / "data", cohort(RECORDS + CASES)
    folder.mkdir(exist_ok=True)
    patients[:RECORDS].to_csv(folder / "history.csv", index=False)
    patients[RECORDS:].drop(columns=["pathway", *OUTCOMES]).to_csv(folder / "cases.csv", index=False)
