"""``allowed`` and ``max_share``."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from pandas.testing import assert_frame_equal

from robustpol import RobustPolicy
from robustpol._experiments.fits import fit_and_evaluate
from robustpol._experiments.practice import Trial
from robustpol._experiments.simulations import practice
from robustpol._policy.training.building import build_model

CASES = practice.contraindicated(np.random.default_rng(1), 2000).records("number", np.random.default_rng(1))
FEATURES, ALLOWED = CASES["features"], CASES["allowed"]

VARIANTS = {
    "number": ("number", {}),
    "event with caps": ("event", {"max_share": {1: 0.2, 2: 0.3}}),
    "time": ("time", {}),
    "only_clear with a cap": ("number", {"only_clear": True, "max_share": {1: 0.25}}),
    "paper": ("number", {"method": "paper"}),
}


def fit(kind="number", changes=None, count=1500, **params):
    rng = np.random.default_rng(0)
    columns = practice.contraindicated(rng, count).records(kind, rng) | (changes or {})
    return RobustPolicy(weights="logistic", **practice.SETTINGS[kind], **params).fit(**columns)


@cache
def fitted(variant, has_rules=True):
    kind, params = VARIANTS[variant]
    return fit(kind, None if has_rules else {"allowed": None}, **params)


@pytest.mark.filterwarnings("ignore:The policy was fitted without allowed")
@pytest.mark.parametrize(("variant", "has_rules"), [*((name, True) for name in VARIANTS), ("number", False)])
@settings(max_examples=15)
@given(rules=arrays(np.float64, (40, 3), elements=st.sampled_from([1, 0, np.nan]), fill=st.nothing()))
def test_no_forbidden_option_is_ever_advised(variant, has_rules, rules):
    policy, cases, allowed = fitted(variant, has_rules), FEATURES[:40], pd.DataFrame(rules).astype("boolean")
    decided = policy.decide(cases, allowed=allowed.iloc[:, ::-1])
    advised = decided.decision.dropna()
    assert all(rules[row, option] == 1 for row, option in advised.items())
    assert ((decided.status == "no_option") == ~(rules == 1).any(axis=1)).all()
    assert np.isnan(policy.option_limits(cases, allowed=allowed).to_numpy()[rules != 1]).all()


@pytest.mark.parametrize("variant", VARIANTS)
def test_rules_and_prices_are_saved_and_an_answer_does_not_depend_on_the_batch(variant, tmp_path):
    policy = fitted(variant)
    expected = policy.decide(FEATURES, allowed=ALLOWED)
    assert (expected.status == "recommended").mean() > (0.2 if policy.only_clear else 0.9)
    policy.save(tmp_path)
    loaded = RobustPolicy.load(tmp_path)
    assert loaded.get_params() == policy.get_params()
    assert_frame_equal(loaded.decide(FEATURES[::-7], allowed=ALLOWED[::-7]), expected[::-7], check_exact=True)
    with pytest.raises(ValueError, match="fitted with allowed"):
        loaded.decide(FEATURES)


def test_a_later_rule_binds_at_once_and_takes_away_the_limits_that_it_could_break():
    model, is_allowed = fitted("number", False)._model, ALLOWED[1].to_numpy()
    before, after = model.score(FEATURES), model.score(FEATURES, added={"1": is_allowed})
    was_advised = before.choice == 1
    assert set(after.status_names[was_advised & ~is_allowed]) == {"no_evidence"}
    assert set(after.choice[was_advised & is_allowed]) == {1}
    assert np.isnan(after.chosen_limit[was_advised]).all()
    np.testing.assert_array_equal(after.chosen_limit[~was_advised], before.chosen_limit[~was_advised])


def test_a_cap_that_does_not_bind_changes_nothing_and_one_of_zero_closes_the_option():
    free = fitted("number").decide(FEATURES, allowed=ALLOWED)
    assert_frame_equal(fit(max_share={1: 0.9}).decide(FEATURES, allowed=ALLOWED), free)
    closed, scarce = (fit(max_share={1: cap})._model.score(FEATURES, allowed=ALLOWED) for cap in (0, 0.2))
    assert not (closed.choice == 1).any()
    assert (closed.choice >= 0).mean() > 0.95
    assert np.mean((scarce.priced_out == 1) == ((free.decision == 1) & (scarce.choice != 1))) > 0.99


def test_a_cap_holds_where_many_patients_are_alike():
    rng = np.random.default_rng(0)
    past, taken = pd.DataFrame({"ward": rng.choice([*"abcde"], 3000)}), rng.integers(2, size=3000)
    outcome = rng.normal(-taken * (1 + 2 * (past.ward == "a")))
    advice = RobustPolicy(weights="shares", max_share={1: 0.3}).fit(past, taken, outcome).predict(past)
    assert advice.notna().all()
    assert (advice[past.ward == "a"] == 1).all()
    assert (advice == 1).mean() <= 0.32


@pytest.mark.parametrize(
    ("params", "changes", "message"),
    [
        ({"max_share": {0: 0.3, 1: 0.3, 2: 0.3}}, {"allowed": None}, "cannot all be met.* 10% of the patients"),
        ({"max_share": {0: 0.01}}, {}, "cannot all be met.*loosen a rule"),
        ({"max_share": {"other": 0.5}}, {}, "max_share names 'other'"),
        ({"max_share": {1: 15}}, {}, "max_share.1 is wrong"),
        ({"max_share": {1: 0.5}, "method": "paper"}, {}, "'paper' gives no valid limit with max_share"),
        ({}, {"allowed": ALLOWED}, "1,500 rows like features"),
        ({}, {"allowed": ALLOWED[:1500][[0, 1]]}, "one column for each of the 3 options"),
        ({}, {"allowed": ALLOWED[:1500] * 2}, "other than true and false"),
    ],
)
def test_rules_that_cannot_be_followed_are_refused(params, changes, message):
    with pytest.raises(ValueError, match=message):
        fit(changes=changes, **params)


def test_the_evaluation_says_whom_each_rule_affects_and_what_it_costs():
    trial = Trial.of(practice.contraindicated, "number", 4000, np.random.default_rng(0))
    params = {"weights": "logistic"}
    model, evaluation = fit_and_evaluate(*trial.prepare(params | {"max_share": {1: 0.1}}))
    effects = {(effect.rule, effect.option): effect for effect in evaluation.rules}
    assert set(effects) == {("never", "0"), ("never", "1"), ("never", "2"), ("max_share", "1")}
    assert effects["never", "1"].applies / evaluation.records == pytest.approx(0.274, abs=0.03)
    assert effects["never", "2"].most_affected[0].feature == "z4"
    assert evaluation.no_option / evaluation.records == pytest.approx(0.023, abs=0.01)

    uncapped = build_model(*trial.prepare(params))
    choices = [own.score(trial.new.features, allowed=trial.practice.rules).choice for own in (model, uncapped)]
    with_cap, without = (trial.new.cost_of(choice).mean() for choice in choices)
    cap = effects["max_share", "1"]
    assert 0 < cap.mean_difference.low < with_cap - without < cap.mean_difference.high
    assert cap.changed / evaluation.records == pytest.approx(np.mean(choices[0] != choices[1]), abs=0.03)
