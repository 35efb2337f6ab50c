"""The experiment on a board's figures: option against option, the test for tailoring, and false alarms of drift."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from robustpol._assessment import count_cases, diagnose
from robustpol._core import one
from robustpol._experiments.fits import fit_and_evaluate, prepare
from robustpol._experiments.measures import Measurement, covers, summarise
from robustpol._experiments.runner import MonteCarlo, Results
from robustpol._experiments.simulations import traps, wards
from robustpol._experiments.simulations.population import frame
from robustpol._experiments.simulations.practice import SETTINGS, Practice
from robustpol._policy import finish, train
from robustpol._storage import scratch_warehouse

RECORDS, TRUTH_PATIENTS = 1_500, 200_000
SAMPLE_SIZES, SAMPLES = (20, 100, 1_000), 40

POPULATIONS: dict[str, list[Callable[[np.random.Generator, int], Practice]]] = {
    "constant": [wards.modest_for_all, partial(wards.no_effect, 3), partial(traps.steady_gain, 0.2)],
    "varied": [wards.kidney_threshold, wards.seldom_given, wards.three_doses],
    "strong interaction": [wards.strong_interaction],
}

_BINS = """
    INSERT INTO store.drift_bins BY NAME SELECT *, '' AS run_id, now() AS scored_at FROM bins;
    INSERT INTO store.decision_counts BY NAME
    SELECT DISTINCT model_version, run_id, scored_at, 'recommended' AS status, 1 AS cases FROM store.drift_bins
"""


def reproduce(monte_carlo: MonteCarlo) -> Results:
    shares = {"constant": 1.0, "varied": 0.6, "strong interaction": 0.3}
    rows = monte_carlo.measure(compare, [(kind, *own) for kind in SETTINGS for own in shares.items()])
    drift = monte_carlo.measure(false_drift, [(features, 2_000, 0.1) for features in (5, 50)])
    return Results(
        {
            "coverage": summarise(rows, ["kind"]).filter(regex="^(?!tailoring)"),
            "tailoring": summarise(rows, ["kind", "effect"]),
            "drift": summarise(drift, ["features", "drawn_from", "sample"]),
        }
    )


def compare(kind: str, effect: str, rng: np.random.Generator) -> Measurement:
    """One confounded history, from one of the populations with such an effect. Its pairs of options count as one."""
    draw = POPULATIONS[effect][rng.integers(len(POPULATIONS[effect]))]
    history, settings = prepare(draw(rng, RECORDS).records(kind, rng), SETTINGS[kind])
    model, evaluation = fit_and_evaluate(history, settings)
    costs = draw(rng, TRUTH_PATIENTS).patients(kind, rng).standing
    assert costs is not None
    assert evaluation.tailoring
    means = settings.sign * costs.mean(axis=0)
    covered = [
        covers(own.difference, means[int(own.option)] - means[int(own.versus)]) for own in model.checks.comparisons
    ]
    shown = float(evaluation.tailoring.is_shown)
    return {"kind": kind, "effect": effect, "covered": np.mean(covered), "tailoring_shown": shown}


def false_drift(features: int, records: int, rng: np.random.Generator) -> list[Measurement]:
    """How often the view drift flags a sample of the history itself, or of new patients who are just like it."""
    past, new = _mixed_features(features, rng, records), _mixed_features(features, rng, 20_000)
    columns = {"features": past, "decision": rng.integers(2, size=records), "outcome": rng.normal(size=records)}
    trained = train(*prepare(columns, {"weights": "logistic"}))
    model, rows = finish(trained), []
    references = diagnose(trained, model).references
    for name, patients in {"the history": past, "new patients": new}.items():
        for size in SAMPLE_SIZES:
            samples = (count_cases(model, references, patients.sample(size, random_state=rng)) for _ in range(SAMPLES))
            bins = [
                (str(number), own.feature, position, *pair)
                for number, counts in enumerate(samples)
                for own in references
                for position, pair in enumerate(zip(counts[own.feature].tolist(), own.records, strict=True))
            ]
            raised = _drifting(pd.DataFrame(bins, columns=["model_version", "feature", "bin", "cases", "records"]))
            rows.append(
                {"features": str(features), "drawn_from": name, "sample": str(size), "raised": raised / SAMPLES}
            )
    return rows


def _mixed_features(features: int, rng: np.random.Generator, count: int) -> pd.DataFrame:
    """Correlated features, in turn a number, a skewed one with gaps, a score, a flag, and a category of many."""
    z = frame(rng.normal(size=(count, features)) + 0.6 * rng.normal(size=(count, 1)))
    for number, name in enumerate(z):
        own = z[name]
        skewed = np.exp(own).mask(rng.random(count) < 0.05)
        z[name] = [own, skewed, own.round(), own > number / 18, (own**2 * 8).astype(int).astype(str)][number % 5]
    return z


def _drifting(bins: pd.DataFrame) -> int:
    with TemporaryDirectory() as folder, scratch_warehouse(Path(folder)) as warehouse:
        warehouse.connection.register("bins", bins)
        warehouse.connection.execute(_BINS)
        return int(one(warehouse.connection, "SELECT count(DISTINCT model_version) FROM drift WHERE is_drifting"))
