import numpy as np
import pytest

from robustpol._core.settings.outcomes import OutcomeSettings
from robustpol._policy.history.observed import Observed
from robustpol._policy.kinds import kind_of


def outcome_warnings(outcomes):
    return kind_of(OutcomeSettings(lower_is_better=True)).warnings(Observed(outcomes))


@pytest.mark.parametrize("outcomes", [[0, 1, 1, 0], [-0.0, -1, 0], [731.5, np.nan, 88.25]])
def test_two_values_draw_a_warning_that_quotes_neither(outcomes):
    (warning,) = outcome_warnings(np.array(outcomes, dtype=float))
    assert "a limit on it says little" in warning
    assert not any(character.isdigit() for character in warning)


@pytest.mark.parametrize("outcomes", [[], [np.nan], [3, 3], [0, 1, 2], [0] * 999 + [0.5, 1]])
def test_other_outcomes_draw_none(outcomes):
    assert outcome_warnings(np.array(outcomes, dtype=float)) == []
