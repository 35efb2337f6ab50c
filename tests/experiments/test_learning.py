"""Short runs of `robustpol reproduce learning`, `subgroups` and `seeds`."""

import numpy as np
import pytest

from robustpol._experiments import learning, seeds, subgroups
from robustpol._experiments.measures import summarise
from robustpol._experiments.simulations import published, wards


def runs(run, *arguments, count):
    return [run(*arguments, np.random.default_rng(seed)) for seed in range(count)]


@pytest.mark.parametrize(("draw", "least"), [(published.nie_wager_d, 0.8), (published.product_effect, 0.6)])
def test_a_history_of_two_thousand_wins_most_of_the_gain(draw, least):
    (row,) = summarise(runs(learning.run, draw, 2000, count=3), ["population"]).itertuples()
    assert row.gain_won > max(least, row.lasso_won - 0.05)
    assert 0.16 < row.exceeded < 0.24


def test_the_peers_learn_from_a_censored_time():
    (row,) = summarise(runs(learning.run_ward, wards.opposite_sexes, "time", count=3), ["population"]).itertuples()
    assert min(row.gain_won, row.lasso_won) > 0.3


@pytest.mark.parametrize("scenario", [subgroups.HARMED[0], subgroups.HARMED[3]], ids=["flag", "middle"])
def test_those_whom_the_advice_harms_are_seldom_told_that_it_is_clear(scenario):
    (row,) = summarise(runs(subgroups.harmed, *scenario, count=4), ["population"]).itertuples()
    assert row.clear * (1 - row.clear_right) < 0.01
    assert row.others_told_clear > 0.6


def test_the_limit_holds_in_each_tenth_of_a_fading_noise():
    table = summarise([row for rows in runs(subgroups.tenths, count=16) for row in rows], ["tenth"])
    assert table.exceeded.between(0.1, 0.3).all()


def test_the_seed_does_not_decide_a_large_trial():
    row = seeds.simulated(np.random.default_rng(0))
    assert row["advice_differs"] <= 0.08
    assert row["label_differs"] <= 0.15
