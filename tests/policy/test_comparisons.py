"""Option against option, in Python."""

import numpy as np
import pandas as pd
import pytest

from robustpol import RobustPolicy
from robustpol._experiments import trial_outcomes
from robustpol._experiments.simulations import traps
from robustpol._experiments.simulations.practice import SETTINGS, time_scales
from tests.samples import real_file


def estimate(policy, option=1, versus=0):
    return policy.comparisons_.set_index(["option", "versus"]).loc[option, versus]


@pytest.mark.parametrize("name", ["indo_rct.csv", "colon.csv", "ACTG175.txt"])
def test_it_agrees_with_a_plain_analysis_of_a_trial_and_is_hardly_wider(name):
    table = trial_outcomes.against_plain_analysis(*trial_outcomes.read(real_file(name)))
    assert table.width.astype(float).between(0.8, 1.15).all()
    assert (table.apart.astype(float) < 0.75).all()


@pytest.mark.parametrize("calibration", ["cross", "split"])
def test_it_counts_every_record_undoes_the_confounding_and_is_saved(calibration, tmp_path):
    rng = np.random.default_rng(0)
    records = traps.steady_gain(0.5, rng, 3000).records("number", rng)
    policy = RobustPolicy(calibration=calibration, lower_is_better=False, weights="logistic").fit(**records)
    own, naive = estimate(policy), pd.Series(records["outcome"]).groupby(records["decision"]).mean().diff().iloc[1]
    assert own.records == 3000
    assert own.difference_low < -0.5 < own.difference_high < naive
    assert own.difference_high - own.difference_low < 0.2
    assert list(estimate(policy, 0, 1))[1:] == [-own.difference, -own.difference_high, -own.difference_low]
    policy.save(tmp_path / "model")
    pd.testing.assert_frame_equal(RobustPolicy.load(tmp_path / "model").comparisons_, policy.comparisons_)


def test_the_curves_of_a_censored_time_match_the_true_ones():
    rng = np.random.default_rng(0)
    past = traps.steady_gain(0.8, rng, 4000)
    policy = RobustPolicy(weights="logistic", **SETTINGS["time"]).fit(**past.records("time", rng))
    middles = policy.horizon * (np.arange(20) + 0.5) / 20
    truth = np.exp(-middles[:, None, None] / time_scales(past.severity)).mean(axis=1)
    np.testing.assert_allclose(pd.DataFrame(policy._model.checks.curves), truth, atol=0.035)


def test_patients_who_could_not_have_got_an_option_do_not_count():
    rng = np.random.default_rng(0)
    ward = np.resize(["A", "B"], 1000)
    chances = pd.DataFrame({"drug": 0.5 * (ward == "A")}).eval("rest = 1 - drug")
    taken = np.where(rng.random(1000) < chances.drug, "drug", "rest")
    days = rng.normal(5 * (ward == "B") - (taken == "drug"))
    own = estimate(RobustPolicy().fit(pd.DataFrame({"ward": ward}), taken, days, chances), "drug", "rest")
    assert (own.records, own.difference) == (500, pytest.approx(-1, abs=0.25))


@pytest.mark.filterwarnings("ignore:The options are")
def test_sites_count_where_they_fix_the_option_and_a_few_that_do_not_are_strata():
    rng = np.random.default_rng(0)
    past, site = traps.protocol_by_lot(20, 0.0, rng, 2000)
    records = past.records("number", rng)

    def width(**more):
        own = estimate(RobustPolicy(weights="shares").fit(**records | more))
        return own.difference_high - own.difference_low

    assert width(site=site) > 2.5 * width()
    by_lot = {"decision": rng.integers(2, size=2000)}
    assert width(site=site % 3, **by_lot) == pytest.approx(width(**by_lot), rel=0.1)
