import re
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from robustpol import RobustPolicy, weighted_quantile
from robustpol._experiments.simulations.stress import counter_example
from robustpol._policy.history.records import fits
from robustpol._policy.training.learner import train
from robustpol._policy.training.preparing import prepare_history
from tests.samples import FEATURES, clinic


def halves(rows):
    return pd.DataFrame({0: np.full(rows, 0.5), 1: 0.5})


def test_it_is_the_default():
    assert RobustPolicy().method == "on-policy"


def test_calibration_records_have_no_say_in_the_policy(history):
    settings = RobustPolicy(weights="logistic", calibration="split")._settings()
    prepared = prepare_history(settings, history[FEATURES], history.treatment, history.days)
    calibrates = ~fits(prepared, settings)
    tampered = replace(
        prepared,
        cost=np.where(calibrates, -100 * prepared.cost, prepared.cost),
        taken=np.where(calibrates, 1 - prepared.taken, prepared.taken),
        features=prepared.features.assign(age=prepared.features.age + 30 * calibrates),
    )
    original, other = train(prepared, settings), train(tampered, settings)
    assert len(original.calibration_part) == calibrates.sum() == len(history) - len(original.fitting_part)
    assert (original.blueprint, original.candidates) == (other.blueprint, other.candidates)


def test_every_limit_is_the_quantile_plus_the_scale_times_a_weighted_quantile(history, cases):
    policy = RobustPolicy(weights="logistic", calibration="split")
    model = policy.fit(history[FEATURES], history.treatment, history.days)._model
    blueprint, answers = model.blueprint, model.score(cases)
    batch = blueprint.evaluate(blueprint.features.conform(cases)[0], None, model.graphs)
    forecast = blueprint.plan.conformal_inputs(batch, blueprint.settings)
    cells = np.argwhere(np.isfinite(answers.limits))
    assert len(cells) > 100
    for case, option in cells:
        own = model.calibration.take(
            (model.calibration.region == answers.choice[case]) & (model.calibration.option == option)
        )
        score = weighted_quantile(
            (own.cost - own.quantile) / own.scale, own.weight, 1 / batch.propensity[case, option], 0.2
        )
        expected = forecast.quantile[case, option] + forecast.scale[case, option] * score
        assert expected <= answers.limits[case, option] < expected + 1e-7


def test_the_other_options_limits_hold_for_the_same_patients():
    beyond = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        x, taken = rng.normal(size=(6000, 1)), rng.integers(2, size=6000)
        costs = np.hstack([x, -x]) + rng.exponential(size=(6000, 2))
        policy = RobustPolicy().fit(x[:1000], taken[:1000], costs[np.arange(1000), taken[:1000]], halves(1000))
        limits = policy.option_limits(x[1000:], halves(5000)).to_numpy()
        overridden = (policy.predict(x[1000:], halves(5000)) == 0).to_numpy()
        beyond.append(np.mean(costs[1000:, 1][overridden] > limits[overridden, 1]))
    assert 0.16 < np.mean(beyond) < 0.24


@pytest.mark.parametrize("step", [1, 0.1, 1e-7, 1e9 / 3])
def test_a_limit_that_should_equal_a_tied_outcome_equals_it_exactly(step):
    rng = np.random.default_rng(0)
    ward = pd.DataFrame({"ward": rng.choice(["a", "b"], 800)})
    outcome = step * rng.choice([2, 3, 7, 11], 800, p=[0.15, 0.15, 0.68, 0.02])
    policy = RobustPolicy().fit(ward[[]].assign(constant=1), np.arange(800) % 2, outcome, halves(800))
    assert policy.decide(pd.DataFrame({"constant": [1]}), halves(1)).outcome_limit[0] == step * 7
    by_ward = RobustPolicy().fit(ward, np.arange(800) % 2, outcome + step * 10 * (ward.ward == "b"), halves(800))
    limits = by_ward.decide(pd.DataFrame({"ward": ["a", "b"]}), halves(2)).outcome_limit
    assert (limits >= [step * 7, step * 7 + step * 10]).all()


