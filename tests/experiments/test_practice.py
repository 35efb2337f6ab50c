"""Short runs of `robustpol reproduce rules`, `dates` and `follow-up`.

The targets are those of docs/results.md, widened by what the luck of so few models' records allows.
"""

from functools import partial

import pytest

from robustpol._experiments import dates, follow_up, rules_and_caps
from robustpol._experiments.measures import summarise
from robustpol._experiments.runner import MonteCarlo
from robustpol._experiments.simulations import practice

every_kind = pytest.mark.parametrize("kind", list(practice.SETTINGS))


def repeat(run, runs):
    return MonteCarlo(runs, seed=1, workers=1).repeat("", partial(run, weights="logistic"))


def table(run, runs, by):
    return summarise([row for rows in repeat(run, runs) for row in rows], [by]).set_index(by)


def holds(row, kind, least=0.13):
    return 0 < row.above_truth < 0.15 if kind == "event" else least < row.exceeded < 0.26


@every_kind
def test_under_rules_and_a_cap_the_places_are_well_spent_and_each_options_limit_holds(kind):
    runs = repeat(partial(rules_and_caps.run, practice.contraindicated, {1: 0.2}, kind), 2)
    overall = summarise([rows[0] for rows in runs], ["kind"]).iloc[0]
    assert (overall.forbidden, overall.cap_missed) == (0, 0)
    assert overall.gain_won > 0.9
    for row in summarise([row for rows in runs for row in rows[1:]], ["option"]).itertuples():
        assert holds(row, kind), row


@every_kind
def test_a_worse_technique_that_spread_with_a_trend_fools_only_a_model_without_dates(kind):
    found = table(partial(dates.run, practice.spreading_technique, kind), 1, "dates")
    assert found.worse_option["ignored"] > 0.9
    assert found.gain_claimed_for_second["used"] == 0
    assert found.answered["used"] >= 0.9
    if kind == "number":
        assert found.worse_option["used"] <= 0.05


@every_kind
def test_after_a_break_the_limits_come_right(kind):
    found = table(partial(dates.run, practice.large_break, kind), 2, "dates")
    assert 0.18 < found.records_kept["used"] < 0.28
    assert found.answered["used"] >= 0.9
    # Few of the recent records were followed to the horizon, which makes a time's limits cautious.
    assert holds(found.loc["used"], kind, least=0.05 if kind == "time" else 0.13)
    # For a time, ignoring the break leaves about 26% beyond the limit, which two histories cannot tell from the bound.
    ignored = found.loc["ignored"]
    assert ignored.worse_option > 0.3 if kind == "time" else not holds(ignored, kind, least=0)


def test_without_a_change_dates_cost_next_to_nothing():
    row = table(partial(dates.run, practice.no_change, "number"), 1, "dates").loc["used"]
    assert row.records_kept == 1
    assert abs(row.looser) <= 0.1


def test_weighting_makes_up_for_losing_the_sicker_patients():
    found = table(partial(follow_up.run, "number"), 1, "lost_records")
    assert holds(found.loc["weighted for"], "number")
    assert found.exceeded["weighted for"] < found.exceeded["left out"]
