"""An event or a censored time in a real trial, over repeated splits. The file's columns say which trial it is.

Arms were drawn at random, so the test patients who happened to get the recommended arm are a fair sample of all
who were recommended it. The weights are learned all the same.
"""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from robustpol._core import InputError
from robustpol._experiments.fits import prepare
from robustpol._experiments.measures import ALPHA, Measurement, summarise
from robustpol._experiments.runner import MonteCarlo, Results
from robustpol._policy import Difference, build_model, censoring_survival, interval

HISTORY_SHARE = 0.7


@dataclass(frozen=True)
class Trial:
    """A randomised trial's columns, and its ``best`` arm overall. Without a ``time``, the outcome is the event."""

    credit: str
    arm: str
    best: str
    numeric: str
    categorical: str
    event: str
    time: str | None = None
    horizon: float | None = None
    rows: str | None = None

    @property
    def features(self) -> list[str]:
        return [*self.numeric.split(), *self.categorical.split()]


ACTG_175 = Trial(
    credit="AIDS Clinical Trials Group 175 (Hammer et al. 1996)",
    arm="arms",
    best="1",
    numeric="age wtkg karnof cd40 cd80 preanti",
    categorical="gender race symptom hemo drugs",
    event="cens == 1",
    time="days",
    horizon=1000,
)
TRIALS = (
    Trial(
        credit="indomethacin after ERCP (Elmunzer et al. 2012)",
        arm="rx",
        best="1_indomethacin",
        numeric="age risk",
        categorical="gender site sod pep recpanc precut difcan pdstent train",
        event="outcome == '1_yes'",
    ),
    Trial(
        credit="adjuvant therapy for colon cancer (Moertel et al. 1990)",
        arm="rx",
        best="Lev+5FU",
        numeric="age nodes differ extent",
        categorical="sex obstruct perfor adhere surg",
        event="status == 1",
        time="time",
        horizon=1825,
        rows="etype == 2",
    ),
    ACTG_175,
)


def reproduce(data: Path, monte_carlo: MonteCarlo) -> Results:
    trial, patients = read(data)
    runs = monte_carlo.repeat(data.stem, partial(run, trial, patients))
    table = summarise([row for row, _ in runs], ["trial"]).assign(**against_outcomes([own for _, own in runs]))
    return Results(
        {"trial": table, "comparisons": against_plain_analysis(trial, patients)},
        credit=f"Data: {trial.credit}. The splits share their patients, so the errors of the last two figures count "
        "each patient once. The others cover only the splitting.",
    )


def against_plain_analysis(trial: Trial, patients: pd.DataFrame) -> pd.DataFrame:
    """The best arm against each other, by ``comparisons_`` and by the arms' own rates or Kaplan–Meier curves.

    ``width`` is the ratio of the intervals, and ``apart`` the estimates' distance in standard errors.
    """
    params = {"outcome_kind": "time", "horizon": trial.horizon, "lower_is_better": False} if trial.time else {}
    outcome = (
        {"outcome": patients["time"], "event": patients["event"]} if trial.time else {"outcome": patients["event"]}
    )
    records = {"features": patients[trial.features], "decision": patients[trial.arm], **outcome}
    model = build_model(*prepare(records, params or {"outcome_kind": "event"}))
    plain, rows = {arm: _plain_mean(trial, own) for arm, own in patients.groupby(trial.arm)}, []
    for pair in (own for own in model.checks.comparisons if own.option == trial.best):
        (first, first_variance), (second, second_variance) = plain[pair.option], plain[pair.versus]
        ours, margin = pair.difference, 1.96 * np.sqrt(first_variance + second_variance)
        theirs = Difference(estimate=first - second, low=first - second - margin, high=first - second + margin)
        figures = {
            "ours": interval(ours),
            "plain": interval(theirs),
            "width": f"{(ours.high - ours.low) / margin / 2:.2f}",
        }
        figures["apart"] = f"{1.96 * abs(ours.estimate - theirs.estimate) / margin:.2f}"
        rows.append({"option": pair.option, "versus": pair.versus, **figures})
    return pd.DataFrame(rows)


