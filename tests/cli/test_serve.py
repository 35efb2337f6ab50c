import os
import signal
import sqlite3
import subprocess
import sys

import httpx
import pytest

from tests.conftest import free_port
from tests.sites import eventually, new_cases


def test_serve_runs_a_schedule_behind_a_password_prunes_old_runs_and_stops_cleanly(site, tmp_path, prefect_home):
    site.configure(schedule={"score": "* * * * *", "timezone": "Europe/Stockholm"})
    old, recent = site.run().run_id, site.score().run_id
    home, port = tmp_path / "home", free_port()
    home.mkdir()
    # A database that is already migrated spares the server half of its start.
    with sqlite3.connect(prefect_home / "prefect.db") as source, sqlite3.connect(home / "prefect.db") as copy:
        source.backup(copy)
        for run_id, days in ((old, 31), (recent, 29)):
            copy.execute("UPDATE flow_run SET end_time = datetime('now', ?) WHERE id = ?", [f"-{days} days", run_id])
    environment = {name: value for name, value in os.environ.items() if name != "PREFECT_API_URL"} | {
        "PREFECT_HOME": str(home),
        "PREFECT_SERVER_SERVICES_DB_VACUUM_LOOP_SECONDS": "5",
    }
    command, log, api = [sys.executable, "-m", "robustpol"], tmp_path / "log", f"http://127.0.0.1:{port}/api"
    with log.open("w") as output:
        serve = subprocess.Popen(
            [*command, "serve", site.study, "--port", str(port)], env=environment, stdout=output, stderr=output
        )
    try:
        eventually(lambda: "Serving" in log.read_text() or serve.poll() is not None, 240)
        site.deliver("cases/02.csv", new_cases(5, 3, "D"))

        password = (home / "password").read_text().strip()
        assert (home / "password").stat().st_mode & 0o077 == 0
        assert password not in log.read_text()
        assert httpx.post(f"{api}/deployments/filter").status_code == 401
        assert httpx.post(f"{api}/deployments/filter", auth=("robustpol", "guess")).status_code == 401
        client = httpx.Client(base_url=api, auth=tuple(password.split(":")))
        assert [entry["name"] for entry in client.post("/deployments/filter").json()] == ["clinic", "clinic"]
        assert (
            "access-control-allow-origin"
            not in client.get("/health", headers={"Origin": "http://other.invalid"}).headers
        )
        found = subprocess.run([sys.executable, "-c", FIND_SERVER], env=environment, capture_output=True, text=True)
        assert found.stdout.strip() == api
        assert (
            "already running"
            in subprocess.run([*command, "serve", site.study], env=environment, capture_output=True, text=True).stderr
        )

        eventually(lambda: site.count("decisions") == 45, 240)
        ((run_id,),) = site.rows("SELECT DISTINCT run_id FROM decisions WHERE case_id LIKE 'D%'")
        assert client.get(f"/flow_runs/{run_id}").json()["auto_scheduled"]
        eventually(lambda: client.get(f"/flow_runs/{old}").status_code == 404)
        eventually(
            lambda: not client.post("/artifacts/filter", json={"artifacts": {"flow_run_id": {"any_": [old]}}}).json()
        )
        assert client.get(f"/flow_runs/{recent}").status_code == 200
        serve.send_signal(signal.SIGINT)
        assert serve.wait(120) == 0
    finally:
        serve.kill()
    assert "Traceback" not in log.read_text()
    with pytest.raises(httpx.ConnectError):
        httpx.get(f"{api}/health")


FIND_SERVER = (
    "import os; from robustpol._cli.prefect_settings import configure_prefect\n"
    "configure_prefect(False); print(os.environ['PREFECT_API_URL'])"
)
