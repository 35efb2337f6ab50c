import base64
import os
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import httpx
import psutil
import psycopg
import pytest
from playwright.sync_api import sync_playwright

from tests.conftest import PASSWORD, free_port, program
from tests.samples import clinic
from tests.sites import deploy_as_released, eventually, new_cases, robustpol

COMMAND = [sys.executable, "-m", "robustpol"]
NAMES = ["clinic-refresh", "clinic-score"]
HOSTILE = "<b>02 _a_ www.a.invalid | `b`"


@pytest.fixture
def home(tmp_path):
    (tmp_path / "home").mkdir()
    return tmp_path / "home"


def copy_database(prefect_home, home):
    """A database that is already migrated spares the server half of its start."""
    with sqlite3.connect(prefect_home / "prefect.db") as source, sqlite3.connect(home / "prefect.db") as copy:
        source.backup(copy)


def environment_for(home):
    return {name: value for name, value in os.environ.items() if name != "PREFECT_API_URL"} | {
        "PREFECT_HOME": str(home),
        "PREFECT_SERVER_SERVICES_DB_VACUUM_LOOP_SECONDS": "5",
    }


@contextmanager
def serving(site, home, log):
    """Gives the API's address. At the end, `serve` must stop cleanly at Ctrl-C."""
    port = free_port()
    # It starts in a folder that has a robustpol of its own, as a clone has.
    (home / "clone/robustpol").mkdir(parents=True)
    (home / "clone/robustpol/__init__.py").write_text("raise ImportError('not the installed one')")
    command = [Path(sys.executable).with_name("robustpol"), "serve", site.study, f"--port={port}"]
    with log.open("w") as output:
        serve = subprocess.Popen(command, cwd=home / "clone", env=environment_for(home), stdout=output, stderr=output)
    try:
        eventually(lambda: "Serving" in log.read_text() or serve.poll() is not None, 240)
        yield f"http://127.0.0.1:{port}/api"
        serve.send_signal(signal.SIGINT)
        assert serve.wait(120) == 0
    finally:
        serve.kill()


def test_serve_runs_a_schedule_behind_a_password_prunes_old_runs_and_stops_cleanly(site, home, tmp_path, prefect_home):
    site.configure(schedule={"score": "* * * * *", "timezone": "Europe/Stockholm"})
    old, recent = site.run().run_id, site.score().run_id
    from prefect import get_client

    with get_client(sync_client=True) as earlier:
        released = [deploy_as_released(earlier, flow, "clinic") for flow in ("refresh", "score")]
        copy_database(prefect_home, home)
        for deployment in released:
            earlier.delete_deployment(deployment)
    with sqlite3.connect(home / "prefect.db") as copy:
        for run_id, days in ((old, 31), (recent, 29)):
            copy.execute("UPDATE flow_run SET end_time = datetime('now', ?) WHERE id = ?", [f"-{days} days", run_id])
        copy.execute("UPDATE flow_run SET deployment_id = ? WHERE id = ?", [str(released[1]), recent])
    environment, log = environment_for(home), tmp_path / "log"
    with serving(site, home, log) as api:
        site.deliver(f"cases/{HOSTILE}.csv", new_cases(25, 3, "D").assign(age=[60] * 24 + ["old"]))

        password = (home / "password").read_text().strip()
        assert (home / "password").stat().st_mode & 0o077 == 0
        assert password not in log.read_text()
        assert httpx.post(f"{api}/deployments/filter").status_code == 401
        assert httpx.post(f"{api}/deployments/filter", auth=("robustpol", "guess")).status_code == 401
        client = httpx.Client(base_url=api, auth=tuple(password.split(":")))
        assert sorted(entry["name"] for entry in client.post("/deployments/filter").json()) == NAMES
        assert (
            "access-control-allow-origin"
            not in client.get("/health", headers={"Origin": "http://other.invalid"}).headers
        )
        found = subprocess.run([sys.executable, "-c", FIND_SERVER], env=environment, capture_output=True, text=True)
        assert found.stdout.strip() == api
        assert (
            "already running"
            in subprocess.run([*COMMAND, "serve", site.study], env=environment, capture_output=True, text=True).stderr
        )

        eventually(lambda: site.count("decisions") == 65, 240)
        ((run_id,),) = site.rows("SELECT DISTINCT run_id FROM decisions WHERE case_id LIKE 'D%'")
        assert client.get(f"/flow_runs/{run_id}").json()["auto_scheduled"]
        eventually(lambda: client.get(f"/flow_runs/{old}").status_code == 404)
        eventually(
            lambda: not client.post("/artifacts/filter", json={"artifacts": {"flow_run_id": {"any_": [old]}}}).json()
        )
        assert client.get(f"/flow_runs/{recent}").status_code == 200
        look_at_summary(client, run_id, password)
    assert "Traceback" not in log.read_text()
    with pytest.raises(httpx.ConnectError):
        httpx.get(f"{api}/health")


