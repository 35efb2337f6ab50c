from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from robustpol import weighted_quantile
from robustpol._policy.conformal.weighted_quantile import QuantileTable, weight_bounds

records = st.lists(st.tuples(st.integers(-5, 5), st.sampled_from([0, 0.5, 1, 1, 2, 7.25])), max_size=15)


@given(records, st.sampled_from([0.25, 1, 1, 3, 1e300]), st.sampled_from(["0.1", "0.2", "0.3", "0.5", "0.9"]))
@example([(score, 1) for score in range(9)], 1, "0.3")
@example([(score, 1) for score in range(99)], 1, "0.29")
def test_it_is_the_smallest_score_with_enough_weight(records, new_weight, alpha):
    needed = (1 - Fraction(alpha)) * (sum(Fraction(weight) for _, weight in records) + Fraction(new_weight))
    enough = [score for score, _ in records if sum(Fraction(w) for s, w in records if s <= score) >= needed]
    scores, weights = [score for score, _ in records], [weight for _, weight in records]
    result = weighted_quantile(scores, weights, [new_weight, np.inf], float(alpha))
    assert result.tolist() == [min(enough, default=np.inf), np.inf]


def test_equal_weights_that_no_float_holds_exactly_give_the_textbook_rank():
    assert weighted_quantile(np.arange(1, 100_000), np.full(99_999, 1 / 0.3), 1 / 0.3, 0.2) == 80_000


@given(st.lists(st.floats(1, 6), min_size=1, max_size=6), st.floats(1, 2), st.floats(1, 3))
def test_gamma_gives_the_worst_quantile_over_all_weights_within_the_bounds(weights, new_weight, gamma):
    scores = np.arange(len(weights), dtype=float)
    least, most = weight_bounds(np.array(weights), gamma)
    _, new_most = weight_bounds(np.array([new_weight]), gamma)
    worst = max(
        weighted_quantile(scores, corner, new_most, 0.45)[0] for corner in product(*zip(least, most, strict=True))
    )
    table = QuantileTable(scores, least, most, 0.45)
    assert table.scores[table.ranks(new_most)] == worst


def test_records_whose_own_limit_would_be_uninformative_do_not_count_as_covered():
    scores, ones = np.arange(99.0), np.ones(99)
    table = QuantileTable(scores, ones, ones, 0.2, ceilings=np.where(scores < 50, scores, np.inf))
    assert table.scores[table.ranks(np.ones(1))] == weighted_quantile(scores[50:], ones[50:], 1, 0.2) == 89


@pytest.mark.parametrize(
    "arguments", [([1], [np.nan], [1], 0.2), ([1], [1], [-1], 0.2), ([np.nan], [1], [1], 0.2), ([1], [1], [1], 1)]
)
def test_bad_arguments_are_refused(arguments):
    with pytest.raises(ValueError, match=r"NaN|alpha"):
        weighted_quantile(*arguments)
