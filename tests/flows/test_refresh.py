import httpx
import numpy as np
import pandas as pd
import pytest

from robustpol import RobustPolicy
from robustpol._core.errors import RobustpolError
from tests.samples import FEATURES, clinic
from tests.sites import eventually, new_cases

STORED = ["store.records", "store.cases", "models", "model_events", "decision_history", "quarantine"]


def assert_agrees(site, policy, cases, propensity=None):
    decided = policy.decide(cases, propensity)
    stored = site.frame("FROM decisions").set_index("case_id").loc[cases.id]
    assert (decided.status == "recommended").mean() > 0.7
    assert stored.status.tolist() == decided.status.tolist()
    assert stored.decision.fillna("").tolist() == decided.decision.fillna("").astype(str).tolist()
    np.testing.assert_array_equal(stored.outcome_limit, decided.outcome_limit)
    limits = site.frame("FROM option_limits").pivot(index="case_id", columns="option", values="outcome_limit")
    expected = policy.option_limits(cases, propensity).rename(columns=str)
    np.testing.assert_array_equal(limits.loc[cases.id, expected.columns], expected)


@pytest.mark.parametrize("method", ["on-policy", "paper"])
def test_the_pipeline_and_the_python_api_give_the_same_numbers(site, method):
    history = clinic(500).assign(treatment=lambda d: (d.treatment == "drug").astype(int))
    history.loc[::11, "weight"] = np.nan
    cases = new_cases().assign(age=lambda d: [200, *d.age[1:]], weight=lambda d: [80, np.nan, *d.weight[2:]])
    site.configure(method=method, seed=5, alpha=0.1, weights=None, history={"lower_is_better": False})
    site.deliver("history/01.csv", history[300:][::-1])
    site.deliver("history/02.csv", history[:300][history.columns[::-1]])
    site.deliver("cases/01.csv", cases)
    site.run()
    policy = RobustPolicy(alpha=0.1, method=method, lower_is_better=False, random_state=5)
    assert_agrees(site, policy.fit(history[FEATURES], history.treatment, history.days), cases)
    assert_agrees(site, RobustPolicy.load(site.output / "models" / "v1"), cases)
    assert site.rows("SELECT DISTINCT limit_side, alpha, model_version FROM decisions") == [("lower", 0.1, "v1")]


