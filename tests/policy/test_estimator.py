import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import check_is_fitted

from benchmarks.patients import patients
from robustpol import RobustPolicy
from tests.samples import FEATURES


def test_it_follows_scikit_learns_conventions(policy):
    check_is_fitted(policy)
    twin = clone(policy).set_params(alpha=0.1)
    assert twin.get_params() == policy.get_params() | {"alpha": 0.1}
    assert repr(RobustPolicy(alpha=0.1)) == "RobustPolicy(alpha=0.1)"
    with pytest.raises(NotFittedError):
        check_is_fitted(twin)
    with pytest.raises(NotFittedError, match="Call fit"):
        twin.decide(np.zeros((1, 3)))
    with pytest.raises(ValueError, match="Did you mean 'alpha'"):
        twin.set_params(alfa=0.1)


def test_every_candidates_score_is_kept(fit):
    policy = fit(weights="auto")
    weights = policy.candidates_.query("purpose == 'weights'")
    assert set(weights.candidate) == {"shares", "mixture", "stratified", "logistic", "boosted"}
    assert weights[weights.is_chosen].candidate.tolist() == [policy.weight_model_]


def test_a_forced_weight_model_that_is_worse_than_the_shares_draws_a_warning(fit):
    noise = np.random.default_rng(0).normal(size=(600, 12))
    with pytest.warns(UserWarning, match="worse than the plain option shares"):
        fit(noise, weights={"candidate": "mixture", "components": 4, "covariance": "full"})


def test_a_series_in_another_order_draws_a_warning(fit, history):
    with pytest.warns(UserWarning, match="matched by position"):
        fit(outcome=history.days[::-1])


def test_loading_and_scoring_import_no_heavy_library(policy, tmp_path):
    policy.save(tmp_path)
    script = (
        "import sys, pandas, robustpol\n"
        "case = pandas.DataFrame({'age': [60], 'weight': [80], 'sex': ['F']})\n"
        "print(robustpol.RobustPolicy.load(sys.argv[1]).decide(case).status[0])\n"
        "print({'sklearn', 'skl2onnx', 'prefect', 'great_expectations', 'duckdb'} & set(sys.modules))"
    )
    output = subprocess.run([sys.executable, "-c", script, tmp_path], capture_output=True, text=True, check=True)
    assert output.stdout.split() == ["recommended", "set()"]


def halves(**columns):
    return pd.DataFrame(columns, index=range(600))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"alpha": 0.5}, "alpha is wrong"),
        ({"method": "best"}, "method is wrong"),
        ({"weights": "forest"}, "weights.candidate is wrong"),
        ({"random_state": -1}, "random_state is wrong"),
        ({"outcome_range": (3, 1)}, "lowest value first"),
        ({"outcome_range": (0, 5)}, "outside outcome_range"),
        ({"outcome": [np.nan] + [1] * 599}, "1 record with no finite number as outcome"),
        ({"outcome": ["x"] * 600}, "no finite number as outcome"),
        ({"outcome": [1, 2]}, "one value for each of the 600 rows"),
        ({"decision": [None] + ["a"] * 599}, "no decision"),
        ({"decision": np.arange(600)}, "If it is a dose"),
        ({"decision": [1, "1"] * 300}, "read alike"),
        ({"patient": [None] * 600}, "no patient"),
        ({"features": np.zeros(600)}, "two-dimensional"),
        ({"features": np.zeros((600, 0))}, "no columns"),
        ({"features": np.zeros((0, 2))}, "no records"),
        ({"features": np.full((600, 1), np.inf)}, "infinite"),
        ({"features": halves(seen=pd.Timestamp("2024-01-01"))}, "Dates and durations"),
        ({"features": pd.DataFrame(np.zeros((600, 2)), columns=["a", "a"])}, "several columns named 'a'"),
        ({"propensity": halves(drug=0.5, other=0.5)}, "one column for each"),
        ({"propensity": halves(drug=0.5, rest=0.6)}, "adding up to 1"),
        ({"propensity": halves(drug=0.0, rest=1.0)}, "propensity 0 for the option taken"),
        ({"propensity": halves(drug=0.5, rest=0.5), "weights": "pca"}, "replace the weight model"),
    ],
)
def test_bad_training_input_is_refused_with_its_cause(fit, arguments, message):
    with pytest.raises(ValueError, match=message):
        fit(**arguments)


def test_wrong_columns_are_told_apart(policy, cases):
    with pytest.raises(ValueError, match=r"lacks columns .*'age'.* not seen: 'years'"):
        policy.decide(cases.rename(columns={"age": "years"}))
    with pytest.raises(ValueError, match="matched by name"):
        policy.decide(cases[FEATURES].to_numpy())
    with pytest.raises(ValueError, match="learned its own propensities"):
        policy.decide(cases, pd.DataFrame({"drug": 0.5, "rest": 0.5}, index=cases.index))


def test_one_core_gives_the_same_model_as_several(monkeypatch):
    monkeypatch.setattr("robustpol._policy.graphs.parts.RECORDS_FOR_THREADS", 0)
    past, policies = patients(900, 6, seed=0), []
    for cores in (1, 3):
        monkeypatch.setattr("robustpol._policy.graphs.parts.cores", lambda cores=cores: cores)
        policies.append(RobustPolicy().fit(past.drop(columns=["id", "treatment", "days"]), past.treatment, past.days))
    alone, together = policies
    assert alone.candidates_.equals(together.candidates_)
    assert alone.option_limits(past).equals(together.option_limits(past))
