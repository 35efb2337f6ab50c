"""Short runs of `robustpol reproduce advice` and `acic`, against the targets in docs/results.md."""

from functools import partial

import numpy as np
import pytest

from robustpol._experiments import acic, advice
from robustpol._experiments.fits import fit_once
from robustpol._experiments.measures import summarise
from robustpol._experiments.runner import MonteCarlo
from robustpol._experiments.simulations import choices, stress
from tests.samples import real_file


def repeat(run, runs):
    return MonteCarlo(runs, seed=1, workers=1).repeat("", partial(run, weights="logistic"))


@pytest.mark.parametrize("draw", advice.ONE_BETTER_OPTION)
def test_few_go_to_a_worse_option_and_the_advice_is_steady(draw):
    has_two_options = draw(np.random.default_rng(0), 1).costs.shape[1] == 2
    (row,) = summarise(repeat(partial(advice.choose, draw), 3 if has_two_options else 2), ["population"]).itertuples()
    assert max(row.worse_option, row.changed) <= (0.05 if has_two_options else 0.08)
    assert row.answered >= 0.9
    assert row.exceeded <= 0.24


def close_calls(draw, records, runs):
    rows = [row for rows in repeat(partial(advice.tell_close_calls, draw, records), runs) for row in rows]
    return summarise(rows, ["policy"]).set_index("policy")


@pytest.mark.parametrize("draw", [choices.no_difference, stress.equal_options])
def test_among_equal_options_few_cases_are_clear(draw):
    assert close_calls(draw, 1000, 10).clear["all advice"] <= 0.1


def test_where_options_differ_most_cases_are_clear_and_right_and_keep_their_limit():
    table = close_calls(stress.non_linear, 10_000, 2)
    assert table.clear["all advice"] >= 0.5
    assert table.clear_right["all advice"] >= 0.95
    assert table.answered["only_clear"] == pytest.approx(table.clear["all advice"], abs=0.01)
    assert 0.17 <= table.exceeded["only_clear"] <= 0.23


def test_on_acic_it_wins_nearly_all_that_the_records_can_show():
    past, new = acic.split(acic.read(real_file("acic2016/x.csv"))["zymu_1, lower"], np.random.default_rng(0))
    model = fit_once(past)
    choice, has_both = model.score(new.features).choice, acic.subsets(model, new)["both options on record"]
    assert acic.gain_won(new, choice, has_both) > 0.95
    # Nearly half of these patients are of a kind that was never treated, and no limit could be given for treating them.
    assert 0.4 < has_both.mean() < 0.6
    assert new.taken[~has_both].mean() < 0.02
    assert not (choice[~has_both] == 1).any()
