import numpy as np
import pandas as pd

from robustpol import RobustPolicy, weighted_mean_limit
from tests.samples import FEATURES, clinic


def true_propensity(frame):
    drug = 1 / (1 + np.exp(-(frame.age - 60) / 10))
    return pd.DataFrame({"drug": drug, "rest": 1 - drug})


def test_the_policy_takes_the_lowest_of_algorithm_1s_limits(history, cases):
    past, new = true_propensity(history), true_propensity(cases)
    policy = RobustPolicy(method="paper").fit(history[FEATURES], history.treatment, history.days, past)
    limits = policy.option_limits(cases, new).dropna()
    assert len(limits) > 55
    for option, rows in history.groupby("treatment"):
        expected = weighted_mean_limit(rows.days, 1 / past[option][rows.index], 1 / new[option][limits.index], 0.2)
        np.testing.assert_array_equal(limits[option], expected)
    assert policy.predict(cases, new)[limits.index].tolist() == limits.idxmin(axis="columns").tolist()


def test_learned_weights_undo_confounding_that_breaks_the_limit_without_them():
    """Rest went to the young, who recover sooner, so its unweighted records flatter it."""
    exceeded = {"auto": [], "shares": []}
    for seed in range(5):
        past, new = clinic(1500, seed), clinic(2000, seed + 100)
        decision = np.where(past.age + np.random.default_rng(seed + 200).logistic(0, 7, 1500) > 55, "drug", "rest")
        for weights, shares in exceeded.items():
            policy = RobustPolicy(method="paper", weights=weights).fit(past[["age"]], decision, past.age)
            shares.append(np.mean(new.age > policy.option_limits(new).rest))
    assert 0.03 < np.mean(exceeded["auto"]) < 0.2
    assert np.mean(exceeded["shares"]) > 0.3