def _plain_mean(trial: Trial, arm: pd.DataFrame) -> tuple[float, float]:
    """The rate, or the area under the Kaplan–Meier curve, with its binomial or Greenwood variance."""
    if not trial.horizon:
        rate = arm["event"].mean()
        return rate, rate * (1 - rate) / len(arm)
    times, events = np.unique(arm["time"][arm["event"] & (arm["time"] < trial.horizon)], return_counts=True)
    at_risk = len(arm) - np.searchsorted(np.sort(arm["time"]), times)
    areas = np.diff(times, append=trial.horizon) * np.cumprod(1 - events / at_risk)
    later = np.cumsum(areas[::-1])[::-1]
    return times[0] + later[0], np.square(later) @ (events / at_risk / (at_risk - events))


def read(path: Path) -> tuple[Trial, pd.DataFrame]:
    try:
        table = pd.read_csv(path, sep=r"\s+" if path.suffix == ".txt" else ",")
    except ValueError:
        table = pd.DataFrame()
    for trial in TRIALS:
        if {*trial.features, trial.arm, trial.event.split()[0], trial.time or trial.arm} <= set(table):
            table = table.query(trial.rows) if trial.rows else table
            table = table.assign(event=np.asarray(table.eval(trial.event)), time=table[trial.time] if trial.time else 0)
            return trial, table.astype(dict.fromkeys([trial.arm, *trial.categorical.split()], str))
    raise InputError(f"{path} is not one of the trials. Give indo_rct.csv, colon.csv or ACTG175.txt, with its header.")


def run(
    trial: Trial, patients: pd.DataFrame, rng: np.random.Generator, **params: Any
) -> tuple[Measurement, pd.DataFrame]:
    """The advice, and for each test patient who followed it, what was allowed and what came of it."""
    is_past = rng.random(len(patients)) < HISTORY_SHARE
    past, new = patients[is_past], patients[~is_past]
    kind = "time" if trial.time else "event"
    params |= {"outcome_kind": kind, "horizon": trial.horizon, "lower_is_better": not trial.time}
    records = {"features": past[trial.features], "decision": past[trial.arm], "outcome": past[kind]}
    params = params | {"random_state": int(rng.integers(2**31))}
    model = build_model(*prepare(records | {"event": past["event"] if trial.time else None}, params))
    answers = model.score(new)
    advised = np.array([*model.labels, None])[answers.choice]
    row = {
        "trial": trial.credit,
        "cases": len(new),
        "recommended": np.sum(answers.choice >= 0),
        "advised_best": np.sum(advised == trial.best),
    }
    followed = new.assign(limit=answers.chosen_limit)[advised == new[trial.arm].to_numpy()]
    if not trial.time:
        return row, pd.DataFrame({"weight": 1.0, "bad": followed["event"], "allowed": followed["limit"]})
    # A patient who was followed to the limit or the event also stands for those who were lost before it.
    is_known = followed["event"] | (followed["time"] >= followed["limit"])
    until = np.minimum(followed["time"], followed["limit"]).to_numpy()
    weight = is_known / censoring_survival(patients["time"].to_numpy(), patients["event"].to_numpy(), until)
    return row, pd.DataFrame({"weight": weight, "bad": followed["time"] < followed["limit"], "allowed": ALPHA})


def against_outcomes(splits: list[pd.DataFrame]) -> dict[str, float]:
    """The share who had the event or exceeded their limit, and the share that the limits allow."""
    rows = pd.concat(splits)
    figures: dict[str, float] = {}
    for name, column in (("observed_share", "bad"), ("allowed_share", "allowed")):
        share = float(np.average(rows[column], weights=rows["weight"]))
        by_patient = (rows["weight"] * (rows[column] - share)).groupby(level=0).sum()
        figures |= {name: share, f"{name}_se": float(np.linalg.norm(by_patient) / rows["weight"].sum())}
    return figures
