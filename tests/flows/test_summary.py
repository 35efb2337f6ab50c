"""What a run leaves in the Prefect UI. tests/cli/test_serve.py looks at it in a browser."""

import os
import signal
import subprocess
import sys
import threading
from importlib.resources import files

import httpx
import pytest

from robustpol._core.errors import RobustpolError, UsageError
from robustpol._storage.files.warehouse import open_warehouse
from tests.samples import clinic
from tests.sites import deploy_as_released, new_cases


def last_run(prefect_server):
    query = {"sort": "START_TIME_DESC", "limit": 1, "flow_runs": {"start_time": {"is_null_": False}}}
    return httpx.post(f"{prefect_server}/flow_runs/filter", json=query).json()[0]["id"]


def test_each_run_leaves_one_summary_that_leads_with_what_needs_attention(site, prefect_server, monkeypatch):
    where = f"The report is at {site.output / 'report.html'}"
    first = site.prefect_summary(site.run().run_id)
    assert first.startswith(f"Nothing needs attention {where}")
    for fact in (
        "Model v1 is new, and live",
        "It scored 40 cases",
        "400 rows read: 400 accepted",
        "ONNX parity passed",
    ):
        assert fact in first
    for fact in (
        "Results by expectation",
        "history: id the id is missing passed: 0 of 400 rows",
        "The verdict on model v1 is",
    ):
        assert fact in first
    idle = site.prefect_summary(site.score().run_id)
    assert ("Model v1 is live, as before" in idle, "Details" in idle) == (True, False)

    site.configure(gates={"manual_approval": True})
    site.deliver("history/02.csv", clinic(20, 3, "T"))
    site.deliver("cases/02.csv", new_cases(3, 3, "D").assign(age=[50, 60, "old"]))
    lead = site.prefect_summary(site.run().run_id).partition(where)[0]
    assert lead.startswith("2 things need attention The newest model, v2, is awaiting approval. Next: Review")
    assert "Quarantined: 1 row of the cases. Next: The view quarantine" in lead
    assert site.rows("SELECT column_name, rows_failed, judged_by FROM expectation_results WHERE NOT success") == [
        ("age", 1, "great expectations")
    ]

    broken = site.deliver("cases/03.csv", "")
    with pytest.raises(RobustpolError) as raised:
        site.run()
    assert site.prefect_summary(last_run(prefect_server)).startswith(f"The run failed {raised.value}")
    broken.unlink()
    assert "The last refresh run failed." in site.prefect_summary(site.score().run_id).partition(where)[0]

    monkeypatch.setattr("robustpol.flows._summary.details", lambda run: {}["a patient's value"])
    incomplete = site.prefect_summary(site.score().run_id)
    assert ("This summary is incomplete" in incomplete, "a patient's value" in incomplete) == (True, False)


def test_a_run_that_cannot_begin_leaves_one_too(site, prefect_server):
    site.configure(lock_wait_seconds=0)
    with open_warehouse(site.output), pytest.raises(RobustpolError):
        site.run()
    said = site.prefect_summary(last_run(prefect_server))
    assert (said.startswith("The run failed The study is locked"), said.endswith("no report yet.")) == (True, True)
    site.configure(alfa=1)
    with pytest.raises(UsageError):
        site.run()
    said = site.prefect_summary(last_run(prefect_server))
    assert ("alfa: unknown key" in said, "no report yet" in said) == (True, False)


def test_a_failed_runs_summary_has_the_reports_verdict_and_a_later_refresh_clears_a_failed_score(site, prefect_server):
    site.configure(history={"outcome": "pain"}, weights={"candidate": None, "known": {"drug": 0.5, "rest": 0.5}})
    trial = clinic(1000).assign(treatment=["drug", "rest"] * 500)
    site.deliver("history/01.csv", trial.assign(pain=trial.days - 6 * (trial.treatment == "drug")))
    site.run()
    assert site.rows("SELECT DISTINCT verdict FROM verdicts") == [("use",)]
    broken = site.deliver("cases/02.csv", "")
    with pytest.raises(RobustpolError):
        site.score()
    assert "The verdict on model v1 is “Use with care”" in site.prefect_summary(last_run(prefect_server))
    assert "The last score run failed" in (site.output / "report.html").read_text(encoding="utf-8")
    broken.unlink()
    assert site.prefect_summary(site.run().run_id).startswith("Nothing needs attention")
    assert site.rows("SELECT DISTINCT verdict FROM verdicts") == [("use",)]


def test_a_run_that_is_cancelled_inside_a_query_says_so_and_publishes_its_new_model(site, prefect_server, monkeypatch):
    from prefect.exceptions import TerminationSignal

    def endless_query(run):
        threading.Timer(0.5, os.kill, [os.getpid(), signal.SIGTERM]).start()
        run.connection.execute("SELECT sum(hash(range)) FROM range(10000000000)")

    monkeypatch.setattr("robustpol._pipeline.scoring.ingest_cases", endless_query)
    before = signal.signal(signal.SIGTERM, lambda *_: None)
    try:
        with pytest.raises(TerminationSignal):
            site.run()
    finally:
        signal.signal(signal.SIGTERM, before)
    ((run_id, status, error),) = site.rows("SELECT run_id, status, error FROM runs")
    assert (status, error.partition(".")[0]) == ("failed", "The run was cancelled")
    said = site.prefect_summary(run_id)
    assert (said.startswith("The run was cancelled"), "Model v1 is new, and live" in said) == (True, True)
    assert site.rows("SELECT model_version FROM models WHERE is_live") == [("v1",)]


def test_the_log_and_the_notes_are_in_words_and_name_the_options_that_the_study_names(site, caplog):
    site.configure(rules={"never": {"drug": "weight > 120"}})
    history = clinic(400)
    history.loc[:2, "treatment"], history.loc[::9, "weight"] = "Jane", None
    site.deliver("history/01.csv", history)
    said = site.prefect_summary(site.run().run_id)
    assert "never for 'drug' cannot be decided" in said
    assert "Option [hidden] is never recommended" in said
    assert "History: 400 rows read: 400 accepted" in caplog.text
    assert "Jane" not in said + caplog.text


def test_deploying_again_pauses_what_bore_the_studys_name_alone(prefect_server, tmp_path):
    from prefect import get_client
    from prefect.client.schemas.actions import WorkPoolCreate

    (tmp_path / "prefect.yaml").write_text((files("robustpol.deployments") / "prefect.yaml").read_text())
    names = {"ROBUSTPOL_STUDY": "study.toml", "ROBUSTPOL_NAME": "ward", "ROBUSTPOL_POOL": "pool"}
    command = [sys.executable, "-m", "prefect", "--no-prompt", "deploy", "--all"]
    with get_client(sync_client=True) as client:
        client.create_work_pool(WorkPoolCreate(name="pool", type="process"))
        for flow, name in (("refresh", "ward"), ("score", "ward"), ("score", "ward-2")):
            deploy_as_released(client, flow, name)
        subprocess.run(command, cwd=tmp_path, env=os.environ | names, check=True)
        found = client.read_deployments()
        for deployment in found:
            client.delete_deployment(deployment.id)
    running = [entry.name for entry in found if not entry.paused or entry.schedules[0].active]
    assert (sorted(running), len(found)) == (["ward-2", "ward-refresh", "ward-score"], 5)