def test_known_propensities_and_patients_agree_with_the_python_api(site):
    def with_propensity(frame):
        drug = (1 / (1 + np.exp(-(frame.age - 60) / 10))).round(3)
        return frame.assign(drug=drug, rest=(1 - drug).round(3))

    history, cases = with_propensity(clinic(400)).assign(person=np.arange(400) // 2), with_propensity(new_cases())
    site.configure(
        weights={"candidate": None, "known": {"Rest": "rest", "drug": "drug"}}, history={"patient": "person"}
    )
    site.deliver("history/01.csv", pd.concat([history, history[:1].assign(id="X", drug=0.9, rest=0.9)]))
    site.deliver("cases/01.csv", cases)
    site.run()
    policy = RobustPolicy().fit(
        history[FEATURES], history.treatment, history.days, history[["drug", "rest"]], patient=history.person
    )
    assert_agrees(site, policy, cases, cases[["drug", "rest"]])
    assert site.rows("SELECT id, reason FROM quarantine") == [("X", "the propensities do not add up to 1")]


def test_it_is_one_flow_of_named_tasks(site, prefect_server):
    run_id = site.run().run_id
    assert httpx.get(f"{prefect_server}/flow_runs/{run_id}").json()["state_type"] == "COMPLETED"
    query = {"flow_runs": {"id": {"any_": [run_id]}}, "sort": "EXPECTED_START_TIME_ASC"}
    expected = (
        "ingest-history validate-history monitor snapshot train check export evaluate gate register "
        "ingest-cases validate-cases score write-decisions publish report"
    )

    def task_names():
        tasks = httpx.post(f"{prefect_server}/task_runs/filter", json=query).json()
        return [task["name"] for task in tasks]

    eventually(lambda: task_names() == expected.split())


def test_running_again_on_unchanged_input_adds_nothing(site):
    site.deliver("history/02.csv", clinic(30, 2, "S").assign(age=lambda d: ["old", *d.age[1:]]))
    site.run()
    before = {table: site.count(table) for table in STORED}
    site.deliver("history/copy.csv", clinic(400))
    site.deliver("history/reordered.csv", clinic(400)[::-1])
    site.deliver("cases/reordered.csv", new_cases()[::-1])
    for summary in (site.run(), site.run(), site.score()):
        assert (summary.trained, summary.cases_scored) == (None, 0)
    assert {table: site.count(table) for table in STORED} == before
    assert before["quarantine"] == 1
    assert site.rows("SELECT status, rows_read, rows_duplicate FROM runs ORDER BY started_at") == [
        ("succeeded", 470, 0),
        ("succeeded", 440, 440),
        ("succeeded", 0, 0),
        ("succeeded", 0, 0),
    ]


def test_new_records_or_settings_train_a_model_and_cases_keep_their_decisions_until_asked(site):
    site.run()
    site.deliver("history/02.csv", clinic(50, 2, "S"))
    assert site.run().trained == "v2"
    site.configure(alpha=0.1)
    assert site.run().trained == "v3"
    assert site.rows("SELECT model_version, records FROM models WHERE is_live") == [("v3", 450)]
    assert site.rows("SELECT DISTINCT model_version, alpha FROM decisions") == [("v1", 0.2)]
    assert site.score(rescore=True).cases_scored == 40
    assert site.rows("SELECT DISTINCT model_version, alpha FROM decisions") == [("v3", 0.1)]
    assert (site.count("decisions"), site.count("decision_history"), site.count("option_limits")) == (40, 80, 80)


def test_score_takes_only_new_cases_and_never_trains(site):
    with pytest.raises(RobustpolError, match="no live model yet"):
        site.score()
    site.run()
    site.deliver("history/02.csv", clinic(50, 2, "S"))
    site.deliver("cases/02.csv", new_cases(5, 3, "D"))
    assert site.score().cases_scored == 5
    assert (site.count("models"), site.count("records"), site.count("decisions")) == (1, 400, 45)


def test_bad_rows_are_quarantined_with_reasons_and_bad_cases_still_get_a_row(site):
    site.configure(
        features={"ranges": {"age": [0, 120]}}, history={"outcome_range": [-50, 50], "options": ["Drug", "rest"]}
    )
    lines = [
        "id,age,weight,sex,treatment,days",
        "A,130,80,F,drug,1",
        "B,60,heavy,F,drug,1",
        "C,60,80,F,,1",
        ",60,80,F,drug,1",
        "E,60,80,F,surgery,1",
        "F,60,80,F,drug,99",
        "G,60,80,F,drug",
        "H,60,80,F,drug,",
    ]
    site.deliver("history/02.csv", "\n".join(lines) + "\n" + clinic(100, 2, "S").to_csv(index=False, header=False))
    site.deliver("cases/02.csv", "id,age,weight,sex\n007,130,80,F\n008,60,80,F\n009,60,80,X\n")
    site.run()
    assert site.rows("SELECT source, row_number, column_name, reason FROM quarantine ORDER BY role DESC, 2") == [
        ("history/02.csv", 2, "age", "the value is outside 0 to 120"),
        ("history/02.csv", 3, "weight", "the value is not a number"),
        ("history/02.csv", 4, "treatment", "the decision is missing"),
        ("history/02.csv", 5, "id", "the id is missing"),
        ("history/02.csv", 6, "treatment", "the decision is not one of the study's options"),
        ("history/02.csv", 7, "days", "the value is outside -50 to 50"),
        ("history/02.csv", 8, None, "the row is malformed: too few or too many cells, a stray quote, or broken JSON"),
        ("cases/02.csv", 2, "age", "the value is outside 0 to 120"),
    ]
    assert site.count("records") == 500
    query = (
        "SELECT case_id, status, decision IS NULL, outcome_limit IS NULL FROM decisions WHERE case_id < 'A' ORDER BY 1"
    )
    assert site.rows(query) == [
        ("007", "invalid_input", True, True),
        ("008", "recommended", False, False),
        ("009", "out_of_support", True, True),
    ]
    assert site.rows("SELECT DISTINCT outcome_limit, propensity FROM option_limits WHERE case_id = '007'") == [
        (None, None)
    ]


def test_a_failed_run_is_published_beside_the_last_good_decisions(site):
    site.run()
    site.deliver("history/02.csv", clinic(50, 2, "S").rename(columns={"weight": "wieght"}))
    with pytest.raises(RobustpolError, match=r"history/02.csv is refused: it has no column 'weight'.*'wieght'"):
        site.run()
    assert site.rows("SELECT status FROM runs ORDER BY started_at") == [("succeeded",), ("failed",)]
    assert site.count("decisions") == 40


def test_awkward_names_and_labels_stay_text(site):
    names = {"age": 'a"; DROP TABLE x; --', "weight": "outcome", "sex": "{it's}"}
    label = "it's'); -- [bold]{0}"
    site.configure(features={"numeric": [names["age"], "outcome"], "categorical": ["{it's}"]})
    history = clinic(400).replace({"drug": label})
    history.loc[3:9, "treatment"] = history.treatment[3:10].str.upper()
    site.deliver("history/01.csv", history.rename(columns=names))
    site.deliver("cases/01.csv", new_cases().rename(columns=names))
    site.run()
    assert site.rows("SELECT DISTINCT option FROM option_limits ORDER BY 1") == [(label,), ("rest",)]
    assert list(site.frame("FROM records").columns[3:]) == [names["age"], "outcome_feature", "{it's}"]


def test_two_studies_cannot_share_an_output(site):
    site.run()
    site.configure(name="another")
    with pytest.raises(RobustpolError, match="belongs to the study 'clinic'"):
        site.run()


def test_an_unexpected_errors_message_stays_in_the_private_folder(site, monkeypatch, prefect_server):
    def fail(*arguments):
        raise KeyError("".join(["patient-", "4711"]))

    monkeypatch.setattr("robustpol._policy.training.learner.train", fail)
    with pytest.raises(RobustpolError, match="Unexpected KeyError") as raised:
        site.run()
    ((run_id, error),) = site.rows("SELECT run_id, error FROM runs")
    state = httpx.get(f"{prefect_server}/flow_runs/{run_id}").json()["state"]
    assert "Unexpected KeyError" in state["message"]
    assert "patient-4711" not in f"{raised.value} {error} {state}"
    assert "patient-4711" in (site.output / "private" / "last-error.txt").read_text()


def test_no_output_is_open_to_other_users(site):
    site.run()
    assert not [path for path in site.output.rglob("*") if path.stat().st_mode & 0o007]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_group_and_gamma_agree_with_the_python_api(site):
    history = clinic(900).assign(site=["north", "south"] * 447 + ["isle"] * 6)
    cases = new_cases().assign(site=["isle", *["north", "south"] * 19, "north"])
    site.configure(gamma=1.3, features={"group": "site"})
    site.deliver("history/01.csv", history)
    site.deliver("cases/01.csv", cases)
    site.run()
    policy = RobustPolicy(gamma=1.3, group="site", weights="logistic")
    assert_agrees(site, policy.fit(history[[*FEATURES, "site"]], history.treatment, history.days), cases)
    ((method, gamma, warnings),) = site.rows("SELECT method, gamma, warnings FROM models")
    assert (method, gamma) == ("on-policy", 1.3)
    assert "site = 'isle' is too small" in warnings[0]
    assert site.count("model_regions WHERE group_value = 'north' AND option = recommendation") > 0
