"""Events, times and a worst outcome through ``RobustPolicy``."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from robustpol import RobustPolicy
from robustpol._experiments.simulations import practice, stays
from robustpol._experiments.simulations.population import sigmoid
from robustpol._experiments.simulations.times import HORIZON

KINDS = {**practice.SETTINGS, "worst": {}}


def records(kind, count=1200, seed=0):
    rng = np.random.default_rng(seed)
    if kind != "worst":
        return practice.one_scarce(rng, count).records(kind, rng)
    ward = stays.kills_a_few(rng, count)
    days = np.where(ward.died, np.nan, ward.stays.observed)
    return {"features": ward.stays.features, "decision": ward.stays.taken, "outcome": days, "worst": ward.died}


def fitted(kind, columns=None, **params):
    return RobustPolicy(**{"weights": "logistic"} | KINDS[kind] | params).fit(**columns or records(kind))


@pytest.fixture(scope="module", params=["event", "time", "worst"])
def kind(request):
    return request.param


@pytest.fixture(scope="module")
def policy(kind):
    return fitted(kind)


@pytest.fixture(scope="module")
def cases():
    return records("number", 400, seed=1)["features"]


def test_answers_survive_saving_and_depend_on_neither_order_nor_batch(kind, policy, cases, tmp_path):
    expected = policy.decide(cases, details=True)
    assert (expected.status == "recommended").mean() > 0.95
    policy.save(tmp_path)
    loaded = RobustPolicy.load(tmp_path)
    assert loaded.get_params() == policy.get_params()
    backwards = {name: column[::-1] for name, column in records(kind).items() if column is not None}
    for twin in (loaded, fitted(kind, backwards)):
        assert_frame_equal(twin.decide(cases[::-3], details=True), expected[::-3], check_exact=True)


def test_limits_and_risks_lie_in_their_ranges(kind, policy, cases):
    decided = policy.decide(cases, details=True).query("status == 'recommended'")
    if kind == "worst":
        assert decided.risk.isna().all()
        return
    assert decided.risk.between(0, 1, "neither").all()
    assert decided.outcome_limit.between(*((decided.risk, 1) if kind == "event" else (0, HORIZON))).all()


def test_gamma_loosens_the_limits(kind, policy, cases):
    rise = fitted(kind, gamma=2).decide(cases).outcome_limit - policy.decide(cases).outcome_limit
    assert rise.notna().mean() > 0.6
    assert ((rise.dropna() > 0) != (kind == "time")).mean() > 0.95


def test_a_good_event_mirrors_a_bad_one(cases):
    columns = records("event")
    bad = fitted("event").decide(cases, details=True)
    good = fitted("event", columns | {"outcome": columns["outcome"] == 0}, lower_is_better=False).decide(
        cases, details=True
    )
    assert (good.outcome_limit.dropna() <= good.risk.dropna()).all()
    assert (good.decision == bad.decision).mean() > 0.8
    assert good.outcome_limit.mean() == pytest.approx(1 - bad.outcome_limit.mean(), abs=0.05)


def test_a_time_may_be_followed_by_its_event(cases):
    features, decision, time, event, _ = records("time").values()
    by_position = RobustPolicy(weights="logistic", **KINDS["time"]).fit(features, decision, time, event)
    assert_frame_equal(by_position.decide(cases), fitted("time").decide(cases))


def hidden_frailty(rng, count):
    """Half are frail. That divides their odds of option 1 by 3, and the others' are multiplied by 3."""
    z, is_frail = rng.normal(size=(count, 6)), rng.random(count) < 0.5
    propensity = np.where(is_frail[:, None], [0.75, 0.25], [0.25, 0.75])
    severity = 0.3 * z[:, :1] + np.column_stack([np.full(count, 4.0), 2.0 * is_frail - 1])
    return practice.Practice(z, propensity, (rng.random(count) < propensity[:, 1]).astype(int), severity)


def shortfall(kind, policy, patients, rng, features=None):
    """By how much each patient's result passes what the limit allows."""
    new = patients.patients(kind, rng)
    decided = policy.decide(new.features if features is None else features)
    costs = new.cost_of(decided.decision.fillna(-1).to_numpy(dtype=int))
    limits = decided.outcome_limit
    return costs - limits if kind == "event" else (costs > -limits).where(limits.notna()).astype(float) - 0.2


@pytest.mark.parametrize("kind", ["event", "time"])
def test_gamma_restores_the_limit_under_a_hidden_cause(kind):
    rng = np.random.default_rng(0)
    past, new = hidden_frailty(rng, 6000).records(kind, rng), hidden_frailty(rng, 20_000)
    naive, robust = (shortfall(kind, fitted(kind, past, gamma=gamma), new, rng).mean() for gamma in (1, 3))
    assert naive > 0.025
    assert -0.2 < robust < 0


