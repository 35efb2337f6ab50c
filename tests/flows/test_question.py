"""The study of docs/question.md, in which all the keys for a sound question meet, and what happens without them."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from robustpol import RobustPolicy
from robustpol._core.errors import RobustpolError
from robustpol._experiments.simulations.traps import late_drug
from tests.samples import clinic, real_file
from tests.sites import Site, new_cases

STUDY = re.search(r"```toml\n(.*?)```", (Path(__file__).parents[2] / "docs/question.md").read_text(), re.DOTALL)[1]
TIME = {"outcome_kind": "time", "lower_is_better": False}
LATE = TIME | {"event": "died", "horizon": 180, "decided_at": "admitted"}
Z = {"numeric": ["z0", "z1", "z2", "z3"], "categorical": []}


def admissions(rows, seed=0, prefix="A", bleeding=0.01):
    """A drug that cuts the hazard of readmission to a third, and that 12 hospitals give at their own rates."""
    rng = np.random.default_rng(seed)
    hospital, age = rng.integers(12, size=rows), rng.normal(65, 10, rows).round()
    delay = np.where(rng.random(rows) < 0.3 + hospital / 30, rng.integers(4, size=rows), np.inf)
    means = [np.where(delay < 9, 900, 300) * np.exp((65 - age) / 30), np.full(rows, 1500), np.full(rows, 4000)]
    times = np.column_stack([rng.exponential(np.column_stack(means)), np.full(rows, 500)])
    is_given, admitted = (
        delay < times.min(axis=1),
        pd.Timestamp("2022-01-01") + pd.to_timedelta(rng.integers(700, size=rows), "D"),
    )
    return pd.DataFrame(
        {
            "admission": [f"{prefix}{number}" for number in range(rows)],
            "hospital": [f"<b>St {number}" for number in hospital],
            "age": age,
            "ejection_fraction": rng.normal(45, 8, rows).round(),
            "drug": np.where(is_given, "apixaban", "none"),
            "admitted": admitted,
            "first_dose": admitted + pd.to_timedelta(np.where(is_given, delay, np.nan), "D"),
            "days_followed": times.min(axis=1).round(1),
            "ending": np.array(["readmitted", "died", "moved away", "still well"])[times.argmin(axis=1)],
            "bled": rng.random(rows) < 0.03 + bleeding * is_given,
            "fall_last_year": rng.random(rows) < 0.1,
        }
    )


def hospital(folder, history):
    site = Site(folder)
    site.study.write_text(STUDY.replace("admissions.csv", "admissions*.csv") + '[weights]\ncandidate = "logistic"\n')
    site.deliver("admissions1.csv", history)
    site.deliver("new.csv", admissions(1500, 1, "N"))
    return site


def reasons(site):
    return " ".join(
        text for (text,) in site.rows("SELECT reason FROM verdicts JOIN models USING (model_version) WHERE is_live")
    )


@pytest.fixture(scope="module")
def sound(tmp_path_factory, prefect_server):
    site = hospital(tmp_path_factory.mktemp("sound"), admissions(8000))
    site.run()
    return site


def test_the_finished_study_gets_a_plain_use(sound):
    history = admissions(8000)
    assert sound.rows("SELECT DISTINCT verdict FROM advice") == [("use",)], reasons(sound)
    assert sound.rows("SELECT records, sites, grace_days, usual FROM models") == [
        ((history.days_followed > 3).sum(), 12, 3, "none")
    ]
    assert sound.count("advice WHERE option = 'apixaban'") > 0.85 * 1500
    assert sound.count("records WHERE competing_event = 'died' AND NOT event") == (history.ending == "died").sum()
    assert sound.count("site_results WHERE share_beyond BETWEEN 0.1 AND 0.3") == 12
    ((low, high),) = sound.rows("SELECT difference_low, difference_high FROM other_outcome_pairs")
    assert low < 0.01 < high < 0.03


def test_the_advice_says_whom_it_is_for_and_gives_every_risk(sound):
    case, sentence, risk, competing = sound.rows(
        "SELECT case_id, sentence, risk, competing_risk FROM advice WHERE option = 'apixaban' ORDER BY 1"
    )[0]
    assert (
        f"about {round(100 * risk)} in 100, and of a competing event first about {round(100 * competing)} in"
        in sentence
    )
    assert "no event in the first 3 days" in sentence
    drug, none = json.loads(sound.command("explain", case, "--format", "json"))["options"]
    assert drug["competing_risks"] == {"died": pytest.approx(competing)}
    assert drug["other_outcomes"]["bled"] == pytest.approx(0.04, abs=0.015)
    assert none["other_outcomes"]["bled"] == pytest.approx(0.03, abs=0.015)
    assert re.search(r"bled +[\d.]+% +[\d.]+%", sound.command("explain", case))
    page = (sound.output / "report.html").read_text()
    assert "Results by site" in page
    assert "&lt;b&gt;St 3" in page


def test_monitoring_counts_a_death_as_beyond_the_limit_and_skips_those_before_the_landmark(tmp_path, prefect_server):
    site = hospital(tmp_path, admissions(3000))
    site.run()
    cases = admissions(1500, 1, "N")
    dies = cases.index % 2 == 0
    days = np.where(cases.index < 100, 2, np.where(dies, 10, cases.days_followed.clip(lower=4)))
    site.deliver("admissions2.csv", cases.assign(days_followed=days, ending=cases.ending.mask(dies, "died")))
    site.run()
    assert site.rows("SELECT cases_returned, is_alarm FROM coverage") == [(1400, True)]


def test_a_side_effect_stops_a_model_only_past_its_margin(tmp_path, prefect_server):
    site = hospital(tmp_path, admissions(4000, bleeding=0.07))
    with pytest.raises(RobustpolError, match=r"changes the rate of 'bled' by .* Its margin is 3 points"):
        site.run()
    site.study.write_text(site.study.read_text().replace("margin = 0.03", "margin = 0.075"))
    site.run()
    assert "It is not ruled out that the rate of 'bled' worsens by more than its margin of 7.5 points" in reasons(site)
    assert site.count("advice WHERE option = 'apixaban'") > 1000


def test_the_stored_records_keep_their_sites_dates_and_endings_through_an_edit(tmp_path, prefect_server):
    site = hospital(tmp_path, admissions(800))
    site.study.write_text(site.study.read_text().replace('categorical = ["hospital"]', ""))
    site.run()
    before = site.frame("FROM records ORDER BY 1")
    assert {"site", "assigned_at", "competing_event"} <= set(before)
    assert "The sites favour different options" in reasons(site)
    (tmp_path / "admissions1.csv").unlink()
    site.study.write_text(site.study.read_text().replace("grace_days = 3", "grace_days = 90"))
    site.run()
    pd.testing.assert_frame_equal(site.frame("FROM records ORDER BY 1"), before)
    assert site.rows("SELECT records FROM models WHERE is_live") == [((before.outcome > 90).sum(),)]


def test_a_third_ending_keeps_the_verdict_down_until_it_is_explained(site):
    site.deliver("history/01.csv", admissions(2500).rename(columns={"admission": "id"}))
    time = TIME | {"decision": "drug", "outcome": "days_followed", "event": "ending", "horizon": 365}
    study = {"features": {"numeric": ["age"], "categorical": []}, "cases": None}
    site.configure(history=time | {"event_values": ["readmitted"]}, **study)
    site.run()
    assert "list it in competing_values" in reasons(site)
    assert site.count("run_notes WHERE is_serious AND note LIKE '%competing_values%'") == 1
    labels = {
        "event_values": ["readmitted"],
        "competing_values": ["died"],
        "no_event_values": ["still well", "moved away"],
    }
    site.configure(history=time | labels, **study)
    site.run()
    assert "competing_values" not in reasons(site)
    assert "does not state its time zero" in reasons(site)
    assert "No negative control" in reasons(site)


def test_a_late_drug_is_named_as_such_and_loses_its_gain_at_a_landmark(site):
    site.deliver("history/01.csv", late_drug(1.0, np.random.default_rng(0), 3000))
    site.configure(history=LATE | {"assigned_at_start": True}, features=Z, cases=None)
    assert "next to none of the early events" in " ".join(site.command("check").split())
    site.run()
    assert site.rows("SELECT verdict FROM evaluation WHERE policy = 'learned'") == [("gain",)]
    assert "next to none of the early events" in reasons(site)

    site.configure(history=LATE | {"assigned_at": "first_dose"}, features=Z, cases=None)
    site.run()
    live = site.rows(
        "SELECT grace_days, verdict FROM evaluation JOIN models USING (model_version) "
        "WHERE is_live AND policy = 'learned'"
    )
    assert live == [(pytest.approx(19.5, abs=0.5), "no evidence")]


def test_on_the_stanford_transplants_the_naive_benefit_goes(site):
    """Crowley and Hu (1977)."""
    history = TIME | {"source": str(real_file("jasa.csv")), "id": "rownames", "decision": "transplant"}
    history |= {"outcome": "futime", "event": "fustat", "horizon": 365, "decided_at": "accept.dt"}
    for keys in ({}, {"assigned_at": "tx.date", "grace_days": 30}):
        site.configure(history=history | keys, features={"numeric": ["age"], "categorical": ["surgery"]}, cases=None)
        site.run()
    naive, landmark = site.rows("SELECT mean_difference_low FROM evaluation WHERE option = '1' ORDER BY model_version")
    assert landmark[0] < 0 < naive[0]


def test_change_nothing_is_an_answer(site):
    site.deliver("history/01.csv", clinic(800).assign(days=np.random.default_rng(0).normal(size=800)))
    site.configure(rules={"usual": "REST", "min_gain": 0.5})
    site.run()
    assert reasons(site).startswith(
        "Change nothing: the records show no option to be clearly better than rest by at least 0.5"
    )
    assert site.rows("SELECT DISTINCT option, verdict FROM advice") == [("rest", "use with care")]
    assert "it takes a clear gain to change that" in " ".join(site.command("explain", "C00001").split())
    site.configure(rules={"usual": "bed rest"})
    with pytest.raises(RobustpolError, match="usual names 'bed rest'"):
        site.run()


def test_a_low_dose_is_set_against_none_and_not_only_against_a_mixture(site):
    rng, patients = np.random.default_rng(0), clinic(4000)
    dose = rng.integers(3, size=4000)
    outcomes = {
        "days": rng.normal(np.array([1, 0, 0.6])[dose]),
        "bled": rng.random(4000) < np.array([0.02, 0.08, 0.3])[dose],
    }
    site.deliver("history/01.csv", patients.assign(treatment=np.array(["none", "low", "high"])[dose], **outcomes))
    site.configure(other_outcomes=[{"column": "bled", "outcome_kind": "event"}])
    site.run()
    assert site.rows("SELECT verdict FROM other_outcomes") == [("gain",)]
    assert "Under low, the rate of 'bled' is worse than under none" in reasons(site)
    told = "contains(sentence, 'Caution: Under low, the rate of ''bled'' is worse than under none')"
    assert site.rows(f"SELECT DISTINCT option, {told} FROM advice WHERE option IS NOT NULL") == [("low", True)]
    assert "in one group" not in reasons(site)


def test_a_shift_along_a_scale_is_a_gain_although_the_tails_tie(site):
    rng, patients, order = np.random.default_rng(0), clinic(1500), ["recovered", "it's mild", "dependent", "dead"]
    latent = rng.logistic(-0.6 * (patients.treatment == "drug"))
    patients["state"] = np.array(order)[np.searchsorted([-1.2, 0, 3], latent)]
    site.deliver("history/01.csv", patients.assign(state=patients.state.mask(patients.index == 0, "fine").str.upper()))
    site.configure(history={"outcome": "state", "outcome_order": order})
    site.run()
    assert site.rows("SELECT reason FROM quarantine") == [("the label is not in outcome_order",)]
    assert site.rows("SELECT tail_difference, verdict FROM evaluation WHERE policy = 'learned'") == [(0, "gain")]
    assert site.rows("SELECT DISTINCT option, outcome_limit, limit_label FROM advice") == [("drug", 2, "dependent")]
    assert site.count("advice WHERE sentence LIKE '%limit is “dependent”%'") == 40
    assert "did no worse than “dependent”" in (site.output / "report.html").read_text()
    policy = RobustPolicy(outcome_order=order).fit(patients[["age"]], patients.treatment, patients.state)
    assert set(policy.decide(new_cases()).limit_label) == {"dependent"}

    stored = site.frame("FROM records ORDER BY 1")
    (site.folder / "history/01.csv").unlink()
    site.configure(history={"outcome": "state", "outcome_order": order}, features={"ranges": {"age": [0, 200]}})
    site.run()
    pd.testing.assert_frame_equal(site.frame("FROM records ORDER BY 1"), stored)


def test_more_deaths_behind_a_better_scale_and_a_side_effect_in_one_group_reach_the_verdict(site):
    rng, order = np.random.default_rng(3), ["recovered", "independent", "dependent", "dead"]
    patients = clinic(3000)
    is_treated, has_ulcer = patients.treatment == "drug", rng.random(3000) < 0.1
    steps = np.searchsorted([-1.5, 0], rng.logistic(-2.0 * is_treated))
    patients["state"] = np.array(order)[np.where(rng.random(3000) < 0.04 + 0.05 * is_treated, 3, steps)]
    bled = rng.random(3000) < 0.03 + 0.4 * (is_treated & has_ulcer)
    site.deliver("history/01.csv", patients.assign(ulcer=has_ulcer, bled=bled))
    site.deliver("cases/01.csv", new_cases(2).assign(age=60, ulcer=[True, False]))
    site.configure(
        history={"outcome": "state", "outcome_order": order},
        features={"categorical": ["ulcer"]},
        other_outcomes=[{"column": "bled", "outcome_kind": "event", "margin": 0.1}],
    )
    site.run()
    assert "More patients would end at the bottom of the scale" in reasons(site)
    assert "for some patients, most clearly in one group (ulcer: true)" in reasons(site).lower()
    assert ["more than its margin" in site.command("explain", case) for case in ("C00000", "C00001")] == [True, False]


def test_a_side_effect_in_one_group_is_told_with_that_option_alone_and_not_while_advice_is_hidden(site):
    rng, patients = np.random.default_rng(0), clinic(3000)
    is_treated, has_ulcer = patients.treatment == "drug", rng.random(3000) < 0.1
    outcomes = {
        "days": rng.normal(np.where(patients.age > 50, -1, 1) * is_treated),
        "bled": rng.random(3000) < 0.03 + 0.5 * (is_treated & has_ulcer),
    }
    site.deliver("history/01.csv", patients.assign(ulcer=has_ulcer, **outcomes))
    site.deliver("cases/01.csv", new_cases(2).assign(age=[65, 40], ulcer=True))
    study = {
        "features": {"categorical": ["ulcer"]},
        "other_outcomes": [{"column": "bled", "outcome_kind": "event", "margin": 0.12}],
    }
    site.configure(**study)
    site.run()
    told = "sentence ILIKE '%Caution: Under drug, %in one group (ulcer: true)%and the study accepts 12 points.%'"
    assert site.rows(f"SELECT option = 'drug', {told} FROM advice ORDER BY case_id") == [(True, True), (False, False)]
    assert site.count(f"explanations WHERE {told}") == 1
    assert ["Caution:" in site.command("explain", case) for case in ("C00000", "C00001")] == [True, False]

    site.configure(**study, rollout={"stage": "shadow"})
    site.run()
    assert site.rows(f"SELECT DISTINCT withheld_because, {told} FROM advice") == [("shadow", False)]


def test_a_side_effect_is_told_to_open_cases_of_older_models_until_it_is_shown_to_be_within_its_margin(site):
    rng, patients = np.random.default_rng(1), clinic(2000)
    is_treated = (patients.treatment == "drug").to_numpy()
    alt = rng.normal(30, 10, 2000)
    # The observed harm is then the margin, so the records can neither pass nor clear it.
    for rows in (is_treated, ~is_treated):
        alt[rows] += 30 - alt[rows].mean()
    site.deliver("history/01.csv", patients.assign(days=rng.normal(-1.0 * is_treated), alt=alt + 8 * is_treated))
    site.deliver("cases/01.csv", new_cases(2))
    told = "sentence LIKE '%Caution: Under drug, the average of ''alt'' is worse than %is +% U/L (95% interval%'"

    def advice(*margins):
        others = [{"column": "alt", "margin": margin} for margin in margins]
        site.configure(other_outcomes=others, report={"units": {"alt": "U/L"} if others else {}})
        site.run()
        return site.rows(f"SELECT DISTINCT option, model_version, {told} FROM advice")

    assert advice() == [("drug", "v1", False)]
    assert advice(8) == [("drug", "v1", True)]
    assert "Caution: Under drug" in site.command("explain", "C00000")
    assert advice(15) == [("drug", "v1", False)]

    advice(8)
    site.command("score", "--rescore")
    assert "Under drug" in site.command("explain", "C00000")
    site.command("suspend", "--reason", "Under review")
    assert "drug" not in site.command("explain", "C00000")


def test_an_option_that_is_no_treatment_keeps_the_verdict_down(site):
    patients = clinic(400)
    site.deliver(
        "history/01.csv", patients.assign(treatment=patients.treatment.mask(patients.index < 5, "Screen Failure"))
    )
    site.run()
    assert "An option seems to be no treatment" in reasons(site)
