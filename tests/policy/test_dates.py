"""``decided_at``, ``window_days`` and ``lost``."""

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from robustpol import RobustPolicy
from robustpol._experiments.simulations import practice
from robustpol._experiments.simulations.times import HORIZON
from robustpol._policy.history.records import fits
from robustpol._policy.training.learner import train
from robustpol._policy.training.preparing import prepare_history

RECORDS = 2400


@pytest.fixture(scope="module")
def past():
    rng = np.random.default_rng(0)
    columns = practice.large_break(rng, RECORDS).records("number", rng)
    is_lost = rng.random(RECORDS) < 0.1
    return columns | {"lost": is_lost, "outcome": np.where(is_lost, np.nan, columns["outcome"])}


def fit(columns, **params):
    return RobustPolicy(weights="logistic", **params).fit(**columns)


@pytest.fixture(scope="module")
def policy(past):
    return fit(past)


def test_the_window_begins_at_the_break_and_is_saved(policy, past, tmp_path):
    assert abs(policy.since_ - date(2022, 12, 31)).days < 60
    assert policy._model.checks.window.chosen_by == "change"
    policy.save(tmp_path)
    loaded = RobustPolicy.load(tmp_path)
    assert loaded.since_ == policy.since_
    assert_frame_equal(loaded.decide(past["features"]), policy.decide(past["features"]), check_exact=True)


def test_a_window_set_by_hand_counts_from_the_newest_record(past):
    window = fit(past, window_days=730)._model.checks.window
    assert (window.chosen_by, (window.newest - window.since).days) == ("hand", 730)
    assert window.records == np.sum(past["decided_at"] >= pd.Timestamp(window.since))


@pytest.mark.parametrize(
    "written", [lambda days: days.date, lambda days: days.strftime("%Y-%m-%d"), lambda days: days.tz_localize("UTC")]
)
def test_dates_text_and_timestamps_give_the_same_history(past, written):
    settings = RobustPolicy()._settings()
    other = prepare_history(settings, **past | {"decided_at": written(past["decided_at"])})
    assert other.fingerprint() == prepare_history(settings, **past).fingerprint()


def test_calibration_outcomes_have_no_say_in_the_window_or_the_policy(past):
    settings = RobustPolicy(weights="logistic", calibration="split")._settings()
    history = prepare_history(settings, **past)
    tampered = replace(history, cost=np.where(~fits(history, settings), history.days % 700, history.cost))
    original, other = train(history, settings), train(tampered, settings)
    assert (original.window, original.blueprint) == (other.window, other.blueprint)


def test_one_mistyped_year_changes_next_to_nothing(policy, past):
    days = pd.Series(past["decided_at"])
    days[:2] = pd.to_datetime(["1900-01-01", "2202-05-01"])
    mistyped = fit(past | {"decided_at": days})
    assert abs(mistyped.since_ - policy.since_).days < 30
    assert (mistyped.predict(past["features"]) == policy.predict(past["features"])).mean() > 0.9


def test_one_date_for_all_is_as_good_as_none(past):
    same, without = (fit(past | {"decided_at": days}) for days in ([date(2024, 1, 1)] * RECORDS, None))
    assert_frame_equal(same.decide(past["features"]), without.decide(past["features"]))
    assert without.since_ is None


def test_the_weights_make_those_who_stayed_stand_for_the_lost():
    rng = np.random.default_rng(0)
    is_sick, taken = rng.random(3000) < 0.5, rng.integers(2, size=3000)
    is_lost = rng.random(3000) < np.where(is_sick, 0.75, 0.1)
    outcome = np.where(is_lost, np.nan, 10 * is_sick + rng.normal(size=3000))
    columns = {"features": pd.DataFrame({"is_sick": is_sick}), "decision": taken, "outcome": outcome, "lost": is_lost}
    records = fit(columns)._model.calibration
    assert np.mean(records.cost > 5) < 0.26
    assert np.average(records.cost > 5, weights=records.weight) == pytest.approx(0.5, abs=0.06)


def test_each_options_complete_times_stand_for_all_patients_though_one_option_is_newer():
    """The newest records are all cut short, and most of them took option 1."""
    rng = np.random.default_rng(0)
    patients = practice.spreading_technique(rng, 8000)
    columns = replace(patients, severity=np.full((8000, 2), -1.0)).records("time", rng)
    records = fit(columns, **practice.SETTINGS["time"])._model.calibration
    lasted = [np.average(records.cost == -HORIZON, weights=records.weight * (records.option == k)) for k in (0, 1)]
    assert lasted == pytest.approx([np.exp(-HORIZON / 300 / np.exp(0.7))] * 2, abs=0.06)


@pytest.mark.parametrize(
    ("params", "changes", "message"),
    [
        ({}, {"decided_at": np.arange(RECORDS)}, "holds numbers"),
        ({}, {"decided_at": ["03/04/2024"] * RECORDS}, "no date as decided_at"),
        ({}, {"decided_at": [None] + ["2024-03-04"] * (RECORDS - 1)}, "no date as decided_at"),
        ({"window_days": 30}, {"decided_at": None}, "needs decided_at"),
        ({"method": "paper"}, {}, "'paper' gives no valid limit with decided_at"),
        ({"method": "paper"}, {"decided_at": None}, "'paper' gives no valid limit with lost"),
        ({}, {"lost": None}, "mark them as lost"),
        ({}, {"lost": np.ones(RECORDS)}, "all are marked as lost"),
    ],
)
def test_unusable_dates_and_gaps_are_refused(past, params, changes, message):
    with pytest.raises(ValueError, match=message):
        fit(past | changes, **params)


def test_the_newest_records_alone_do_not_decide_whether_anyone_is_clear():
    rng = np.random.default_rng(0)
    z, taken = rng.normal(size=(2000, 2)), rng.integers(2, size=2000)
    # By chance, the last 100 records show nothing.
    cost = rng.normal(-0.4 * taken * (np.arange(2000) < 1900))
    days = pd.date_range("2020", periods=2000)
    policy = RobustPolicy(weights="logistic", window_days=9000).fit(z, taken, cost, decided_at=days)
    assert (policy.decide(z, details=True).evidence == "clear").any()
