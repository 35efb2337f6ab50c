"""The pieces of a pilot's look, each against a plain version of it."""

import numpy as np
import pytest
from scipy import integrate, stats

from robustpol._assessment.rollout.censoring import excess_events, pseudo_values
from robustpol._assessment.rollout.sequential import Arms, compare
from robustpol._assessment.rollout.sizing import PRIOR_PATIENTS, boundary


def restricted_mean(time, happened, horizon):
    moments = np.unique(time[happened])
    survival = np.cumprod([1 - np.sum(happened & (time == own)) / np.sum(time >= own) for own in moments])
    return np.diff([0, *moments, horizon]) @ [1, *survival]


@pytest.mark.parametrize("step", [1e-9, 1.0])
def test_pseudo_values_have_the_mean_and_the_jackknife_variance_of_kaplan_and_meiers_estimate(step):
    rng = np.random.default_rng(0)
    lived, followed = np.ceil(rng.exponential([[8], [12]], (2, 200)) / step) * step
    time, happened = np.minimum(np.minimum(lived, followed), 10), (lived <= followed) & (lived <= 10)
    pseudo = pseudo_values(time, time, happened | (time == 10))
    others = np.array([restricted_mean(np.delete(time, k), np.delete(happened, k), 10) for k in range(200)])
    assert pseudo.mean() == pytest.approx(restricted_mean(time, happened, 10))
    assert pseudo.std() == pytest.approx(199 * others.std(), rel=0.03)


def test_there_are_no_pseudo_values_before_patients_can_reach_the_horizon():
    time = np.arange(1.0, 101)
    assert pseudo_values(time, time, time % 3 == 0) is None


def test_a_difference_in_excess_events_is_the_log_rank_statistic():
    rng = np.random.default_rng(0)
    time, happened, arm = rng.integers(30, size=300), rng.random(300) < 0.6, rng.random(300) < 0.5
    expected = sum(np.mean(arm[time >= own]) for own in time[happened])
    assert excess_events(time, happened)[arm].sum() == pytest.approx(happened[arm].sum() - expected)


def test_the_boundary_is_where_the_normal_mixture_reaches_one_over_the_level():
    z, spread = boundary(700, 0.04), (700 / PRIOR_PATIENTS) ** 0.5
    mixture = integrate.quad(
        lambda shift: np.exp(z * shift - shift**2 / 2) * stats.norm.pdf(shift, scale=spread), -30, 30
    )
    assert mixture[0] == pytest.approx(25, rel=1e-3)
    assert boundary(700, 0.04, degrees=10) > z


def test_forecasts_narrow_the_interval_and_a_new_share_does_not_bias_it():
    rng, is_late = np.random.default_rng(0), np.arange(4000) >= 2000
    share, forecast = np.where(is_late, 0.9, 0.3), rng.normal(size=(4000, 1))
    arms = Arms(rng.random(4000) < share, share, np.arange(4000), forecast)
    values = 2 * forecast[:, 0] + 3 * is_late + rng.normal(size=4000)
    difference, width = compare(arms, values, np.ones(4000), 0.04)
    assert (
        abs(difference)
        < width
        < 0.5 * compare(Arms(arms.is_shown, share, arms.unit, 0 * forecast), values, np.ones(4000), 0.04)[1]
    )
