"""Short runs of `robustpol reproduce guarantees`.

The targets are those of docs/results.md. With so few runs a figure may miss its target by chance, so it is
allowed two of its own standard errors, and those must be small enough for the test to mean something.
"""

from dataclasses import replace

import pytest

from robustpol._experiments.guarantees import SCENARIOS, run_scenario
from robustpol._experiments.runner import MonteCarlo


def run(name, runs, variants=None):
    scenario = replace(SCENARIOS[name], share_of_runs=1)
    scenario = replace(scenario, variants=variants or scenario.variants)
    return run_scenario(name, scenario, MonteCarlo(runs, workers=1)).set_index(["policy", "patients"]).sort_index()


def assert_holds(rows, from_below=True):
    assert rows.exceeded_se.max() < 0.03
    assert (rows.exceeded - 2 * rows.exceeded_se <= 0.22).all()
    assert not from_below or (rows.exceeded + 2 * rows.exceeded_se >= 0.17).all()
    assert (rows.answered.dropna() >= 0.9).all()


def test_paper_fails_the_counter_example_and_on_policy_does_not():
    table = run("counter-example", 5)
    assert table.exceeded["paper, true weights", "all"] > 0.23
    assert table.exceeded["paper, true weights", "sent to 1"] > 0.99
    assert_holds(table.loc[["on-policy, true weights", "on-policy"]])


def test_equally_good_options_with_useless_features():
    # A history mostly sends everyone to one option, so each option is seen in only a quarter of the runs.
    assert_holds(run("equal options", 32, {"on-policy": {"weights": "logistic"}}))


def test_skewed_costs_with_learned_weights():
    assert_holds(run("skewed costs", 5))


def test_integer_outcomes():
    assert_holds(run("integer outcomes", 5), from_below=False)


def test_the_policy_wins_most_of_the_possible_gain_when_the_best_option_is_non_linear():
    assert run("non-linear", 1).gain_won["on-policy", "all"] >= 0.9


def test_a_group_gets_its_own_guarantee():
    table = run("unequal groups", 8, {"pooled": {"is_known": True}, "grouped": {"is_known": True, "group": "site"}})
    assert table.exceeded["pooled", "site small"] > table.exceeded["grouped", "site small"] + 0.02
    assert_holds(table.loc["grouped"])


def test_gamma_withstands_a_hidden_confounder_of_that_strength():
    table = run("hidden confounder", 3)
    assert table.exceeded["gamma = 1", "all"] > 0.3
    assert 0.08 < table.exceeded["gamma = 3", "all"] <= 0.2
    assert table.answered["gamma = 3", "all"] == pytest.approx(1, abs=0.1)
