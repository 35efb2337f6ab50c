import numpy as np
import pandas as pd

from robustpol._policy.history.giveaways import find_giveaways


def test_a_feature_that_singles_out_any_option_is_found_and_a_mere_confounder_is_not():
    rng = np.random.default_rng(0)
    taken = rng.integers(4, size=1000)
    features = pd.DataFrame(
        {
            "is_control": np.where(taken == 0, "yes", "no"),
            "dose": np.where(taken == 1, rng.uniform(5, 9, 1000), rng.uniform(0, 1, 1000)),
            "drug_level": np.where(taken == 2, rng.normal(size=1000), np.nan),
            "severity": rng.normal(taken, 1),
            "postcode": rng.integers(700, size=1000).astype(str),
        }
    )
    assert find_giveaways(features, taken) == ["is_control", "dose", "drug_level"]
