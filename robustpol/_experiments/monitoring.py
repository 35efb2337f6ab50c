"""How soon the alarm fires when limits stop holding, and how rarely when they hold.

Clinicians here follow the advice far more often for sicker patients, who also pass their limit more often.
Unweighted, the followed patients would show about 26% beyond the limit where the truth is 20%.
"""

from functools import partial

import numpy as np
import pandas as pd

from robustpol._conformal.sequences import alarms
from robustpol._experiments.measures import ALPHA, Measurement, summarise
from robustpol._experiments.runner import MonteCarlo, Results
from robustpol._monitoring.coverage import ALARM_RISK, measure_coverage, weighted
from robustpol._simulations.population import sigmoid

RUNS = 200
PATIENTS_A_YEAR = 365 * 20
OUTCOMES_ALLOWED = 500


def reproduce(monte_carlo: MonteCarlo) -> Results:
    scenarios = {
        "no change, one model": partial(steady_year, models=1),
        "no change, a new model each month": partial(steady_year, models=12),
        "doubled from the start": partial(doubling, after=0),
        "doubled after a good year": partial(doubling, after=PATIENTS_A_YEAR),
    }
    rows = [row | {"scenario": name} for name, run in scenarios.items() for row in monte_carlo.repeat(name, run)]
    return Results({"alarms": summarise(rows, ["scenario"])})


def steady_year(rng: np.random.Generator, models: int, patients: int = PATIENTS_A_YEAR) -> Measurement:
    """Any alarm, for any model or all together, at a look after any outcome.

    Each model's true share is off by the luck of calibrating on 400 effective records.
    """
    model = np.arange(patients) * models // patients
    shares = rng.beta(ALPHA * 401, (1 - ALPHA) * 401, models)[model]
    returned, features = returned_cases(rng, shares, model)
    seen = weighted(returned, features).query("is_followed")
    series = [(seen, True), *((of_model, False) for _, of_model in seen.groupby("model_version"))]
    overall = measure_coverage(returned, features)[0]
    return {
        "alarmed": float(any(_alarms(*one).any() for one in series)),
        "covered": float(overall.interval_low <= shares.mean() <= overall.interval_high),
    }


def doubling(rng: np.random.Generator, after: int) -> Measurement:
    """Whether the model's alarm fires within OUTCOMES_ALLOWED outcomes of followed advice, and after how many."""
    shares = np.where(np.arange(after + 3 * OUTCOMES_ALLOWED) < after, ALPHA, 2 * ALPHA)
    seen = weighted(*returned_cases(rng, shares, np.zeros(len(shares), dtype=int))).query("is_followed")
    fired = _alarms(seen, False)[seen.index >= after][:OUTCOMES_ALLOWED]
    return {"alarmed": float(fired.any()), "delay": float(fired.any() * (fired.argmax() + 1))}


def returned_cases(
    rng: np.random.Generator, shares: np.ndarray, model: np.ndarray
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Patients whose chance of passing their limit averages ``shares``."""
    severity, recommendation = rng.normal(size=len(shares)), rng.integers(2, size=len(shares))
    returned = pd.DataFrame(
        {
            "model_version": [f"v{number + 1}" for number in model],
            "group_value": None,
            "alpha": ALPHA,
            "effective_records": 400.0,
            "recommendation": recommendation,
            "outcome_limit": rng.normal(size=len(shares)),
            "propensity": 0.5,
            "is_followed": rng.random(len(shares)) < sigmoid(1.2 * severity + recommendation - 0.3),
            "is_beyond": rng.random(len(shares)) < 2 * shares * sigmoid(3 * severity),
        }
    )
    return returned, pd.DataFrame({"severity": severity})


def _alarms(seen: pd.DataFrame, forgets: bool) -> np.ndarray:
    is_beyond, stakes, levels = (seen[name].to_numpy() for name in ("is_beyond", "stake", "level"))
    return alarms(is_beyond, stakes, levels, ALARM_RISK, forgets)
