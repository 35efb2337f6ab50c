"""A short run of `robustpol reproduce harm`."""

import numpy as np
import pytest

from robustpol._experiments import harm
from robustpol._experiments.runner import MonteCarlo
from robustpol._experiments.simulations import harmful


def test_harmful_policies_are_stopped_and_harmless_ones_are_not():
    tables = harm.reproduce(MonteCarlo(1, workers=1)).tables
    policies = tables["policies"]
    kinds = policies.assign(stopped=policies.judged * policies.stopped_percent / 100).groupby("kind")
    judged, stopped = kinds.judged.sum(), kinds.stopped.sum()
    assert min(judged["harmful"], judged["harmless"]) >= 10
    # At the targets of 95% and 5%, one miss among so few is common. The full run measures the shares.
    assert judged["harmful"] - stopped["harmful"] <= 1
    assert stopped["harmless"] <= 1
    assert set(tables["designs"].better) == {"lower", "higher"}


@pytest.mark.parametrize("is_confounded", [False, True])
@pytest.mark.parametrize(
    ("draw", "signs"),
    [
        (harmful.wider_spread, (1, 0)),
        (harmful.same_tail, (0, 1)),
        (harmful.deaths, (0, 1)),
        (harmful.trade_off, (1, -1)),
    ],
)
def test_the_harm_is_where_it_is_meant_to_be(draw, signs, is_confounded):
    patients = draw(np.random.default_rng(0), 200_000, is_confounded)
    harmed, usual = patients.costs[:, 1], patients.observed
    harms = np.array([np.quantile(harmed, 0.8) - np.quantile(usual, 0.8), harmed.mean() - usual.mean()])
    assert tuple(np.sign(harms) * (np.abs(harms) > 0.015)) == signs
