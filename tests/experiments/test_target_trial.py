"""Short runs of `robustpol reproduce target-trial`, each from above and below."""

import pytest

from robustpol._experiments import target_trial
from robustpol._experiments.measures import summarise
from robustpol._experiments.simulations import traps
from tests.experiments.test_learning import runs


def mean(run, *arguments, count):
    return summarise([row | {"all": ""} for row in runs(run, *arguments, count=count)], ["all"]).iloc[0]


def test_a_landmark_takes_the_gain_from_a_useless_drug_and_leaves_that_of_a_useful_one():
    assert mean(target_trial.time_zero, 1.0, None, count=2).gain_claimed == 1
    assert mean(target_trial.time_zero, 1.0, 20, count=6).gain_claimed < 0.2
    assert mean(target_trial.time_zero, 0.7, 20, count=2).advised_drug > 0.9


@pytest.mark.parametrize(
    ("draw", "sign", "advised"), [(traps.deadly_drug, -1, 0), (traps.sound_drug, -1, 1), (traps.hasty_discharge, 1, 0)]
)
def test_no_option_gains_by_causing_a_competing_event(draw, sign, advised):
    row = mean(target_trial.competing, draw, sign, count=3)
    assert row.advised_second == pytest.approx(advised, abs=0.1)
    assert 0.17 < row.exceeded < 0.22
    assert abs(row.risk_bias) < 0.02
    assert row.stopped < 0.5


def test_a_protocol_drawn_by_lot_is_clear_only_if_it_works_or_if_patients_are_counted():
    useless = mean(target_trial.by_lot, "number", 20, 0.0, True, count=10)
    assert max(useless.mostly_clear, useless.gain_claimed) <= 0.1
    assert 0.16 < useless.exceeded < 0.25
    assert mean(target_trial.by_lot, "number", 20, 0.0, False, count=6).mostly_clear > 0.2
    assert mean(target_trial.by_lot, "number", 20, -1.0, True, count=4).mostly_clear >= 0.5


@pytest.mark.parametrize(
    ("kind", "gain", "times", "least", "most"),
    [
        ("number", 0, 0, 0, 0.05),
        ("number", 0.5, 0.5, 0.85, 1),
        ("number", 0.5, 2, 0, 0.05),
        ("time", 0.5, 0.5, 0.85, 1),
    ],
)
def test_usual_care_is_left_only_for_a_gain_that_is_worth_it(kind, gain, times, least, most):
    row = mean(target_trial.usual_care, kind, gain, times, count=4)
    assert least <= row.moved <= most
    assert 0.17 < row.exceeded < 0.22
    assert row.stopped == 0


@pytest.mark.parametrize(("margins", "goes_live"), [(0.25, 1), (2.5, 0)])
def test_a_side_effect_stops_a_drug_only_past_its_margin(margins, goes_live):
    assert mean(target_trial.side_effect, margins, count=4).goes_live == goes_live
