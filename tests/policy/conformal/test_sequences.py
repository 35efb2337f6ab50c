import numpy as np

from robustpol._policy.conformal.sequences import WINDOW, alarms, confidence_sequence


def test_the_interval_holds_at_every_look_and_narrows():
    rng, missed, widths = np.random.default_rng(0), 0, []
    for _ in range(40):
        is_beyond, weights = rng.random(1000) < 0.2, rng.uniform(0.3, 1, 1000)
        looks = [
            confidence_sequence(is_beyond[:seen], weights[:seen], 0.05) for seen in (0, 5, 20, 50, 100, 200, 500, 1000)
        ]
        missed += not all(low <= 0.2 <= high for low, high in looks)
        widths.append(looks[-1][1] - looks[-1][0])
    assert missed <= 2
    assert 0.05 < np.mean(widths) < 0.11


def test_right_at_its_level_the_alarm_keeps_its_risk_and_uses_some_of_it():
    rng = np.random.default_rng(0)
    fired = [alarms(rng.random(1000) < 0.2, np.ones(1000), np.full(1000, 0.2), risk=0.2).any() for _ in range(400)]
    assert 0.02 < np.mean(fired) <= 0.2


def test_an_alarm_that_forgets_ends_after_its_cause():
    shares = np.repeat([0.2, 0.5, 0.1], [500, 500, WINDOW])
    fired = alarms(
        np.random.default_rng(0).random(len(shares)) < shares,
        np.ones(len(shares)),
        np.full(len(shares), 0.22),
        0.01,
        True,
    )
    assert (fired[499], fired[999], fired[-1]) == (False, True, False)
