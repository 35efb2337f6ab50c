"""The coverage alarm's detection delay and false-alarm rate.

Clinicians here follow the advice far more often for sicker patients, who also exceed their limit more often.
Unweighted, the followed patients would show about 26% beyond the limit where the truth is 20%.
"""

from functools import partial

import numpy as np
import pandas as pd

from robustpol._assessment import ALARM_RISK, measure_coverage, weighted
from robustpol._experiments.measures import ALPHA, Measurement, summarise
from robustpol._experiments.runner import MonteCarlo, Results
from robustpol._experiments.simulations.population import sigmoid
from robustpol._policy import KINDS, alarms

PATIENTS_A_YEAR = 365 * 20
OUTCOMES_ALLOWED = 500
EFFECTIVE_RECORDS = 400


def reproduce(monte_carlo: MonteCarlo) -> Results:
    scenarios = {
        "no change, one model": partial(steady_year, models=1),
        "no change, a new model each month": partial(steady_year, models=12),
        "doubled from the start": partial(doubling, after=0),
        "doubled after a good year": partial(doubling, after=PATIENTS_A_YEAR),
    }
    rows = [
        row | {"outcome": outcome, "scenario": name}
        for outcome in OUTCOMES
        for name, run in scenarios.items()
        for row in monte_carlo.repeat(f"{outcome}: {name}", partial(run, outcome=outcome))
    ]
    return Results({"alarms": summarise(rows, ["outcome", "scenario"])})


def steady_year(
    rng: np.random.Generator, models: int, patients: int = PATIENTS_A_YEAR, outcome: str = "number"
) -> Measurement:
    """A year without change. An alarm counts for any model or for all together, at a look after any outcome.

    Each model's true share is off by the luck of calibrating on EFFECTIVE_RECORDS records.
    """
    model = np.arange(patients) * models // patients
    shares = rng.beta(ALPHA * (EFFECTIVE_RECORDS + 1), (1 - ALPHA) * (EFFECTIVE_RECORDS + 1), models)[model]
    returned, features = returned_cases(rng, shares, model, outcome)
    seen = weighted(returned, features).query("is_seen")
    by_model = enumerate(seen.groupby("model_version", sort=False), start=1)
    series = [(seen, True, 1), *((of_model, False, number) for number, (_, of_model) in by_model)]
    overall = measure_coverage(returned, features)[0]
    return {
        "alarmed": float(any(_alarms(*one).any() for one in series)),
        "covered": float(overall.interval_low <= shares.mean() <= overall.interval_high),
    }


def doubling(rng: np.random.Generator, after: int, outcome: str = "number") -> Measurement:
    """A doubling of the exceedance: whether the alarm fires within OUTCOMES_ALLOWED followed outcomes, and when."""
    shares = np.where(np.arange(after + 4 * OUTCOMES_ALLOWED) < after, ALPHA, 2 * ALPHA)
    seen = weighted(*returned_cases(rng, shares, np.zeros(len(shares), dtype=int), outcome)).query("is_seen")
    fired = _alarms(seen, False)[seen.index >= after][:OUTCOMES_ALLOWED]
    return {"alarmed": float(fired.any()), "delay": float(fired.any() * (fired.argmax() + 1))}


def returned_cases(
    rng: np.random.Generator, shares: np.ndarray, model: np.ndarray, outcome: str = "number"
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Patients whose chance of exceeding their limit averages ``shares``, judged by their kind of outcome."""
    severity, recommendation = rng.normal(size=len(shares)), rng.integers(2, size=len(shares))
    returned = pd.DataFrame(
        {
            "model_version": [f"v{number + 1}" for number in model],
            "group_value": None,
            "alpha": ALPHA,
            "effective_records": EFFECTIVE_RECORDS,
            "recommendation": recommendation,
            "outcome_limit": rng.normal(size=len(shares)),
            "propensity": 0.5,
            "is_followed": rng.random(len(shares)) < sigmoid(1.2 * severity + recommendation - 0.3),
            "sign": 1,
            "is_worst": False,
            "outcome_delivery_id": 1,
            "is_reviewed": False,
            "is_suspended": False,
        }
    )
    kind, draw = OUTCOMES[outcome]
    returned = draw(rng, returned, 2 * sigmoid(3 * severity), shares)
    return KINDS[kind].judge(returned), pd.DataFrame({"severity": severity})


def _numbers(rng: np.random.Generator, cases: pd.DataFrame, frailty: np.ndarray, shares: np.ndarray) -> pd.DataFrame:
    return cases.assign(outcome=cases["outcome_limit"] + frailty * shares - rng.random(len(cases)))


def _deaths(rng: np.random.Generator, cases: pd.DataFrame, frailty: np.ndarray, shares: np.ndarray) -> pd.DataFrame:
    """Stays in which an early death takes the place of every outcome beyond the limit."""
    is_worst = rng.random(len(cases)) < frailty * shares
    return cases.assign(outcome=cases["outcome_limit"] - 1, is_worst=is_worst)


def _events(rng: np.random.Generator, cases: pd.DataFrame, frailty: np.ndarray, shares: np.ndarray) -> pd.DataFrame:
    """Binary outcomes, whose limits lie above a rate of alpha by the margin of 95% confidence."""
    margin = 1.645 * np.sqrt(ALPHA * (1 - ALPHA) / EFFECTIVE_RECORDS)
    return cases.assign(outcome=rng.random(len(cases)) < frailty * shares, outcome_limit=frailty * ALPHA + margin)


def _times(rng: np.random.Generator, cases: pd.DataFrame, frailty: np.ndarray, shares: np.ndarray) -> pd.DataFrame:
    """Survival times, of which about a quarter are censored before their limit, the frail ones sooner."""
    limit = rng.uniform(60, 240, len(cases))
    time = limit * rng.exponential(size=len(cases)) / -np.log1p(-frailty * shares)
    lost = limit * rng.exponential(size=len(cases)) / (0.2 + 0.1 * frailty)
    return cases.assign(outcome=np.minimum(time, lost), event=time < lost, outcome_limit=limit, sign=-1, horizon=365)


OUTCOMES = {
    "number": ("number", _numbers),
    "worst": ("number", _deaths),
    "event": ("event", _events),
    "time": ("time", _times),
}


def _alarms(seen: pd.DataFrame, forgets: bool, number: int = 1) -> np.ndarray:
    is_beyond, stakes, levels = (seen[name].to_numpy() for name in ("is_beyond", "stake", "level"))
    return alarms(is_beyond, stakes, levels, ALARM_RISK / number, forgets)