@pytest.mark.parametrize("kind", ["event", "time"])
def test_a_limit_holds_within_each_group(kind):
    """At the small site a quarter of the patients do very badly, and no feature tells who."""

    def draw(count):
        patients, is_small = practice.equal_gains(rng, count), rng.random(count) < 0.2
        patients.severity[is_small] += np.where(rng.random((is_small.sum(), 1)) < 0.25, 4.0, -1.0)
        columns = patients.records(kind, rng)
        return patients, columns | {"features": columns["features"].assign(site=np.where(is_small, "small", "large"))}

    rng, found = np.random.default_rng(0), []
    for _ in range(3):
        (_, past), (new, columns) = draw(5000), draw(10_000)
        features = columns["features"]
        found.append(
            shortfall(kind, fitted(kind, past, group="site"), new, rng, features).groupby(features.site).mean()
        )
    by_site = pd.concat(found, axis=1).mean(axis=1)
    assert by_site.between(*((-0.13, 0) if kind == "event" else (-0.07, 0.04))).tolist() == [True, True]


def test_where_more_than_alpha_end_worst_the_safer_option_is_advised_without_a_limit():
    ward = stays.most_are_dying(np.random.default_rng(0), 3000)
    columns = {"features": ward.stays.features, "decision": ward.stays.taken, "outcome": ward.stays.observed}
    decided = fitted("worst", columns | {"worst": ward.died}).decide(ward.stays.features)
    at_risk = decided[ward.risks.min(axis=1) > 0.35]
    assert (at_risk.decision == 0).mean() > 0.95
    assert at_risk.outcome_limit.isna().mean() > 0.99


def test_short_follow_up_draws_a_warning_whose_horizon_mends_it():
    rng = np.random.default_rng(0)
    features, taken = pd.DataFrame({"z": rng.normal(size=800)}), rng.integers(2, size=800)
    time, followed = rng.exponential(400, 800), rng.uniform(0, 300, 800)
    columns = {"features": features, "decision": taken, "outcome": np.minimum(time, followed), "event": time < followed}
    with pytest.warns(UserWarning, match="Set a horizon of at most") as caught:
        fitted("time", columns)
    horizon = float(next(str(w.message) for w in caught if "horizon" in str(w.message)).split()[-1].rstrip("."))
    assert 140 < horizon < 210
    assert (fitted("time", columns, horizon=horizon).decide(features).status == "recommended").mean() > 0.95


def test_an_event_that_never_happened_still_gets_a_limit_above_zero(cases):
    with pytest.warns(UserWarning, match="Fewer than 30 records had the event"):
        policy = fitted("event", records("event") | {"outcome": np.zeros(1200, dtype=bool)})
    assert 0.005 < policy.decide(cases).outcome_limit.mean() < 0.06


@pytest.mark.parametrize(
    ("kind", "params", "changes", "message"),
    [
        ("event", {"method": "paper"}, {}, "'paper' gives no valid limit with outcome_kind 'event'"),
        ("time", {"method": "paper"}, {}, "'paper' gives no valid limit with outcome_kind 'time'"),
        ("worst", {"method": "paper"}, {}, "'paper' gives no valid limit with worst_when"),
        ("number", {"method": "paper", "confidence": 0.9}, {}, "'paper' gives no valid limit with confidence"),
        ("event", {"outcome_range": (0, 1)}, {}, "has no outcome_range"),
        ("event", {"horizon": 30}, {}, "has no horizon"),
        ("time", {"horizon": None}, {}, "needs a horizon"),
        ("time", {}, {"event": None}, "needs event"),
        ("number", {}, {"event": np.ones(1200)}, "Set that to 'time'"),
        ("event", {}, {"outcome": sigmoid(np.arange(1200) / 99)}, "neither true nor false as outcome"),
        ("event", {}, {"outcome": [None, *[True] * 1199]}, "neither true nor false as outcome"),
        ("time", {}, {"event": np.arange(1200) % 3}, "neither true nor false as event"),
        ("time", {}, {"outcome": np.arange(1200) - 1}, "an outcome below 0"),
        ("worst", {}, {"worst": np.zeros(1200)}, "no finite number as outcome"),
    ],
)
def test_what_cannot_be_made_valid_is_refused_by_name(kind, params, changes, message):
    with pytest.raises(ValueError, match=message):
        fitted(kind, records(kind) | changes, **params)
