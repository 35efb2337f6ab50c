"""Ties, few values and close calls, as a caller meets them."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from robustpol import RobustPolicy
from robustpol._experiments.simulations import choices
from robustpol._policy.outcomes.ties import Ties


def halves(rows):
    return pd.DataFrame({0: np.full(rows, 0.5), 1: 0.5})


def trial(rows, seed=0):
    rng = np.random.default_rng(seed)
    return rng, rng.normal(size=(rows, 3)), rng.integers(2, size=rows)


@pytest.mark.parametrize("lower_is_better", [True, False])
def test_where_tails_tie_at_a_floor_the_better_mean_wins_although_its_events_are_commoner(method, lower_is_better):
    rng, x, taken = trial(4000)
    # Option 0 costs about 100 for one patient in eight, and option 1 about 2,000 for one in twenty-five.
    cost = (rng.random(4000) < np.where(taken, 0.04, 0.12)) * np.where(taken, 2000, 100) * rng.lognormal(0, 0.3, 4000)
    policy = RobustPolicy(method=method, lower_is_better=lower_is_better)
    decided = policy.fit(x, taken, cost if lower_is_better else -cost, halves(4000)).decide(x, halves(4000))
    assert (decided.decision == 0).mean() > 0.95
    assert method == "paper" or (decided.outcome_limit.dropna() == 0).all()


def test_a_better_tail_in_whole_numbers_beats_a_better_mean():
    rng, x, taken = trial(3000)
    days = np.where(taken, rng.choice([4, 5], 3000), rng.choice([1, 9], 3000, p=[0.7, 0.3]))
    decided = (
        RobustPolicy().fit(x, taken, days, halves(3000)).decide(x, halves(3000), details=True).dropna(subset="decision")
    )
    assert set(zip(decided.decision, decided.outcome_limit, decided.evidence, strict=True)) == {(1, 5, "clear")}


@pytest.mark.parametrize("lower_is_better", [True, False])
def test_a_limit_is_one_of_few_values_and_still_holds(method, lower_is_better):
    grades, beyond = np.array([0, 0.5, 1.5, 2, 4, 7.5, 10]), []
    for seed in range(4):
        rng, x, taken = trial(7000, seed)
        outcomes = grades[np.round(3 + x[:, :1] + [0, 0.4] + rng.normal(size=(7000, 2))).clip(0, 6).astype(int)]
        policy = RobustPolicy(method=method, lower_is_better=lower_is_better)
        policy.fit(x[:2000], taken[:2000], outcomes[np.arange(2000), taken[:2000]], halves(2000))
        assert set(policy.option_limits(x[2000:], halves(5000)).stack().dropna()) <= set(grades)
        decided = policy.decide(x[2000:], halves(5000)).dropna()
        excess = outcomes[2000 + decided.index, decided.decision.astype(int)] - decided.outcome_limit
        beyond.append(np.mean(excess > 0 if lower_is_better else excess < 0))
    assert (0.03 if method == "paper" else 0.13) < np.mean(beyond) < 0.22


def test_limits_at_the_top_do_not_make_up_for_the_lower_ones_that_fail():
    beyond = []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        past, new = choices.death(rng, 4000), choices.death(rng, 20_000)
        with pytest.warns(UserWarning, match="two values, so a limit on it says little"):
            policy = RobustPolicy().fit(past.features, past.taken, past.observed, halves(4000))
        decided = policy.decide(new.features, halves(20_000)).dropna()
        assert set(decided.outcome_limit) <= {0, 1}
        beyond += list(new.costs[decided.index[decided.outcome_limit == 0], 1])
    assert len(beyond) > 1000
    assert np.mean(beyond) < 0.23


def test_a_range_that_withholds_the_limits_of_a_tied_top_says_so():
    past = choices.ties_at_the_top(np.random.default_rng(0), 600)
    with pytest.warns(UserWarning, match="bad end of outcome_range.*Leave out outcome_range"):
        RobustPolicy(outcome_range=(0, 6)).fit(past.features, past.taken, past.observed, halves(600))


@settings(max_examples=100, derandomize=True)
@given(st.sets(st.integers(-9, 9), min_size=1), st.integers(-44, 44), st.integers(-36, 44))
def test_rounding_a_limit_down_loses_no_cost_that_calibration_counted_as_covered(levels, cost, limit):
    values, (cost, limit) = Ties(levels=sorted(levels)), np.array([[cost], [limit]]) / 4
    rounded = values.rounded_down(limit)
    assert rounded[0] in levels
    assert cost <= rounded or values.rounded_up(cost) > limit


@pytest.fixture(scope="module")
def crossing():
    """Option 1 is better where the first feature is positive, and the two are alike near 0."""
    rng, x, taken = trial(4000)
    return x, taken, 2 * x[:, 1] - (taken - 0.5) * x[:, 0] + rng.normal(size=4000), halves(4000)


CASES = np.array([[-1.5, 0, 0], [0.01, 0, 0], [1.5, 0, 0], [40, 0, 0]])


def test_details_tell_clear_advice_from_a_close_call(crossing):
    policy = RobustPolicy().fit(*crossing)
    plain, detailed = policy.decide(CASES, halves(4)), policy.decide(CASES, halves(4), details=True)
    assert list(detailed) == ["decision", "outcome_limit", "status", "evidence", "risk"]
    assert detailed[list(plain)].equals(plain)
    assert len(plain.columns) == 3
    assert detailed.evidence.fillna("").tolist() == ["clear", "close_call", "clear", ""]
    assert detailed.risk.isna().all()
    assert policy._model.score(CASES, halves(4)).close.tolist() == [[False] * 2, [True] * 2, [False] * 2, [False] * 2]


def test_paper_is_clear_only_for_the_patients_whom_its_one_choice_suits(crossing):
    decided = RobustPolicy(method="paper").fit(*crossing).decide(CASES[[0, 2]], halves(2), details=True)
    assert decided.evidence.tolist() == (["close_call", "clear"] if decided.decision[0] else ["clear", "close_call"])


def test_only_clear_withholds_the_close_calls_and_survives_saving(crossing, tmp_path):
    RobustPolicy(only_clear=True).fit(*crossing).save(tmp_path)
    policy = RobustPolicy.load(tmp_path)
    decided = policy.decide(CASES, halves(4), details=True)
    assert policy.only_clear
    assert decided.status.tolist() == ["recommended", "close_call", "recommended", "out_of_support"]
    assert decided.decision.tolist() == [0, None, 1, None]
    assert decided.loc[1, ["outcome_limit", "evidence"]].isna().all()
    assert policy.option_limits(CASES, halves(4)).loc[1].isna().all()


def test_with_only_clear_the_limit_rests_on_the_clear_records_alone(crossing):
    x, _, _, known = crossing
    model = RobustPolicy(only_clear=True).fit(*crossing)._model
    records = model.calibration
    assert 0.02 < records.is_close_call.mean() < 0.5
    spoiled = replace(records, cost=np.where(records.is_close_call, 1e3, records.cost))
    other = replace(model, calibration=spoiled)
    np.testing.assert_array_equal(other.score(x, known).limits, model.score(x, known).limits)


def test_only_clear_says_when_it_leaves_nobody_and_is_refused_with_paper():
    rng, x, taken = trial(600)
    arguments = (x, taken, rng.normal(size=600), halves(600))
    with pytest.warns(UserWarning, match="with only_clear no case gets a recommendation"):
        decided = RobustPolicy(only_clear=True).fit(*arguments).decide(x, halves(600))
    assert set(decided.status) - {"out_of_support"} == {"close_call"}
    with pytest.raises(ValueError, match="'paper' does not support only_clear"):
        RobustPolicy(method="paper", only_clear=True).fit(*arguments)


def test_advice_is_not_clear_where_no_other_option_was_ever_taken():
    rng, x, taken = trial(2000)
    known = halves(2000).mask(np.tile(x[:, :1] > 0.5, 2), np.tile([0.0, 1.0], (2000, 1)))
    taken = np.where(x[:, 0] > 0.5, 1, taken)
    policy = RobustPolicy().fit(x, taken, rng.normal(-2.0 * taken), known)
    decided = policy.decide(x, known, details=True).dropna(subset="decision")
    assert (decided.decision == 1).all()
    assert (decided.evidence == np.where(x[decided.index, 0] > 0.5, "close_call", "clear")).all()
    assert not policy._model.score(x, known).close[:, 0].any()


def test_a_large_lead_for_some_patients_does_not_make_the_others_clear():
    clear = []
    for seed in range(6):
        rng, x, taken = trial(3000, seed)
        cost = rng.normal(x[:, 1] - 2 * taken * (x[:, 0] > 0))
        decided = RobustPolicy().fit(x, taken, cost, halves(3000)).decide(x, halves(3000), details=True)
        clear.append((decided.evidence == "clear").groupby(x[:, 0] > 0).mean())
    where_equal, where_better = np.mean(clear, axis=0)
    assert where_equal <= 0.1
    assert where_better >= 0.9


def test_repeats_of_one_patient_do_not_make_a_chance_difference_clear():
    clear = []
    for seed in range(6):
        rng, x, taken = trial(120, seed)
        patient = np.repeat(np.arange(120), 15)
        cost = rng.normal(size=120)[patient] + rng.normal(0, 0.1, 1800)
        with warnings.catch_warnings(action="ignore"):
            policy = RobustPolicy().fit(x[patient], taken[patient], cost, halves(1800), patient=patient)
        clear.append((policy.decide(x, halves(120), details=True).evidence == "clear").mean())
    assert np.mean(clear) < 0.2


def test_an_average_does_not_vouch_for_a_kind_of_patient_whom_the_records_say_nothing_of():
    rng, x, taken = trial(2000)
    is_rare = np.arange(2000) < 40
    # Those 40 gain nothing, which is too few for the model to learn.
    features, cost = np.column_stack([x, is_rare]), np.where(is_rare, 0, rng.normal(-0.5 * taken))
    decided = RobustPolicy(weights="logistic").fit(features, taken, cost).decide(features, details=True)
    assert (decided.decision[is_rare] == 1).mean() > 0.9
    assert not (decided.evidence[is_rare] == "clear").any()
    assert (decided.evidence[~is_rare] == "clear").mean() > 0.8