def test_a_limit_stays_within_the_outcomes_range():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(1000, 1))
    survived = np.clip(25 + 10 * x[:, 0] + rng.normal(size=1000), 0, 30)
    policy = RobustPolicy(outcome_range=(0, 30), lower_is_better=False).fit(
        x, np.arange(1000) % 2, survived, halves(1000)
    )
    limits = policy.decide(x, halves(1000)).outcome_limit
    assert 0 < limits.min() < limits.max() <= 30


def test_a_region_too_small_to_calibrate_is_folded_into_the_next_best_option():
    rng = np.random.default_rng(0)
    x, taken = rng.normal(size=(400, 1)), np.arange(400) % 2
    # Option 1 is the better one only above x = 2.2, for about one patient in seventy.
    cost = np.where(taken, 2.2 - x[:, 0], 0) + rng.normal(0, 0.01, 400)
    decided = RobustPolicy().fit(x, taken, cost, halves(400)).decide([[0.0], [2.4]], halves(2))
    assert decided.decision.tolist() == [0, 0]


def test_no_option_is_recommended_where_a_smooth_weight_model_only_imagines_overlap():
    for seed in range(4):
        past = counter_example(np.random.default_rng(seed), 3000)
        policy = RobustPolicy(weights="boosted").fit(past.features, past.taken, past.observed)
        assert policy.predict(pd.DataFrame({"z0": [0.0, 1.3, 2.0]})).tolist() == [0, 1, 1]


def test_a_group_too_small_to_calibrate_abstains_and_says_how_many_records_it_needs():
    def fit(small):
        history = clinic(800 + small).assign(site=[1] * 800 + [2] * small)
        return RobustPolicy(group="site", weights="logistic").fit(
            history[["age", "site"]], history.treatment, history.days
        )

    cases = pd.DataFrame({"age": 60, "site": [1, 2, 3]})
    with pytest.warns(UserWarning, match="group site = '2' is too small to calibrate.*has 8 records") as caught:
        assert fit(8).decide(cases).status.tolist() == ["recommended", "no_evidence", "out_of_support"]
    needed = int(re.search(r"needs about (\d+)", str(caught[0].message))[1])
    assert needed < 60
    assert fit(needed).decide(cases).status.tolist() == ["recommended", "recommended", "out_of_support"]


def test_limits_widen_with_gamma_and_survive_saving(history, cases, tmp_path):
    arguments = (history[FEATURES], history.treatment, history.days)
    policies = [RobustPolicy(gamma=gamma, group="sex", weights="logistic").fit(*arguments) for gamma in (1, 1.5, 2.5)]
    limits = pd.concat([policy.option_limits(cases).drug for policy in policies], axis="columns").dropna()
    assert len(limits) > 30
    assert (np.diff(limits.mean()) > 0.05).all()
    policies[-1].save(tmp_path)
    assert RobustPolicy.load(tmp_path).decide(cases).equals(policies[-1].decide(cases))


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"gamma": 0.5}, "gamma is wrong"),
        ({"group": "sexx"}, "Did you mean 'sex'"),
        ({"group": "id"}, "choose a coarser column"),
        ({"method": "paper", "gamma": 2}, "neither gamma nor group"),
        ({"method": "paper", "group": "sex"}, "neither gamma nor group"),
    ],
)
def test_wrong_settings_are_refused(history, params, message):
    with pytest.raises(ValueError, match=message):
        RobustPolicy(**params).fit(history[["id", *FEATURES]], history.treatment, history.days)


def test_a_weight_model_that_fits_noise_takes_no_option_away_where_overlap_is_good():
    rng = np.random.default_rng(0)
    noise, taken = rng.normal(size=(600, 25)), (rng.random(600) < 0.2).astype(int)
    with warnings.catch_warnings(action="ignore"):
        policy = RobustPolicy(weights="boosted").fit(noise, taken, rng.normal(-5 * taken))
    assert (policy.predict(rng.normal(size=(500, 25))) == 1).mean() > 0.9
