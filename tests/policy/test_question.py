"""Competing events, sites and usual care, in Python."""

import numpy as np
import pandas as pd
import pytest

from robustpol import RobustPolicy
from robustpol._experiments.simulations import traps
from robustpol._policy import least_squares
from robustpol._policy.history.sites import intraclass_correlation
from tests.samples import real_file

SURVIVAL = {"outcome_kind": "time", "lower_is_better": False}


def aalen_johansen(time, ending, cause, horizon):
    free, incidence = 1.0, 0.0
    for moment in np.unique(time[time <= horizon]):
        at_risk = np.sum(time >= moment)
        incidence += free * np.sum((time == moment) & (ending == cause)) / at_risk
        free *= 1 - np.sum((time == moment) & (ending > 0)) / at_risk
    return incidence


@pytest.mark.parametrize("sex", ["F", "M"])
def test_the_cumulative_incidences_of_mgus2_match_aalen_and_johansen(sex):
    """Kyle et al. (2002). A rule gives everyone the sham option, and the risks are averaged over those who had it."""
    patients = pd.read_csv(real_file("mgus2.csv"))
    ending = np.where(patients.pstat == 1, 1, 2 * patients.death)
    features, allowed = patients[["age", "mspike"]], pd.DataFrame({own: [own == sex] * len(patients) for own in "FM"})
    policy = RobustPolicy(horizon=120, **SURVIVAL)
    policy.fit(features, patients.sex, patients.ptime, event=ending == 1, competing=ending == 2, allowed=allowed)
    own = (patients.sex == sex).to_numpy()
    risks = policy.decide(features, allowed=allowed, details=True)[own][["risk", "competing_risk"]].mean()
    expected = [aalen_johansen(patients.ptime[own].to_numpy(), ending[own], cause, 120) for cause in (1, 2)]
    np.testing.assert_allclose(risks, expected, atol=0.015)


def test_the_dose_that_kills_by_other_causes_is_not_advised_against_prostate_cancer():
    """Byar and Green (1980)."""
    patients = pd.read_csv(real_file("prostate.csv"))
    features, of_cancer = (
        patients[["age", "wt", "hx", "hg", "sz", "sg", "stage"]],
        patients.status.str.contains("prostatic"),
    )
    endings = {"event": of_cancer, "competing": ~of_cancer & (patients.status != "alive")}
    policy = RobustPolicy(horizon=48, **SURVIVAL).fit(features, patients.rx, patients.dtime, **endings)
    assert policy.predict(features).eq("5.0 mg estrogen").mean() < 0.05


def test_a_saved_policy_keeps_its_usual_care_and_its_competing_risks(tmp_path):
    rng = np.random.default_rng(0)
    records = traps.sound_drug(rng, 1200).records(rng)
    policy = RobustPolicy(horizon=365, usual=0, min_gain=20, **SURVIVAL).fit(**records)
    policy.save(tmp_path / "model")
    loaded = RobustPolicy.load(tmp_path / "model")
    assert (loaded.usual, loaded.min_gain) == (0, 20)
    answers = loaded.decide(records["features"], details=True)
    pd.testing.assert_frame_equal(answers, policy.decide(records["features"], details=True))
    assert (answers.risk + answers.competing_risk).dropna().between(0, 1).all()
    with pytest.raises(ValueError, match="both event and competing"):
        policy.fit(**records | {"competing": records["event"]})


def test_a_lead_under_min_gain_is_a_close_call_and_a_rule_overrules_usual_care():
    rng = np.random.default_rng(0)
    records = traps.steady_gain(0.5, rng, 2000).records("number", rng)
    features = records["features"]

    def advice(allowed=None, **params):
        policy = RobustPolicy(weights="logistic", **params).fit(**records | {"allowed": allowed})
        return policy.decide(features, allowed=allowed, details=True).dropna(subset="decision")

    assert advice(min_gain=0.2).evidence.eq("clear").mean() > 0.8
    assert set(map(tuple, advice(min_gain=1.0)[["decision", "evidence"]].to_numpy())) == {(1, "close_call")}
    assert set(advice(usual=0, min_gain=0.2).query("decision == 1").evidence) == {"clear"}
    assert advice(usual=0, min_gain=0.2, max_share={1: 0.3}).decision.mean() == pytest.approx(0.3, abs=0.03)
    ruled = advice(pd.DataFrame({0: features.z1 < 0, 1: True}), usual=0, min_gain=1.0)
    assert (ruled.decision == (features.z1[ruled.index] >= 0)).all()


@pytest.mark.filterwarnings("ignore:The options are compared within each of 4 sites")
def test_a_positive_trial_changes_the_usual_care_although_it_cannot_speak_for_each_kind_of_patient():
    """Elmunzer et al. (2012)."""
    trial = pd.read_csv(real_file("indo_rct.csv"))
    features = trial[["age", "risk", "gender", "sod", "pep", "site", "recpanc", "precut", "difcan", "amp"]]
    policy = RobustPolicy(outcome_kind="event", usual="0_placebo").fit(features, trial.rx, trial.outcome == "1_yes")
    assert policy.predict(features).eq("1_indomethacin").mean() > 0.85
    halves = pd.DataFrame(0.5, index=trial.index, columns=policy.options_)
    policy.fit(features, trial.rx, trial.outcome == "1_yes", halves, site=trial.site)
    assert policy.predict(features, halves).eq("1_indomethacin").mean() > 0.85


def test_the_answers_with_sites_do_not_depend_on_the_order_of_the_records():
    rng = np.random.default_rng(0)
    past, site = traps.protocol_by_lot(12, -0.5, rng, 600)
    table = pd.DataFrame(past.z).assign(taken=past.taken, site=site, cost=past.patients("number", rng).observed)

    def answers(rows):
        with pytest.warns(UserWarning, match="fixed by site, so the evidence rests on 12 sites"):
            return RobustPolicy().fit(rows[[0, 1]], rows.taken, rows.cost, site=rows.site).decide(table, details=True)

    pd.testing.assert_frame_equal(answers(table), answers(table[::-1]))


def test_the_covariance_for_few_clusters_is_the_jackknifes_widened_by_students_t():
    from scipy import stats

    rng, cluster = np.random.default_rng(0), np.arange(240) % 12
    columns = np.column_stack([cluster % 2 - 0.5, np.ones(240)])
    target = rng.normal(size=240) + rng.normal(size=12)[cluster]
    fit = least_squares(columns, target, cluster)
    refits = np.array([np.linalg.lstsq(columns[cluster != k], target[cluster != k])[0][0] for k in range(12)])
    widening = stats.t.ppf(0.995, 11) / stats.norm.ppf(0.995)
    assert fit.covariance[0, 0] == pytest.approx(np.square(refits - fit.coefficients[0]).sum() * widening**2)


def test_the_intraclass_correlation_finds_the_share_between_clusters():
    rng = np.random.default_rng(0)
    cluster = rng.integers(2000, size=40_000)
    values = rng.normal(size=40_000) + rng.normal(scale=0.5, size=2000)[cluster]
    assert intraclass_correlation(values, cluster) == pytest.approx(0.2, abs=0.02)
