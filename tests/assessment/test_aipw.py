"""The doubly robust estimates against those of statsmodels, given the same propensities and outcome models."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit
from statsmodels.treatment.treatment_effects import TreatmentEffect

from robustpol import RobustPolicy
from robustpol._assessment.aipw import AipwEstimator
from robustpol._assessment.others import _Means
from robustpol._policy import Endpoint, prepare_history, train

ROWS = 1500


@pytest.fixture(scope="module")
def trained():
    """Option 1 adds 1 to the cost, and goes mostly to patients whose cost is high anyway."""
    rng = np.random.default_rng(0)
    z = rng.normal(size=ROWS)
    taken = (rng.random(ROWS) < expit(z)).astype(int)
    settings = RobustPolicy(weights="logistic")._settings()
    return train(prepare_history(settings, pd.DataFrame({"z": z}), taken, rng.normal(5 + 2 * z + taken)), settings)


@pytest.fixture(scope="module")
def estimator(trained):
    return AipwEstimator.of(trained)


def reference(records, outcome_knows_z, weights_know_z):
    """The mean under each option by statsmodels, with the propensities and the expected costs that it used."""
    columns = sm.add_constant(records.features["z"].to_numpy())
    for_outcome, for_weights = columns[:, : 1 + outcome_knows_z], columns[:, : 1 + weights_know_z]
    logit = sm.Logit(records.taken, for_weights).fit(disp=False)
    effect = TreatmentEffect(sm.OLS(records.cost, for_outcome), records.taken, results_select=logit)
    expected = np.column_stack([fit.predict(for_outcome) for fit in (effect.results0, effect.results1)])
    return effect.aipw(return_results=False)[1:], np.column_stack([1 - logit.predict(), logit.predict()]), expected


def given(estimator, propensity, expected):
    inputs = estimator.held_out.inputs
    inputs = replace(inputs, prediction=replace(inputs.prediction, quantile=expected, scale=np.ones_like(expected)))
    held_out = replace(estimator.held_out, propensity=propensity, inputs=inputs)
    return replace(estimator, held_out=held_out, scores=[np.array([-1.0, 1.0])] * 2)


@pytest.mark.parametrize("knows_z", [(True, True), (True, False), (False, True)])
def test_the_means_are_those_of_statsmodels_and_survive_one_wrong_model(estimator, knows_z):
    theirs, propensity, expected = reference(estimator.records, *knows_z)
    own = given(estimator, propensity, expected)
    ours = [own.summarise(own.terms(np.full(ROWS, option))).means[0] for option in (0, 1)]
    np.testing.assert_allclose(ours, theirs, atol=1e-4)
    assert ours[1] - ours[0] == pytest.approx(1, abs=0.3)

    endpoint = Endpoint(own.records.cost, 1.0, is_rate=False)
    other = _Means(own, endpoint, expected, own.records.cost).value("cost", "other", np.ones(ROWS, int))
    assert (other.past, other.learned) == pytest.approx((own.records.cost.mean(), theirs[1]))


def test_the_tail_is_that_of_a_plain_doubly_robust_cdf(estimator):
    _, propensity, expected = reference(estimator.records, True, True)
    own, records, choice = given(estimator, propensity, expected), estimator.records, np.arange(ROWS) % 2
    centre, weight = expected[np.arange(ROWS), choice], (records.taken == choice) / propensity[np.arange(ROWS), choice]
    cdf = []
    for cost in own.grid:
        modelled = (centre - 1 <= cost) / 2 + (centre + 1 <= cost) / 2
        cdf.append(np.mean(modelled + weight * ((records.cost <= cost) - modelled)))
    ours = own.summarise(own.terms(choice))
    np.testing.assert_allclose(ours.cdf, np.sort(cdf).clip(0, 1), atol=1e-5)
    assert ours.tails[0] == own.grid[np.searchsorted(np.sort(cdf), 0.8)]
