"""Our own solvers, against those of scikit-learn and statsmodels."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from statsmodels.stats.proportion import proportion_confint

from robustpol._policy.conformal.rates import upper_rate
from robustpol._policy.graphs.parts import Parts, fitting
from robustpol._policy.history.observed import FollowUp
from robustpol._policy.kinds.time import censoring_survival
from robustpol._policy.outcomes.contrasts import Contrasts
from robustpol._policy.outcomes.glm import fit_penalised_glm
from robustpol._policy.outcomes.least_squares import least_squares
from robustpol._policy.outcomes.likelihoods import CoxLikelihood, LogisticLikelihood
from robustpol._policy.outcomes.task import Sample, Task
from robustpol._policy.outcomes.times import learn_censoring

ROWS, SLOPES = 600, np.array([1.0, -0.5, 0.0])


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def z(rng):
    return rng.normal(size=(ROWS, 3))


@pytest.fixture
def follow_up(rng, z):
    """Whole days, so that events tie with each other and with losses."""
    lasted, followed = np.ceil(rng.exponential(20 * np.exp(-z @ SLOPES))), np.ceil(rng.exponential(40, ROWS))
    return np.minimum(lasted, followed), lasted <= followed


@pytest.mark.parametrize("penalty", [0.01, 10, 300])
def test_the_logistic_fit_is_that_of_scikit_learn(rng, z, penalty):
    happened = rng.random(ROWS) < expit(z @ SLOPES - 1)
    ours = fit_penalised_glm(z, LogisticLikelihood(happened), penalty, np.zeros(ROWS))
    theirs = LogisticRegression(C=1 / penalty, tol=1e-10).fit(z, happened)
    np.testing.assert_allclose([ours.intercept_, *ours.coef_], [*theirs.intercept_, *theirs.coef_[0]], atol=1e-4)


def test_the_logistic_fit_and_its_loss_are_those_of_statsmodels(rng, z):
    likelihood = LogisticLikelihood(rng.random(ROWS) < expit(z @ SLOPES))
    ours = fit_penalised_glm(z, likelihood, 1e-9, np.zeros(ROWS))
    theirs = sm.GLM(1.0 * likelihood.happened, sm.add_constant(z), sm.families.Binomial()).fit()
    np.testing.assert_allclose([ours.intercept_, *ours.coef_], theirs.params, atol=1e-4)
    assert likelihood.losses(ours.predict(z)).sum() == pytest.approx(-theirs.llf)


def cox(time, happened):
    return CoxLikelihood.of(2 * np.unique(time, return_inverse=True)[1] + ~happened, happened)


def test_profiling_the_baseline_converges_to_coxs_estimate(z, follow_up):
    likelihood, scores = cox(*follow_up), np.zeros(ROWS)
    for _ in range(15):
        ours = fit_penalised_glm(z, likelihood, 1e-9, scores)
        scores = ours.predict(z)
        likelihood = likelihood.profiled(scores)
    theirs = sm.PHReg(follow_up[0], z, status=follow_up[1], ties="breslow").fit()
    np.testing.assert_allclose(ours.coef_, theirs.params, atol=1e-4)


def test_the_baseline_hazard_is_breslows(z, follow_up):
    time, happened = follow_up
    times, just_before, _ = sm.PHReg(time, z, status=happened, ties="breslow").baseline_cumulative_hazard(SLOPES)[0]
    exposure = cox(time, happened).profiled(z @ SLOPES).exposure
    np.testing.assert_allclose([exposure[time == t][0] for t in times[:-1]], just_before[1:])


def kaplan_meier_of_censoring(time, is_complete, until):
    """An event comes before a loss on the same day, and the chance is that just before each time."""
    curve = sm.SurvfuncRight(time - 0.5 * is_complete, ~is_complete)
    return np.append(1.0, curve.surv_prob)[np.searchsorted(curve.surv_times, until)]


def test_censoring_survival_is_kaplan_and_meiers(follow_up):
    until = np.arange(0, 100, 0.5)
    np.testing.assert_allclose(censoring_survival(*follow_up, until), kaplan_meier_of_censoring(*follow_up, until))


def test_without_features_the_censoring_weights_are_kaplan_and_meiers_with_one_more_at_risk(follow_up):
    time, is_complete = follow_up
    sample = Sample.of(np.empty((ROWS, 0)), np.zeros(ROWS, int), np.ones((ROWS, 1)), np.arange(ROWS))
    with fitting():
        ours = learn_censoring(Task(sample, {0: "a"}, 0.2, Parts()), FollowUp(time, is_complete, is_complete))
    theirs = kaplan_meier_of_censoring(np.append(time, time.max() + 1), np.append(is_complete, True), time)
    np.testing.assert_allclose(ours.ipcw, is_complete / np.maximum(theirs, 0.01))


def test_weighted_least_squares_has_the_hc3_covariance(rng, z):
    columns, weights = sm.add_constant(z), rng.lognormal(size=ROWS)
    target = rng.normal(z @ SLOPES, 1 + np.abs(z[:, 0]))
    ours, theirs = least_squares(columns, target, np.arange(ROWS), weights), sm.WLS(target, columns, weights).fit()
    np.testing.assert_allclose(ours.coefficients, theirs.params)
    np.testing.assert_allclose(ours.covariance, theirs.cov_HC3)
    assert ours.z_score == pytest.approx(theirs.params[0] / theirs.HC3_se[0])


def test_clustered_errors_exceed_the_plain_sandwich_only_by_the_allowance_for_leverage(rng, z):
    # Up to 100 clusters get the jackknife, which has a test of its own.
    patient, weights = np.arange(ROWS) // 4, rng.uniform(0.5, 2, ROWS)
    columns, target = sm.add_constant(z[patient]), rng.normal(rng.normal(size=ROWS)[patient], 0.5)
    clustered = {"groups": patient, "use_correction": False}
    theirs = sm.WLS(target, columns, weights).fit(cov_type="cluster", cov_kwds=clustered).bse
    ratio = np.sqrt(np.diag(least_squares(columns, target, patient, weights).covariance)) / theirs
    assert ((ratio > 1) & (ratio < 1.03)).all()


def test_a_constant_contrast_is_the_slope_of_one_residual_on_the_other(rng, z):
    propensity, baseline = expit(z[:, 0]), z @ SLOPES
    taken = (rng.random(ROWS) < propensity).astype(int)
    residual, shares = rng.normal(2 * (taken - propensity)), np.column_stack([1 - propensity, propensity])
    contrasts = Contrasts(Sample.of(z, taken, shares, np.arange(ROWS)), residual, np.ones(ROWS), shares, baseline)
    contrasts.add_constants(may_be_equal=True)
    theirs = sm.OLS(residual, np.column_stack([taken - propensity, np.ones(ROWS), baseline, propensity])).fit()
    assert [own.constant for own in contrasts.sums] == pytest.approx([0, theirs.params[0]])


@pytest.mark.parametrize("events", [0, 7, 40])
def test_the_limit_on_a_rate_is_clopper_and_pearsons(events):
    assert upper_rate(events / 40, 40, 0.95) == pytest.approx(proportion_confint(events, 40, 0.1, "beta")[1])
