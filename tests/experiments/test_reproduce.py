from importlib import import_module
from inspect import signature
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from robustpol import RobustPolicy
from robustpol._cli.reproduce import run_experiment
from robustpol._experiments import EXPERIMENTS, trial
from robustpol._experiments.fits import Fitter
from robustpol._experiments.measures import summarise
from robustpol._experiments.runner import MonteCarlo
from robustpol._experiments.simulations.paper_studies import blood_pressure, ihdp, read_ihdp
from tests.samples import real_file
from tests.sites import robustpol


def test_blood_pressure_writes_the_tables_and_the_papers_figures(tmp_path):
    result = robustpol("reproduce", "blood-pressure", "--runs", 4, cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    folder = tmp_path / "results" / "blood-pressure"
    assert {path.stem for path in folder.glob("*.png")} == {"overlap", "limits", "policies", "tails", "exceedance"}
    table = pd.read_csv(folder / "policies.csv").query("n == 200").set_index("policy")
    assert table["tail"][["paper", "on-policy"]].max() < table["tail"]["past policy"] < table["tail"]["never treat"]
    assert table.mean_limit["on-policy"] < table.mean_limit["paper"]
    assert table.exceeded["paper"] < 0.15


def test_ihdp_writes_the_three_settings(tmp_path):
    run_experiment("ihdp", real_file("ihdp_npci_1.csv"), 1, tmp_path, seed=0)
    assert {path.name for path in tmp_path.iterdir()} == {"policies.csv", "tails.png", "limit-maps.png"}
    tails = pd.read_csv(tmp_path / "policies.csv").pivot(index="setting", columns="policy", values="tail")
    assert tails.shape == (3, 5)
    assert (tails["on-policy"] < tails["past policy"]).all()


def test_in_ihdp_about_half_of_the_intervals_misses_lie_above_it(tmp_path):
    run_experiment("ihdp-settings", real_file("ihdp_npci_1.csv"), 4, tmp_path, seed=0)
    missed = pd.read_csv(tmp_path / "settings.csv").groupby("miss").exceeded.mean()
    assert missed["above the limit"] == pytest.approx(0.09, abs=0.035)
    assert missed["outside the interval"] == pytest.approx(0.19, abs=0.05)


def test_in_ihdp_treatment_lowers_the_cost_of_the_treated_by_two():
    children = ihdp(*read_ihdp(real_file("ihdp_npci_1.csv")), np.random.default_rng(0), (0, 0), 0.2)
    assert np.diff(children.costs[children.taken == 1]).mean() == pytest.approx(-2)


def test_the_limit_holds_on_a_real_trials_outcomes():
    tables = trial.reproduce(real_file("ACTG175.txt"), MonteCarlo(6, workers=1)).tables
    table, behind = tables["policies"].set_index("policy"), tables["against-arm-1"]
    assert (behind.difference.abs() <= 2 * behind.difference_se).all()
    assert table.exceeded_se["on-policy"] < 0.03
    assert abs(table.exceeded["on-policy"] - 0.2) <= 2 * table.exceeded_se["on-policy"] + 0.01


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("ihdp", None), "Pass --data"),
        (("ihdp", __file__), "not the IHDP file"),
        (("actg175", __file__), "not the ACTG"),
        (("acic", Path(__file__)), "not the ACIC"),
    ],
)
def test_missing_or_wrong_data_is_refused(tmp_path, arguments, message):
    with pytest.raises(ValueError, match=message):
        run_experiment(*arguments, 1, tmp_path, seed=0)


def test_sharing_the_weight_model_between_fits_changes_nothing():
    past, fitter = blood_pressure(np.random.default_rng(0), 200), Fitter(weights="logistic")
    fitter.fit(past)
    policy = RobustPolicy(alpha=0.3, weights="logistic").fit(
        past.features, past.taken, past.observed, patient=range(200)
    )
    np.testing.assert_array_equal(fitter.answer(past, past, alpha=0.3).limits, policy.option_limits(past.features))


def test_a_measure_that_is_in_no_ratio_is_averaged():
    runs = [{"policy": "a", "site": "x", "brand_new": value, "beyond": 2} for value in (True, False)]
    row = summarise(runs, ["policy"]).iloc[0]
    assert (row.brand_new, row.brand_new_se, row.beyond) == (0.5, 0.5, 2)
    assert "site" not in row


@pytest.mark.parametrize("experiment", EXPERIMENTS.values(), ids=list(EXPERIMENTS))
def test_an_experiment_takes_a_file_if_the_catalogue_names_one(experiment):
    reproduce = import_module(f"robustpol._experiments.{experiment.module}").reproduce
    assert list(signature(reproduce).parameters) == (["data", "monte_carlo"] if experiment.data else ["monte_carlo"])


def test_the_standard_error_comes_from_the_spread_between_runs():
    runs = [{"policy": "a", "cases": 10, "recommended": 10, "beyond": beyond} for beyond in (1, 2, 6)]
    row = summarise(runs, ["policy"]).iloc[0]
    assert (row.exceeded, row.exceeded_se) == pytest.approx((0.3, np.std([0.1, 0.2, 0.6], ddof=1) / np.sqrt(3)))