def look_at_summary(client, run_id, password):
    """It shows its figure and no URL of one, and a file's name as text."""
    query = {"flow_runs": {"id": {"any_": [run_id]}}}
    eventually(lambda: ask(client, "POST", "/artifacts/filter", json=query))
    (artifact,) = ask(client, "POST", "/artifacts/filter", json=query)
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=program("chromium")).new_page()
        page.set_default_timeout(120_000)
        page.add_init_script(f"localStorage['prefect-password'] = '{base64.b64encode(password.encode()).decode()}'")
        page.goto(str(client.base_url.join(f"/v2/artifacts/artifact/{artifact['id']}")))
        page.get_by_role("heading", name="attention").wait_for()
        for title in ("Why rows were quarantined", "This run's decisions"):
            page.get_by_text(title, exact=True).click()
        assert page.get_by_role("cell", name=f"cases/{HOSTILE}.csv", exact=True).is_visible()
        assert page.locator("details :is(a, b, em, code)").count() == 0
        assert page.get_by_alt_text("This run's decisions").evaluate("i => i.decode().then(() => i.naturalWidth)") > 0
        assert "base64" not in page.inner_text("body")


def test_a_locked_table_fails_a_served_run_in_time_and_is_heard_of_and_the_next_run_recovers(
    site, home, tmp_path, prefect_home, postgres, database, webhook
):
    limit, log = 3, tmp_path / "log"
    database.execute("TRUNCATE visits")
    database.cursor().executemany("INSERT INTO visits VALUES (%s, %s, %s, %s, %s, %s)", clinic(400).to_numpy().tolist())
    query = {"source": None, "url_env": "CLINIC_URL", "query": "SELECT * FROM visits", "query_timeout_seconds": limit}
    site.configure(history=query, notifications={"webhook": webhook.url})
    site.run()
    assert site.command("health") == "All is well.\n"
    webhook.heard.clear()
    site.deliver("cases/02.csv", new_cases(5, 3, "D"))
    copy_database(prefect_home, home)

    with serving(site, home, log) as api:
        client = httpx.Client(base_url=api, auth=tuple((home / "password").read_text().strip().split(":")))
        with psycopg.connect(postgres) as locker:
            locker.execute("LOCK TABLE visits")
            failed, state = refresh_through(client)
            waiting = database.execute("SELECT count(*) FROM pg_stat_activity WHERE wait_event_type = 'Lock'")
            assert (state, waiting.fetchone()) == ("FAILED", (0,))
        ((status, took),) = site.rows("SELECT status, finished_at - started_at FROM runs WHERE run_id = ?", [failed])
        # The run also loads its libraries and monitors. Retries of the query would take over 18 s more.
        assert (status, limit <= took.total_seconds() < limit + 12) == ("failed", True), took
        assert [(body["event"], body["run_id"]) for body in webhook.heard] == [("failure", failed)]
        assert "query_timeout_seconds" in webhook.heard[0]["text"]
        unwell = robustpol("health", site.study)
        assert (unwell.returncode, "query_timeout_seconds" in unwell.stdout) == (1, True)
        assert site.count("decisions") == 40

        recovered, state = refresh_through(client)
        assert state == "COMPLETED"
        assert site.rows("SELECT status, cases_scored FROM runs WHERE run_id = ?", [recovered]) == [("succeeded", 5)]
        assert robustpol("health", site.study).returncode == 0
        assert [body["event"] for body in webhook.heard].count("failure") == 1
    assert PASSWORD not in log.read_text()


