"""What a run leaves in the Prefect UI. tests/cli/test_serve.py looks at it in a browser."""

import os
import subprocess
import sys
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
    for fact in ("Model v1 is new, and live", "It scored 40 cases", "history 400 400 0 0 0", "ONNX parity passed"):
        assert fact in first
    idle = site.prefect_summary(site.score().run_id)
    assert ("Model v1 is live, as before" in idle, "Details" in idle) == (True, False)

    site.configure(gates={"manual_approval": True})
    site.deliver("history/02.csv", clinic(20, 3, "T"))
    site.deliver("cases/02.csv", new_cases(3, 3, "D").assign(age=[50, 60, "old"]))
    lead = site.prefect_summary(site.run().run_id).partition(where)[0]
    assert lead.startswith("2 things need attention The newest model, v2, is awaiting approval.")
    assert "Quarantined: 1 row of the cases" in lead

    broken = site.deliver("cases/03.csv", "")
    with pytest.raises(RobustpolError) as raised:
        site.run()
    assert site.prefect_summary(last_run(prefect_server)).startswith(f"The run failed {raised.value}")
    broken.unlink()
    assert "The last refresh run failed." in site.prefect_summary(site.score().run_id).partition(where)[0]

    monkeypatch.setattr("robustpol.flows._summary._sections", lambda run: {}["a patient's value"])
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
    assert "alfa: unknown key" in site.prefect_summary(last_run(prefect_server))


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
