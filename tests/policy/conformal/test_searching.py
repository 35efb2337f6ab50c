import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from robustpol import weighted_mean_limit, weighted_quantile
from robustpol._policy.conformal.searching import CHUNK, search

numbers = st.sampled_from([-np.inf, -1.0, 0.0, 0.5, 2.0, np.inf])


@given(st.lists(numbers), st.lists(numbers | st.just(np.nan), min_size=1))
def test_it_finds_what_a_search_of_the_whole_table_finds(table, keys):
    np.testing.assert_array_equal(search(np.sort(table), np.array(keys)), np.searchsorted(np.sort(table), keys))


def test_a_limit_does_not_depend_on_the_other_cases():
    rng = np.random.default_rng(0)
    costs, weights, new = rng.lognormal(size=300), rng.lognormal(size=300), rng.lognormal(2, 2, 2 * CHUNK + 1)
    some = [*range(0, len(new), 97), CHUNK - 1, CHUNK, len(new) - 1]
    for limit in (weighted_mean_limit, weighted_quantile):
        assert limit(costs, weights, new, 0.2)[some].tolist() == [limit(costs, weights, new[i], 0.2) for i in some]
