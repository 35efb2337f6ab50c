import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from robustpol._policy.encoding.encoder import Encoder


def encode(history, cases=None):
    return Encoder.fit(pd.DataFrame(history)).encode(pd.DataFrame(history if cases is None else cases))


def test_a_missing_number_becomes_the_median_with_an_indicator():
    encoded = encode({"x": [1.0, 2.0, 9.0, np.nan]})
    assert encoded.numeric[3, 0] == encoded.numeric[1, 0]
    assert encoded.design[:, 1].tolist() == [0, 0, 0, 1]
    assert not encoded.is_novel.any()


def test_rare_categories_share_a_code_but_count_as_seen():
    encoded = encode({"x": ["a"] * 9 + ["b"] * 5 + ["c", "d", None]}, {"x": ["a", "b", "c", "d", None, "e"]})
    assert encoded.codes[:5, 0].tolist() == [0, 1, 2, 2, 3]
    assert encoded.is_novel.tolist() == [False] * 5 + [True]


def test_what_the_history_never_had_is_novel():
    history = {"x": np.linspace(0, 10, 50), "constant": 1.0}
    encoded = encode(history, {"x": [11.0, 14.0, np.nan, 5.0], "constant": [1.0, 1.0, 1.0, 2.0]})
    assert encoded.design.shape == (4, 1)
    assert encoded.is_novel.tolist() == [False, True, True, True]


def test_one_wild_value_does_not_flatten_the_others():
    encoded = encode({"x": [*np.random.default_rng(0).normal(size=300), 1e12]})
    assert 0.9 < encoded.numeric[:-1].std() < 1.1
    assert encoded.numeric[-1, 0] < 40


@given(st.lists(st.floats(-1e100, 1e100), min_size=3, max_size=20, unique=True), st.floats(-1e100, 1e100))
def test_any_numbers_encode_to_finite_values_that_float32_holds_exactly(history, case):
    numeric = encode({"x": history}, {"x": [*history, case]}).numeric
    assert np.isfinite(numeric).all()
    assert (numeric.astype(np.float32) == numeric).all()
