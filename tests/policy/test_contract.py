"""What holds for every method: the same answer on a subset, in any order, after a refit or a reload."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from robustpol import RobustPolicy
from tests.samples import FEATURES, clinic


def assert_same(left, right):
    assert_frame_equal(left, right, check_exact=True)


@pytest.fixture(scope="module", params=["stratified", "autoencoder", "logistic", "boosted"])
def any_policy(request, fit):
    return fit(weights=request.param)


@settings(max_examples=15)
@given(rows=st.lists(st.integers(0, 59), max_size=70))
def test_an_answer_does_not_depend_on_the_batch(any_policy, cases, rows):
    cases = cases.assign(age=[np.inf, 400, np.nan, *cases.age[3:]])
    assert_same(any_policy.decide(cases.iloc[rows]), any_policy.decide(cases).iloc[rows])
    assert_same(any_policy.option_limits(cases.iloc[rows]), any_policy.option_limits(cases).iloc[rows])


def test_a_batch_spread_over_threads_gives_the_same_answers(policy, cases):
    many = pd.concat([cases] * 700)
    assert_same(policy.decide(many), pd.concat([policy.decide(cases)] * 700))


def test_the_order_of_records_and_columns_and_the_index_do_not_matter(any_policy, fit, history, cases):
    shuffled = history.sample(frac=1, random_state=3).set_axis(["same"] * len(history))
    refitted = fit(shuffled[FEATURES[::-1]], shuffled.treatment, shuffled.days, weights=any_policy.weights)
    index = pd.MultiIndex.from_arrays([cases.sex, range(60, 0, -1)])
    moved = cases[["weight", "sex", "age"]].assign(unused=1).set_axis(index)
    assert_same(refitted.decide(moved), any_policy.decide(cases).set_axis(index))
    assert_same(refitted.option_limits(moved), any_policy.option_limits(cases).set_axis(index))


def test_a_saved_copied_or_pickled_policy_answers_the_same(any_policy, cases, tmp_path):
    expected = any_policy.option_limits(cases)
    any_policy.save(tmp_path)
    loaded = RobustPolicy.load(tmp_path)
    assert loaded.get_params() == any_policy.get_params()
    for twin in (loaded, copy.deepcopy(any_policy), pickle.loads(pickle.dumps(any_policy))):
        assert_same(twin.option_limits(cases), expected)
        assert_same(twin.decide(cases), any_policy.decide(cases))


def test_the_three_verbs_agree(policy, cases):
    decided, limits = policy.decide(cases), policy.option_limits(cases)
    assert list(decided.columns) == ["decision", "outcome_limit", "status"]
    assert policy.predict(cases).equals(decided.decision)
    recommended = decided[decided.status == "recommended"]
    assert len(recommended) > 50
    assert recommended.outcome_limit.tolist() == [
        limits.at[row, option] for row, option in recommended.decision.items()
    ]


def test_the_steady_option_is_preferred_to_the_one_with_the_better_mean(policy, cases):
    assert (policy.predict(cases) == "drug").mean() > 0.8


def test_higher_is_better_mirrors_lower_is_better(fit, policy, history, cases):
    mirrored = fit(outcome=-history.days, lower_is_better=False)
    assert_same(mirrored.option_limits(cases), -policy.option_limits(cases))
    assert mirrored.predict(cases).equals(policy.predict(cases))


@pytest.mark.parametrize(
    "labels", [(-1, 0, 7, 20), ("a", "A", "", "None"), (0.5, 1.5, 2.0, 3.0), ((1, "x"), 2, "b", 0.5)]
)
def test_any_number_of_options_keep_their_own_labels(fit, history, cases, labels, tmp_path):
    taken = np.random.default_rng(0).integers(4, size=600)
    policy = fit(decision=[labels[k] for k in taken], outcome=history.days - 30 * (taken == 0))
    policy.save(tmp_path)
    for twin in (policy, RobustPolicy.load(tmp_path)):
        decisions = twin.predict(cases).dropna()
        assert {(type(label), label) for label in decisions} == {(type(labels[0]), labels[0])}
        assert set(twin.option_limits(cases).columns) == set(labels)


def test_ties_are_drawn_evenly_and_by_the_seed(fit):
    cases = clinic(900, seed=2)[FEATURES]
    arguments = {"decision": np.arange(600) % 3, "outcome": np.full(600, 7), "weights": "shares"}
    decided = fit(**arguments).decide(cases).query("status == 'recommended'")
    assert (decided.outcome_limit == 7).all()
    assert decided.decision.value_counts(normalize=True).between(0.27, 0.40).tolist() == [True] * 3
    assert fit(**arguments).predict(cases)[decided.index].equals(decided.decision)
    assert (fit(**arguments, random_state=1).predict(cases)[decided.index] != decided.decision).mean() > 0.5


def test_cases_that_cannot_be_answered_say_why(policy):
    cases = pd.DataFrame(
        [
            (60, 80, "F", "recommended"),
            ("61", 80, "F", "recommended"),
            (200, 80, "F", "out_of_support"),
            (60, 80, "X", "out_of_support"),
            (None, 80, "F", "out_of_support"),
            (np.inf, 80, "F", "invalid_input"),
            ("old", 80, "F", "invalid_input"),
        ],
        columns=[*FEATURES, "expected"],
    )
    decided = policy.decide(cases)
    assert decided.status.tolist() == cases.expected.tolist()
    assert decided[2:].drop(columns="status").isna().all(axis=None)
    assert policy.option_limits(cases)[2:].isna().all(axis=None)


def test_an_unheard_of_combination_of_ordinary_values_is_out_of_support(fit, history):
    policy = fit(history[["age"]].assign(months=12 * history.age + history.weight / 12))
    statuses = policy.decide(pd.DataFrame({"age": [70, 70], "months": [847, 600]})).status
    assert statuses.tolist() == ["recommended", "out_of_support"]


def test_a_limit_at_the_bad_end_of_the_range_is_no_evidence(fit, cases):
    policy = fit(outcome=np.arange(600) % 5 > 0, outcome_range=(0, 1))
    assert set(policy.decide(cases).status) - {"out_of_support"} == {"no_evidence"}
    assert policy.option_limits(cases).isna().all(axis=None)


@pytest.mark.filterwarnings("ignore:The feature 'age' all but gives")
@pytest.mark.parametrize("weights", ["auto", "mixture", "logistic", "boosted"])
def test_an_option_gets_no_limit_where_it_was_never_taken(fit, history, weights):
    is_old = history.age > 60
    policy = fit(decision=np.where(is_old, "drug", "rest"), outcome=history.days - 50 * is_old, weights=weights)
    young = pd.DataFrame({"age": [42.0, 47.0], "weight": 80.0, "sex": "F"})
    assert policy.option_limits(young).drug.isna().all()
    assert policy.predict(young).tolist() == ["rest", "rest"]


def test_an_option_with_too_few_records_is_never_recommended_and_a_warning_says_why(fit, history, cases):
    is_rare = history.index < 5
    with pytest.warns(UserWarning, match=r"'miracle' is never recommended: it has \d records? .*needs"):
        policy = fit(decision=history.treatment.mask(is_rare, "miracle"), outcome=history.days.mask(is_rare, -99))
    assert policy.option_limits(cases).miracle.isna().all()
    assert set(policy.predict(cases).dropna()) <= {"drug", "rest"}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("rows", [1, 2, 3, 4, 9])
def test_a_tiny_history_abstains(fit, history, cases, rows):
    few = history[:rows]
    assert set(fit(few[FEATURES], few.treatment, few.days, weights="auto").decide(cases).status) == {"no_evidence"}


AWKWARD = {
    "numeric only": lambda d: d[["age", "weight"]],
    "categorical only": lambda d: d[["sex"]].assign(old=d.age > 60),
    "one column": lambda d: d[["age"]],
    "array": lambda d: d[["age", "weight"]].to_numpy(np.float32),
    "object array": lambda d: d[FEATURES].to_numpy(),
    "constants only": lambda d: d[[]].assign(one=1, site="A"),
    "constant and empty": lambda d: d[FEATURES].assign(one=1, site="A", empty=np.nan),
    "duplicated": lambda d: d[FEATURES].assign(again=d.age, months=12 * d.age, gender=d.sex),
    "badly scaled": lambda d: d[FEATURES].assign(age=d.age * 1e9 + 1e14, weight=d.weight * 1e-12),
    "missing": lambda d: d[FEATURES].assign(weight=d.weight.mask(d.index % 4 == 0), sex=d.sex.mask(d.index % 7 == 0)),
    "nullable": lambda d: (
        d[FEATURES].assign(age=d.age.round().astype("Int64").mask(d.index % 9 == 0)).astype({"sex": "category"})
    ),
    "rare categories": lambda d: d[FEATURES].assign(ward=[f"w{i}" if i % 10 == 0 else "main" for i in d.index]),
}


@pytest.mark.parametrize("kind", AWKWARD)
def test_awkward_features_still_give_sound_answers(fit, history, kind):
    features = AWKWARD[kind](history)
    decided = fit(features, weights="auto").decide(features)
    followed = decided.decision.to_numpy() == history.treatment.to_numpy()
    assert (decided.status == "recommended").mean() > 0.85
    assert followed.sum() > 200
    assert (history.days[followed] > decided.outcome_limit[followed]).mean() < 0.35


@pytest.mark.parametrize("weights", ["stratified", "mixture", "pca", "autoencoder", "boosted"])
@pytest.mark.parametrize("kind", ["categorical only", "one column", "constants only"])
def test_any_weight_model_can_be_forced_on_any_kind_of_features(fit, history, kind, weights):
    features = AWKWARD[kind](history)
    assert (fit(features, weights=weights).decide(features).status == "recommended").mean() > 0.85


def test_known_propensities_are_used_for_each_case(fit, history, cases):
    policy = fit(propensity=pd.DataFrame({"rest": 0.5, "drug": 0.5}, index=history.index))
    propensity = pd.DataFrame({"drug": [0.5, 0, 1e-9, np.nan, 0.9], "rest": [0.5, 1, 1 - 1e-9, 0.5, 0.9]})
    limits = policy.option_limits(cases[:5], propensity)
    assert policy.weight_model_ == "known"
    assert limits.drug.notna().tolist() == [True, False, False, False, False]
    assert policy.decide(cases[:5], propensity).status.tolist()[3:] == ["invalid_input"] * 2
    with pytest.raises(ValueError, match="fitted with known propensities"):
        policy.decide(cases)
