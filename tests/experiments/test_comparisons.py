"""Short runs of `robustpol reproduce comparisons`."""

import numpy as np
import pytest

from robustpol._experiments import comparisons
from tests.experiments.test_target_trial import mean


@pytest.mark.parametrize("kind", ["number", "event", "time"])
def test_intervals_cover_and_tailoring_is_shown_only_for_an_interaction(kind):
    constant = mean(comparisons.compare, kind, "constant", count=4)
    assert constant.covered >= 0.75
    assert constant.tailoring_shown == 0
    assert mean(comparisons.compare, kind, "strong interaction", count=5).tailoring_shown >= 0.8


def test_like_patients_raise_no_drift_although_the_density_has_many_features_and_few_records():
    rows = comparisons.false_drift(50, 1_000, np.random.default_rng(0))
    assert np.mean([row["raised"] for row in rows]) <= 0.02
