import numpy as np
import pytest

from robustpol._assessment.findings import findings_against, held_to, standing_findings
from robustpol._assessment.schema import Gate
from robustpol._experiments.weekly import Year

NAME = "negative control fall"


def control(estimate, error=1.0):
    least = estimate - 2.24 * error
    return Gate(
        gate=NAME, value=least, threshold=0, is_passed=least <= 0, remedy="", estimate=estimate, standard_error=error
    )


def year_of_looks(rng, effect):
    """The control's gate each week, while the records triple."""
    records = np.linspace(1, 3, 52)
    sums = np.cumsum(rng.normal(size=52) * np.sqrt(np.diff(records, prepend=0)))
    return [control(abs(effect + total / n), n**-0.5) for total, n in zip(sums, records, strict=True)]


def test_weekly_looks_suspend_few_sound_studies_where_the_gate_alone_would_stop_many():
    years = [year_of_looks(np.random.default_rng(seed), 0) for seed in range(600)]
    by_the_gate = np.mean([any(not gate.is_passed for gate in year) for year in years])
    suspended = np.mean([any(findings_against([control(0)], [gate], None) for gate in year) for year in years])
    assert 0 < suspended <= 0.025
    assert by_the_gate > 0.08


def test_a_first_look_and_a_strong_one_suspend():
    assert findings_against([], [control(2.5)], None)
    assert not findings_against([control(0)], [control(2.5)], None)
    assert findings_against([control(0)], [control(3.5)], None)


def test_a_weak_bias_stays_stopped_where_the_gate_alone_would_let_it_pass_again():
    by_the_gate, restarted = [], []
    for seed in range(600):
        first, *later = year_of_looks(np.random.default_rng(seed), 1.5)
        if not first.is_passed:
            standing = standing_findings([first], None)
            by_the_gate.append(any(gate.is_passed for gate in later))
            restarted.append(any(held_to([gate], standing)[0].is_passed for gate in later))
    assert np.mean(restarted) <= 0.02
    assert np.mean(by_the_gate) > 0.4


@pytest.mark.parametrize(("later", "is_passed"), [(control(0.1, 0.2), True), (control(0.1, 1), False)])
def test_enough_records_refute_a_finding_and_until_then_it_is_handed_on(later, is_passed):
    (gate,) = held_to([later], {NAME: 2.5})
    assert gate.is_passed == is_passed
    assert standing_findings([gate], None) == ({} if is_passed else {NAME: 2.5})


def test_a_few_weeks_of_real_training_leave_a_sound_study_live_and_a_confounded_one_stopped():
    for odds_ratio, is_stopped in ((1.0, False), (10.0, True)):
        year = Year(np.random.default_rng(0), odds_ratio, weeks=3)
        for _ in range(3):
            year.advance()
        assert year.is_stopped == is_stopped
