import tracemalloc
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from robustpol import weighted_mean_limit

GRID = [Fraction(step, 4) for step in range(-40, 4 * 70)]


def algorithm_1(costs, weights, new_weight, alpha):
    """The paper's loop over trial costs, line by line and in exact arithmetic."""
    if new_weight == np.inf:
        masses, own_mass = [Fraction(0)] * len(costs), Fraction(1)
    else:
        total = sum(map(Fraction, weights)) + Fraction(new_weight)
        masses, own_mass = [Fraction(weight) / total for weight in weights], Fraction(new_weight) / total
    base = sum(mass * cost for mass, cost in zip(masses, costs, strict=True))
    conforming = []
    for trial in GRID:
        predictor = base + own_mass * trial
        own_score = abs(trial - predictor)
        scored = sorted([*zip((abs(cost - predictor) for cost in costs), masses, strict=True), (own_score, own_mass)])
        cdf = np.cumsum([mass for _, mass in scored])
        quantile = next(score for (score, _), level in zip(scored, cdf, strict=True) if level >= 1 - alpha)
        if own_score <= quantile:
            conforming.append(trial)
    return max(conforming)


records = st.lists(st.tuples(st.integers(-6, 6), st.sampled_from([0.25, 1, 1, 1, 2, 3, 7.5])), min_size=1, max_size=12)
new_weights = st.sampled_from([0, 0.125, 0.5, 1, 1, 2, 3, 5, 1e12, 1e308, np.inf])


@settings(max_examples=200)
@given(records, new_weights, st.sampled_from(["0.05", "0.1", "0.2", "0.25", "0.3", "0.4"]))
@example([(3, 1)], 0.25, "0.2")
@example([(3, 1)], 1, "0.2")
@example([(2, 1)] * 9, 1, "0.1")
@example([(-6, 1), (0, 1), (0, 1), (1, 1)], 1, "0.2")
@example([(cost, 1) for cost in range(-4, 5)], 1, "0.3")
@example([(0, 1), (5, 7.5)], np.inf, "0.4")
@example([(0, 1), (5, 7.5)], 1e308, "0.4")
def test_closed_form_equals_a_grid_search_of_algorithm_1(records, new_weight, alpha):
    costs, weights = zip(*records, strict=True)
    searched = algorithm_1(costs, weights, new_weight, Fraction(alpha))
    (limit,) = weighted_mean_limit(costs, weights, [new_weight], float(alpha))
    if searched == GRID[-1]:
        assert limit == np.inf
    else:
        assert searched <= limit < searched + Fraction(1, 4)


@pytest.mark.parametrize("skew", [1, -1])
@pytest.mark.parametrize("alpha", [0.05, 0.2, 0.49])
def test_the_table_agrees_with_sorting_for_each_case(skew, alpha):
    rng = np.random.default_rng(0)
    costs, weights = skew * rng.lognormal(size=500), rng.lognormal(size=500)
    total, distance = weights.sum(), costs - np.average(costs, weights=weights)
    shares = rng.uniform(0, alpha, 400)
    expected = []
    for share in shares:
        reach = np.maximum(distance, -distance / (1 - 2 * share))
        order = np.argsort(reach)
        expected.append(reach[order][np.searchsorted(weights[order].cumsum(), total * (1 - alpha) / (1 - share))])
    limits = weighted_mean_limit(costs, weights, total * shares / (1 - shares), alpha)
    np.testing.assert_allclose(limits - np.average(costs, weights=weights), expected, rtol=1e-9)


@given(records, st.sampled_from([1e-300, 1 / 3, 1e300]))
def test_the_limit_never_falls_as_the_new_weight_grows_and_ignores_the_weights_scale(records, scale):
    costs, weights = map(np.array, zip(*records, strict=True))
    new = np.linspace(0, 12, 97)
    limits = weighted_mean_limit(costs, weights, new, 0.2)
    assert (limits[1:] >= limits[:-1] - 1e-12).all()
    np.testing.assert_allclose(weighted_mean_limit(costs, weights * scale, new * scale, 0.2), limits, atol=1e-12)


def test_with_true_weights_the_limit_holds_under_covariate_shift_and_is_not_vacuous():
    rng = np.random.default_rng(0)
    exceeded = []
    for _ in range(300):
        past, new = rng.normal(size=400), rng.normal(size=200)
        past = past[rng.random(400) < 1 / (1 + np.exp(past))]
        limits = weighted_mean_limit(past, 1 + np.exp(past), 1 + np.exp(new), 0.2)
        exceeded.append(np.mean(new > limits))
    # The score is two-sided, so about half of alpha is used.
    assert 0.06 < np.mean(exceeded) < 0.13


def test_no_records_give_no_limit_and_the_shape_is_kept():
    assert weighted_mean_limit([], [], [[0, 1]], 0.2).tolist() == [[np.inf, np.inf]]
    assert weighted_mean_limit([1], [0], 0, 0.2) == np.inf
    assert weighted_mean_limit([1], [1], [], 0.2).shape == (0,)


def test_memory_grows_with_records_plus_cases_and_not_their_product():
    rng = np.random.default_rng(0)
    costs, new = rng.normal(size=20_000), rng.uniform(1, 50, 20_000)
    tracemalloc.start()
    weighted_mean_limit(costs, np.ones(20_000), new, 0.2)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 100 * costs.nbytes


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 2], [1, np.nan], [1], 0.2), "weights holds NaN or a negative"),
        (([1, 2], [1, -1], [1], 0.2), "weights holds NaN or a negative"),
        (([1, 2], [1, 1], [np.nan], 0.2), "new_weights holds NaN"),
        (([1, 2], [1, 1], [-1e-9], 0.2), "new_weights holds NaN or a negative"),
        (([1, 2], [1, np.inf], [1], 0.2), "Only new_weights may be infinite"),
        (([1, np.nan], [1, 1], [1], 0.2), "costs holds NaN"),
        (([1, 2], [1], [1], 0.2), "equally long"),
        ((["a"], [1], [1], 0.2), "array of numbers"),
        (([1], [1], [1], 0.5), "alpha must be"),
        (([1], [1], [1], 0), "alpha must be"),
        (([1], [1], [1], np.nan), "alpha must be"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        weighted_mean_limit(*arguments)
