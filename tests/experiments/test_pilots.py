"""Short runs of `robustpol reproduce pilots`."""

import pandas as pd
import pytest

from robustpol._experiments import pilots
from tests.experiments.test_learning import runs


def means(run, *arguments):
    return pd.DataFrame(*runs(run, *arguments, count=1)).mean(numeric_only=True)


@pytest.mark.parametrize(("kind", "is_by_ward"), [("number", True), ("event", False), ("time", False)])
def test_a_pilot_without_an_effect_stays_open_through_a_change_of_share(kind, is_by_ward):
    assert means(pilots.no_effect, kind, is_by_ward, True).ever_found <= 0.1


@pytest.mark.parametrize("kind", ["number", "event", "time"])
def test_a_real_gain_is_found_by_the_foretold_size(kind):
    found = means(pilots.real_gain, kind)
    assert found.benefit_found >= 0.7
    assert found.always_covered >= 0.9


def test_a_harm_that_passed_the_gate_is_found():
    found = means(pilots.masked_harm, "number")
    assert found.passed_the_gate == found.alarmed == 1
