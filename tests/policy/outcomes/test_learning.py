import numpy as np
import pandas as pd
import pytest

from robustpol._experiments.simulations.population import draw_options, softmax
from robustpol._policy.encoding.encoder import Encoder
from robustpol._policy.graphs.export import to_onnx
from robustpol._policy.graphs.parts import Parts, fitting
from robustpol._policy.outcomes.learning import learn_outcomes
from robustpol._policy.outcomes.least_squares import least_squares
from robustpol._policy.outcomes.task import Sample, Task
from robustpol._policy.outcomes.tuning import FOLDED_RECORDS

NORMAL_80 = 0.8416


def patients(rows, options=2):
    rng = np.random.default_rng(0)
    z = rng.uniform(-2, 2, (rows, 4))
    propensity = softmax(*(0.4 * k * z[:, 0] for k in range(options)))
    return rng, z, propensity, draw_options(propensity, rng)


def learn(z, propensity, taken, costs):
    """The model, its outlook through ONNX, and the chosen scores."""
    features, parts = pd.DataFrame(z).rename(columns=str), Parts()
    encoded, rows = Encoder.fit(features).encode(features), np.arange(len(z))
    sample, names = Sample.of(encoded.design, taken, propensity, rows), dict(enumerate("abc"[: propensity.shape[1]]))
    with fitting():
        learned = learn_outcomes(Task(sample, names, 0.2, parts), costs[rows, taken])
    prediction = learned.model.predict(encoded, propensity, {name: to_onnx(part) for name, part in parts.items()})
    fitted = learned.model.predict(encoded, propensity, parts)
    np.testing.assert_allclose((prediction.mean, prediction.spread), (fitted.mean, fitted.spread), rtol=0, atol=1e-4)
    return learned.model, prediction, [score for score in learned.scores if score.is_chosen]


SHAPES = {
    "linear": (lambda x: 3 * x, lambda x: 1 + 0 * x, "linear"),
    "wavy": (lambda x: 3 * np.sin(2 * x), lambda x: 1 + 0 * x, "boosted"),
    "fanning": (lambda x: 0 * x, lambda x: 0.3 + np.abs(x), "scale=products"),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_it_finds_the_quantile(shape):
    mean, spread, expected = SHAPES[shape]
    rng, z, propensity, taken = patients(1500)
    # A large offset would swamp float32 trees if the cost were not centred first.
    _, prediction, scores = learn(z, propensity, taken, 1e7 + rng.normal(mean(z[:, :1]), spread(z[:, :1]), (1500, 2)))
    assert all(expected in f"{score.candidate} {score.settings}" for score in scores)
    assert np.abs(prediction.quantile - (1e7 + mean(z[:, :1]) + NORMAL_80 * spread(z[:, :1]))).mean() < 0.25


@pytest.mark.parametrize("rows", [3000, FOLDED_RECORDS + 3000])
def test_one_options_varying_effect_leaves_the_small_difference_between_the_others_alone(rows):
    rng, z, propensity, taken = patients(rows, options=3)
    effects = np.column_stack([np.zeros(rows), np.full(rows, -0.3), 1.5 * (z[:, 2] > 0) - 0.75])
    costs = rng.normal((3 * np.sin(2 * z[:, 0]) + 2 * np.abs(z[:, 1]))[:, None] + effects)
    _, prediction, _ = learn(z, propensity, taken, costs)
    errors = np.abs(prediction.quantile - prediction.quantile[:, :1] - effects).mean(axis=0)
    assert errors[1] < 0.15
    assert errors[2] < 0.3


def test_a_product_that_trees_would_miss_is_found():
    rng, z, propensity, taken = patients(1000)
    model, _, _ = learn(z, propensity, taken, rng.normal(z[:, [1]] * z[:, [3]], 1, (1000, 2)))
    assert max(model.mean.baseline.products, key=lambda product: abs(product.factor)).columns == (1, 3)


def test_a_steady_option_is_not_blurred_by_a_noisy_one():
    rng, z, propensity, taken = patients(200)
    _, prediction, _ = learn(z, propensity, taken, rng.normal(5 * z[:, [1]], [20, 0.2], (200, 2)))
    assert np.abs(prediction.quantile[:, 1] - 5 * z[:, 1] - 0.2 * NORMAL_80).mean() < 0.15


def test_options_with_nothing_in_common_are_fitted_apart():
    rng, z, propensity, taken = patients(3000)
    means = np.column_stack([3 * np.sin(3 * z[:, 1]), np.zeros(3000)])
    model, prediction, _ = learn(z, propensity, taken, rng.normal(means, 0.5))
    assert model.mean.own_share > 0.5
    assert np.abs(prediction.quantile[:, 1] - 0.5 * NORMAL_80).mean() < 0.15


def test_costs_that_multiply_are_modelled_on_a_logarithmic_scale():
    rng, z, propensity, taken = patients(2000)
    logs = 8 + z[:, [0]] + [0, -0.2]
    model, prediction, _ = learn(z, propensity, taken, rng.lognormal(logs, 0.7))
    assert model.units.knee
    assert np.abs(np.log(prediction.quantile) - logs - 0.7 * NORMAL_80).mean() < 0.12


def test_a_tail_that_changes_shape_with_the_patient_is_followed():
    rng, z, propensity, taken = patients(8000)
    # Mean and spread are the same for all, but the skew changes sides.
    side = np.where(z[:, [2]] > 0, 1, -1)
    costs = side * np.where(rng.random((8000, 2)) < 0.3, 0.7, -0.3) + rng.normal(0, 0.05, (8000, 2))
    _, prediction, _ = learn(z, propensity, taken, costs)
    assert prediction.quantile[side[:, 0] > 0].mean() - prediction.quantile[side[:, 0] < 0].mean() > 0.2


def test_a_slip_of_the_pen_does_not_reverse_a_difference():
    rng, z, propensity, taken = patients(2000)
    costs = rng.normal([0, -0.5], 1, (2000, 2))
    costs[np.flatnonzero(taken)[:2]] = 1e9
    _, prediction, _ = learn(z, propensity, taken, costs)
    assert np.mean(prediction.tail[:, 1] < prediction.tail[:, 0]) > 0.95


def test_standard_errors_count_a_repeated_patient_once():
    values, patient = np.random.default_rng(0).normal(size=400), np.repeat(np.arange(400), 9)
    estimate = least_squares(np.ones((3600, 1)), values[patient], patient)
    assert np.sqrt(estimate.covariance[0, 0]) == pytest.approx(values.std() / 20, rel=0.01)
