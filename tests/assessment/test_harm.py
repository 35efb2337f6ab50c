import pytest

from robustpol import RobustPolicy
from robustpol._assessment.gates import reasons
from robustpol._assessment.harm import harm_gate, judge_harm
from robustpol._policy.scoring.values import Difference, PolicyValue

WORSE, BETTER, UNSURE, TIED, TOUCHING = (1, 3), (-3, -1), (-1, 3), (0, 0), (0, 2)


def judged(tail, mean, sign=1, level=10):
    """The intervals are in cost."""

    def value(*intervals):
        tail, mean = (
            Difference(estimate=sign * sum(ends) / 2, low=min(sign * e for e in ends), high=max(sign * e for e in ends))
            for ends in intervals
        )
        return PolicyValue(
            policy="learned",
            applied=100,
            tail=2 * level + tail.estimate,
            mean=level + mean.estimate,
            tail_difference=tail,
            mean_difference=mean,
            verdict=tail.verdict(sign),
            worse_than=(),
        )

    return judge_harm(value(tail, mean), value(TIED, TIED), RobustPolicy(lower_is_better=sign > 0)._settings())


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("tail", "mean", "harm"),
    [
        (WORSE, WORSE, "in the worst outcomes and on average"),
        (WORSE, BETTER, "in the worst outcomes ("),
        (UNSURE, WORSE, "on average, with no gain shown"),
        (TIED, WORSE, "on average, with no gain shown"),
        ((-2, 0), WORSE, "on average, with no gain shown"),
        (BETTER, WORSE, None),
        (UNSURE, UNSURE, None),
        (TOUCHING, TOUCHING, None),
        (TIED, TIED, None),
    ],
)
def test_only_harm_that_is_shown_fails(tail, mean, harm, sign):
    gate = judged(tail, mean, sign)
    assert gate.is_passed == (gate.value <= gate.threshold) == (harm is None)
    assert harm in reasons([gate]) if harm else reasons([gate]) == ""


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((TIED, (0.12, 0.18), 1, 0.47), "0.47 in past practice and 0.62 under the policy, a difference of +0.15 (95%"),
        ((WORSE, TIED, -1), "at or above is 20 in past practice and 18 under the policy, a difference of −2 (95%"),
        ((TIED, WORSE, 1, 5000), "5,000 in past practice and 5,002 under the policy"),
        ((TIED, (0.0004, 2)), "95% interval +0.0004 to +2"),
    ],
)
def test_the_message_gives_figures_that_show_the_harm(arguments, words):
    assert words in reasons([judged(*arguments)])


def test_without_an_evaluation_it_passes_and_says_that_nothing_was_checked():
    gate = harm_gate(None, RobustPolicy()._settings())
    assert (gate.is_passed, gate.value) == (True, None)
    assert "harm is not ruled out" in gate.finding