def test_cases_are_scored_on_arrival_in_one_run_for_a_burst_also_after_a_refusal_and_a_kill(
    site, home, tmp_path, prefect_home
):
    site.configure(schedule={"on_arrival": True})
    site.run()
    copy_database(prefect_home, home)

    def watchers():
        mine = psutil.Process().children(recursive=True)
        return [own for own in mine if own.status() != "zombie" and "robustpol.flows._arrival" in own.cmdline()]

    with serving(site, home, log := tmp_path / "log") as api:
        client = httpx.Client(base_url=api, auth=tuple((home / "password").read_text().strip().split(":")))
        for number in range(20):
            (site.folder / f"cases/new-{number}.csv").write_text(
                new_cases(1, number, f"D{number}-").to_csv(index=False)
            )
        eventually(lambda: site.count("advice") == 60)
        ((run_id,),) = site.rows("SELECT run_id FROM runs WHERE flow = 'score'")
        assert "arrival" in ask(client, "GET", f"/flow_runs/{run_id}")["tags"]

        site.deliver("cases/wrong.csv", "id,age\nE1,60\n")
        eventually(lambda: site.count("runs WHERE status = 'failed'") == 1)
        site.deliver("cases/wrong.csv", new_cases(1, 3, "E"))
        eventually(lambda: site.count("advice") == 61)

        watchers()[0].kill()
        site.deliver("cases/later.csv", new_cases(1, 4, "F"))
        eventually(lambda: site.count("advice") == 62, 120)
        (watcher,) = watchers()
    assert not watcher.is_running()
    assert "score on arrival" in log.read_text()
    assert "Traceback" not in log.read_text()


STOPPED_IN_A_QUERY = """
import runpy, duckdb
import robustpol._pipeline.run

def long_query(*_):
    print("Scoring", flush=True)
    duckdb.connect(config={"threads": 1}).sql("SELECT sum(hash(range)) FROM range(1000000000000)").fetchall()

robustpol._pipeline.run.review = long_query
runpy.run_module("robustpol.flows._arrival", run_name="__main__")
"""


def test_scoring_on_arrival_ends_when_told_to_stop_during_a_query(site, tmp_path):
    site.configure(schedule={"on_arrival": True})
    site.run()
    site.deliver("cases/later.csv", new_cases(1, 4, "F"))
    command = [sys.executable, "-c", STOPPED_IN_A_QUERY, site.study]
    log = tmp_path / "log"
    with log.open("w") as output, subprocess.Popen(command, stdin=subprocess.PIPE, stdout=output) as watcher:
        try:
            eventually(lambda: "Scoring" in log.read_text(), 120)
            time.sleep(0.5)
            watcher.stdin.close()
            eventually(lambda: watcher.poll() is not None, 60)
        finally:
            watcher.kill()
    assert site.count("runs WHERE status = 'failed'") == 1


def refresh_through(client):
    """Start a refresh as the UI's button does. Gives its id, and the state in which it ends."""
    deployment = ask(client, "GET", "/deployments/name/robustpol-refresh/clinic-refresh")["id"]
    run_id = ask(client, "POST", f"/deployments/{deployment}/create_flow_run", json={})["id"]
    eventually(lambda: ask(client, "GET", f"/flow_runs/{run_id}")["end_time"], 120)
    return run_id, ask(client, "GET", f"/flow_runs/{run_id}")["state_type"]


def ask(client, method, path, **options):
    """The server answers 503 while its SQLite is busy, and Prefect's own client then tries again too."""
    for _ in range(20):
        if (response := client.request(method, path, timeout=60, **options)).status_code != 503:
            break
        time.sleep(0.5)
    return response.raise_for_status().json()


FIND_SERVER = (
    "import os; from robustpol._cli.prefect_settings import configure_prefect\n"
    "configure_prefect(False); print(os.environ['PREFECT_API_URL'])"
)
