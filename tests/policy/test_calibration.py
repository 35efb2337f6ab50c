"""Cross and split calibration: which is used, on which records, and what each record's values come from."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from robustpol import RobustPolicy
from robustpol._experiments.fits import prepare
from robustpol._experiments.simulations import practice, stress
from robustpol._experiments.simulations.published import nie_wager_b
from robustpol._policy import train
from tests.samples import FEATURES, clinic

HALVES = pd.DataFrame({"drug": np.full(600, 0.5), "rest": 0.5})


def fitted(history, propensity=None, **params):
    params = {"weights": "logistic" if propensity is None else "auto"} | params
    return RobustPolicy(**params).fit(history[FEATURES], history.treatment, history.days, propensity)


@pytest.mark.parametrize(
    ("propensity", "params", "expected"),
    [
        (None, {}, "cross"),
        (HALVES, {}, "split"),
        (None, {"confidence": 0.9}, "split"),
        (None, {"calibration": "split"}, "split"),
        (HALVES, {"calibration": "cross"}, "cross"),
        (None, {"method": "paper"}, None),
    ],
)
def test_the_default_splits_only_where_that_buys_an_exact_guarantee(history, tmp_path, propensity, params, expected):
    policy = fitted(history, propensity, **params)
    assert policy.calibration_ == expected
    assert (len(policy._model.calibration.cost) > 590) == (expected != "split")
    policy.save(tmp_path)
    loaded = RobustPolicy.load(tmp_path)
    assert (loaded.calibration, loaded.calibration_) == (params.get("calibration"), expected)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"calibration": "both"}, "'cross' or 'split'"),
        ({"calibration": "split", "method": "paper"}, "with calibration"),
    ],
)
def test_a_wrong_calibration_is_refused(history, params, message):
    with pytest.raises(ValueError, match=message):
        fitted(history, **params)


@pytest.mark.parametrize(
    ("records", "params", "share"), [(300, {}, 1 / 3), (3000, {}, 0.8), (3000, {"alpha": 0.02}, 0.5)]
)
def test_a_split_gives_the_fit_what_the_limits_can_spare(records, params, share):
    past = clinic(records)
    columns = {"features": past[FEATURES], "decision": past.treatment, "outcome": past.days}
    trained = train(*prepare(columns, params | {"calibration": "split", "weights": "logistic"}))
    assert len(trained.fitting_rows) / records == pytest.approx(share, abs=0.05)
    assert len(trained.judged_rows(10_000)) == records
    assert set(trained.judged_rows(50)) <= set(trained.calibration_rows)


@pytest.mark.parametrize("is_dated", [False, True])
def test_a_records_forecast_barely_feels_its_own_outcome(is_dated):
    """With 40 features for 300 records, a fit that saw a record would move far towards it."""
    rng = np.random.default_rng(0)
    z = rng.normal(size=(300, 40))
    columns = {"features": z, "decision": rng.integers(2, size=300), "outcome": rng.normal(z.sum(axis=1))}
    columns |= {"decided_at": practice.START + pd.to_timedelta(np.arange(300), "D")} if is_dated else {}
    history, settings = prepare(columns, {"weights": "logistic"})
    rows, shifted = np.arange(300), replace(history, cost=history.cost + 4 * (np.arange(300) == 7))

    def forecasts(trained):
        batches = trained.review(rows), trained.blueprint.review(trained.history, trained.parts)
        return np.array([trained.blueprint.plan.adviser.predict(own).quantile[7].mean() for own in batches])

    held_out, seen = forecasts(train(shifted, settings)) - forecasts(train(history, settings))
    assert 3 * abs(held_out) < seen


@pytest.mark.parametrize("draw", [nie_wager_b, stress.equal_options])
def test_cross_limits_hold_in_a_small_history_and_are_not_loose(draw):
    beyond = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        past, new = draw(rng, 400), draw(rng, 3000)
        with warnings.catch_warnings(action="ignore"):
            answers = RobustPolicy(weights="logistic").fit(**past.records)._model.score(new.features)
        beyond.append(np.mean(new.cost_of(answers.choice) > answers.chosen_limit))
    # The mean of 12 histories has a standard error of about 1.2 points.
    assert 0.15 < np.mean(beyond) < 0.24
