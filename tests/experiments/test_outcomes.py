"""Short runs of `robustpol reproduce events`, `times`, `worst`, `confidence` and `trial`.

The targets are those of docs/results.md. A figure from so few runs may miss one by two of its standard errors.
"""

from functools import partial

import numpy as np
import pandas as pd
import pytest

from robustpol import weighted_quantile
from robustpol._experiments import confidence, events, times, trial_outcomes, worst
from robustpol._experiments.measures import summarise
from robustpol._experiments.runner import MonteCarlo
from robustpol._experiments.simulations import stays, stress
from robustpol._experiments.simulations.events import rare_event, three_options
from robustpol._experiments.simulations.times import sicker_lost_sooner
from robustpol._policy.conformal.rates import confident_alpha, upper_rate
from tests.samples import real_file


def figures(run, runs, **params):
    rows = MonteCarlo(runs, seed=1, workers=1).repeat("", partial(run, weights="logistic", **params))
    return summarise(rows, ["population"]).iloc[0]


@pytest.mark.parametrize("draw", [rare_event, three_options])
def test_an_events_limit_holds_closely_on_good_advice(draw):
    row = figures(partial(events.run, draw, 8000), 3)
    assert row.answered > 0.99
    assert row.gain_won > 0.85
    assert row.band_failed <= 0.07 + 2 * row.band_failed_se
    assert 0.02 < row.above_truth <= 0.06 + 2 * row.above_truth_se


@pytest.mark.parametrize("lower_is_better", [False, True])
def test_a_censored_times_limit_holds_closely_on_good_advice(lower_is_better):
    row = figures(partial(times.run, sicker_lost_sooner, 4000, lower_is_better), 2)
    assert 0.33 < row.censored < 0.37
    assert row.answered >= 0.9
    assert row.worse_option <= 0.15
    assert row.exceeded_if_passable + 2 * row.exceeded_if_passable_se >= 0.15
    assert row.exceeded_if_passable - 2 * row.exceeded_if_passable_se <= 0.22


@pytest.mark.parametrize("death_as", [worst.WORST, worst.WORST_OF_A_TIME])
def test_an_option_that_shortens_stays_by_killing_is_not_advised(death_as):
    assert figures(partial(worst.run, stays.kills_many, death_as), 1).advised_second < 0.02


def test_an_option_that_shortens_stays_harmlessly_is_advised():
    assert figures(partial(worst.run, stays.harmless, worst.WORST), 1).advised_second > 0.75


def test_deaths_as_another_outcome_stop_only_the_policy_that_kills():
    killing, harmless = (
        figures(partial(worst.run, draw, worst.OTHER), 1) for draw in (stays.kills_many, stays.harmless)
    )
    assert min(killing.advised_second, harmless.advised_second) > 0.5
    assert (killing.stopped, harmless.stopped) == (1, 0)


def test_with_confidence_a_model_uses_less_of_alpha():
    plain, sure = (figures(partial(confidence.run, stress.skewed_costs, 4000), 1, confidence=c) for c in (None, 0.95))
    assert 0.13 < sure.exceeded < plain.exceeded - 0.015


@pytest.mark.parametrize("slope", [0, 1.5, -1.5])
def test_the_confident_level_fails_about_one_sample_in_twenty(slope):
    """Scores are uniform, and the records are thinned the more, or the less, the higher their score."""
    rng, exceeded = np.random.default_rng(0), []
    for _ in range(600):
        scores = rng.random(1000)
        chances = 1 / (1 + np.exp(slope * (2 * scores - 1)))
        kept = rng.random(1000) < chances
        scores, weights = scores[kept], 1 / chances[kept]
        exceeded.append(1 - weighted_quantile(scores, weights, 2.0, confident_alpha(scores, weights, 0.2, 0.95)))
    assert np.mean(np.array(exceeded) > 0.2) <= 0.08
    assert np.mean(exceeded) > 0.15


def test_without_an_event_the_upper_rate_is_the_rule_of_three():
    assert upper_rate(0, 1000, 0.95) == pytest.approx(3 / 1000, rel=0.01)


@pytest.mark.parametrize("file", ["indo_rct.csv", "colon.csv", "ACTG175.txt"])
def test_limits_hold_on_real_trials(file):
    run = partial(trial_outcomes.run, *trial_outcomes.read(real_file(file)), weights="logistic")
    advice, followed = zip(*MonteCarlo(4, seed=1, workers=1).repeat("", run), strict=True)
    row = pd.Series(trial_outcomes.against_outcomes(list(followed)))
    assert summarise(advice, ["trial"]).answered[0] > 0.9
    assert 0 < row.observed_share <= row.allowed_share + 2 * row.observed_share_se
