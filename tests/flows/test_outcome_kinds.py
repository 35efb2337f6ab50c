"""Each kind of outcome, from the files to SQL, the report and ``explain``."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from examples.outcomes.prepare import OUTCOMES, cohort
from robustpol import RobustPolicy
from robustpol._core.errors import RobustpolError
from robustpol._experiments.simulations.stays import kills_many
from tests.sites import Site

EXAMPLES = Path(__file__).parents[2] / "examples" / "outcomes"
FEATURES = ["age", "ejection_fraction", "lives_alone"]


def example(folder, name, records=2500):
    site, patients = Site(folder), cohort(records + 1500)
    shutil.copy(EXAMPLES / f"{name}.toml", site.study)
    text = re.sub(r"output = .*\n", "", site.study.read_text()).replace("data/history.csv", "data/history*.csv")
    site.study.write_text(text + '[weights]\ncandidate = "logistic"\n')
    site.deliver("data/history1.csv", patients[:records])
    site.deliver("data/cases.csv", patients[records:].drop(columns=["pathway", *OUTCOMES]))
    site.run()
    return site, patients[:records], patients[records:]


def comes_back(site, cases, **outcomes):
    """Every case follows its advice."""
    advice = site.frame("FROM decisions").set_index("case_id").decision
    site.deliver(
        "data/history2.csv", cases.assign(pathway=cases.admission.map(advice).fillna(cases.pathway), **outcomes)
    )
    site.run()
    return site.rows("SELECT is_alarm FROM coverage WHERE model_version = 'v1'") == [(True,)]


def test_an_event_gets_a_risk_and_a_limit_on_its_rate(tmp_path, prefect_server):
    site, history, cases = example(tmp_path, "event")
    assert site.rows("SELECT records, outcome_kind FROM models WHERE is_live") == [(len(history), "event")]
    assert site.count("records WHERE is_worst") == (history.disposition == "Expired").sum()
    assert site.count("decisions WHERE 0 < risk AND risk < outcome_limit AND outcome_limit <= 1") > 0.9 * len(cases)
    assert site.count("decisions JOIN option_limits USING (case_id, risk) WHERE is_recommended") == site.count(
        "decisions WHERE decision NOT NULL"
    )
    case = site.rows("SELECT min(case_id) FROM decisions WHERE decision NOT NULL")[0][0]
    assert re.search(r"about \d+ in 100; at most \d+", site.command("explain", case))
    assert "with 95% confidence" in (site.output / "report.html").read_text()

    assert not comes_back(site, cases)
    assert comes_back(site, cases, readmitted=np.where(cases.index % 2, "Yes", "No"))


def test_a_time_agrees_with_python_and_a_longer_follow_up_supersedes(tmp_path, prefect_server):
    site, history, cases = example(tmp_path, "time")
    policy = RobustPolicy(outcome_kind="time", horizon=365, lower_is_better=False, weights="logistic")
    policy.fit(history[FEATURES], history.pathway, history.days_followed, event=history.died == "Yes")
    stored = site.frame("FROM decisions").set_index("case_id").loc[cases.admission]
    figures = ["outcome_limit", "risk"]
    np.testing.assert_allclose(stored[figures], policy.decide(cases, details=True)[figures], rtol=1e-5)
    assert stored.outcome_limit.max() <= 365
    basis = json.loads(site.command("explain", stored.risk.idxmax(), "--format", "json"))
    assert basis["risk"] == stored.risk.max()
    assert "the chance of the event by 365" in basis["sentence"]

    # After a week nobody has reached their limit, which is no news either way.
    assert not comes_back(site, cases, days_followed=7, died="No")
    assert site.count("coverage WHERE outcomes_seen > 0") == 0
    assert comes_back(site, cases, days_followed=np.ceil(cases.days_followed / np.where(cases.died == "Yes", 6, 1)))
    assert site.rows("SELECT count(*), count(*) FILTER (event) FROM records") == [
        (len(history) + len(cases), (pd.concat([history, cases]).died == "Yes").sum())
    ]


def test_other_outcomes_stand_beside_past_practice(tmp_path, prefect_server):
    site, history, cases = example(tmp_path, "stay")
    others = site.frame("FROM other_outcomes").set_index("outcome")
    assert list(others.role) == ["worst", "other", "other"]
    assert others.past_practice["readmitted"] == pytest.approx((history.readmitted == "Yes").mean(), abs=0.03)
    assert (others.difference_low <= others.difference_high).all()
    page = (site.output / "report.html").read_text()
    assert "readmitted" in page
    assert "keep that promise with 95% confidence" in page
    assert comes_back(site, cases, disposition=np.where(cases.index % 5 < 2, "Expired", "Home"))


def test_an_option_that_shortens_stays_by_killing_is_not_advised(site):
    ward = kills_many(np.random.default_rng(0), 3000)
    stays = ward.stays.features.assign(
        id=range(3000),
        treatment=np.array(["safe", "deadly"])[ward.stays.taken],
        days=ward.stays.costs[np.arange(3000), ward.stays.taken],
        died=ward.died,
    )
    site.deliver("history/01.csv", stays)
    site.deliver("cases/01.csv", stays[:300])
    features = {"numeric": list(ward.stays.features), "categorical": []}

    site.configure(features=features, other_outcomes=[{"column": "died", "outcome_kind": "event"}])
    with pytest.raises(RobustpolError, match=r"rejected.*the rate of 'died' would go from"):
        site.run()
    assert site.rows("SELECT outcome, verdict FROM other_outcomes") == [("died", "loss")]

    site.configure(features=features, history={"worst_when": "died"})
    site.run()
    assert site.count("decisions WHERE decision = 'safe'") > 280
    assert site.count("decisions WHERE decision = 'deadly'") == 0


def test_a_label_that_cannot_be_placed_is_never_a_silent_no(site):
    patients = cohort(600).assign(readmitted=np.resize(["Yes", "no", "FALSE", "0", "1"], 600))
    patients.loc[:1, "readmitted"] = "maybe"
    site.deliver("history/01.csv", patients)
    history = {"id": "admission", "decision": "pathway", "outcome": "readmitted", "outcome_kind": "event"}
    site.configure(history=history, features={"numeric": ["age"], "categorical": []}, cases=None)
    site.run()
    assert site.rows("SELECT column_name, count(*) FROM quarantine GROUP BY 1") == [("readmitted", 2)]
    assert site.rows("SELECT count(*), sum(outcome) FROM records") == [(598, 239)]
