import gc
import json
import os
import shutil
import subprocess
import sys
import threading
import time
from functools import cache
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import httpx
import psycopg
import pytest
from hypothesis import HealthCheck, settings

from benchmarks.commands import free_port
from benchmarks.postgres import FOLDERS, running_postgres
from robustpol._core.system.telemetry import turn_off_telemetry
from robustpol._storage.files.warehouse import scratch_warehouse
from tests.intakes import RECORDS, Desk
from tests.sites import Site

PASSWORD = "s3cret-word"

# The shared server stores all that a run tells it. Schedules and automations are for the server of `serve` to test.
_IDLE = "TRIGGERS SCHEDULER LATE_RUNS FOREMAN PAUSE_EXPIRATIONS REPOSSESSOR CLEANUP_RECONCILER CANCELLATION_CLEANUP"
QUIET_SERVER = {f"PREFECT_SERVER_SERVICES_{name}_ENABLED": "false" for name in _IDLE.split()} | {
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "100",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "2",
    "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_BATCH_SIZE": "100",
    "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_FLUSH_INTERVAL": "2",
}

# Left to `make test-all`, with every test that needs PostgreSQL.
SLOW = (
    *("experiments/", "storage/mirror/", "storage/files/test_growth", "pipeline/safety/", "report/test_verdict"),
    *("report/test_figures", "storage/recovery/"),
    *("ingest/ledger/test_truth", "assessment/monitoring/test_coverage"),
    *(f"cli/test_{name}" for name in ("serve", "tutorial", "init_and_check")),
    *(f"flows/test_{name}" for name in ("faults", "removal", "dask", "real_", "unattended", "scale", "dates")),
    *(f"flows/test_{name}" for name in ("outcome_kinds", "suspensions", "rules", "question", "rollout", "overlap")),
)

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

# As in the command line.
gc.set_threshold(50_000)
turn_off_telemetry()
# The tests talk only to servers that they start.
for name in [name for name in os.environ if name.startswith(("PREFECT_API_", "PREFECT_PROFILE"))]:
    del os.environ[name]


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if {"prefect_server", "postgres"} & set(item.fixturenames):
            item.add_marker("server")
        if "postgres" in item.fixturenames or item.nodeid.removeprefix("tests/").startswith(SLOW):
            item.add_marker("slow")


@pytest.fixture(scope="session", autouse=True)
def prefect_home(tmp_path_factory):
    home = tmp_path_factory.mktemp("prefect")
    os.environ["PREFECT_HOME"] = str(home)
    return home


@pytest.fixture(scope="session")
def pictures_drawn_once():
    """Turning figures into pixels is a third of a run's time, and only the report's tests look at them.

    Elsewhere every figure is still built from its data, and gets the pixels of the first of its name.
    """
    from robustpol._report.plots import report

    original, first = report.render, {}

    @cache
    def draw(name, arguments, is_looked_at):
        if is_looked_at or name not in first:
            first[name] = original(name, json.loads(arguments))
        else:
            getattr(report, name)(**json.loads(arguments))
        return first[name]

    def render(name, arguments):
        return draw(name, json.dumps(arguments), os.environ["PYTEST_CURRENT_TEST"].startswith("tests/report"))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(report, "render", render)
        yield


@pytest.fixture(scope="session")
def prefect_server(prefect_home, pictures_drawn_once):
    """A real Prefect server, used by flows in this process and by commands that it starts."""
    port = free_port()
    url = f"http://127.0.0.1:{port}/api"
    command = ["-m", "prefect", "server", "start", "--host", "127.0.0.1", "--port", str(port), "--no-ui"]
    with (prefect_home / "server.log").open("w") as log:
        server = subprocess.Popen([sys.executable, *command], env=os.environ | QUIET_SERVER, stdout=log, stderr=log)
    try:
        for _ in range(900):
            assert server.poll() is None, (prefect_home / "server.log").read_text()
            try:
                httpx.get(f"{url}/health").raise_for_status()
                break
            except httpx.HTTPError:
                time.sleep(0.2)
        os.environ["PREFECT_API_URL"] = url
        from prefect.logging.handlers import APILogWorker
        from prefect.settings import PREFECT_API_URL, temporary_settings

        with temporary_settings({PREFECT_API_URL: url}):
            yield url
            APILogWorker.drain_all()
    finally:
        server.terminate()
        server.wait()


@pytest.fixture
def site(tmp_path, prefect_server):
    """A study with a history and cases on disk, not yet run."""
    return Site.create(tmp_path)


@pytest.fixture
def desk(tmp_path):
    with scratch_warehouse(tmp_path) as warehouse:
        yield Desk(tmp_path, warehouse)


@pytest.fixture
def webhook():
    """A listener on loopback. It answers with the codes put into ``answers``, and then with 200."""

    class Listener(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            server.heard.append(body)
            self.send_response(server.answers.pop(0) if server.answers else 200)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Listener) as server:
        server.heard, server.answers, server.url = [], [], f"http://127.0.0.1:{server.server_port}/hook"
        threading.Thread(target=server.serve_forever).start()
        yield server
        server.shutdown()


@pytest.fixture(scope="module")
def postgres():
    """A PostgreSQL of the tests' own."""
    program("initdb", *FOLDERS)
    with running_postgres(PASSWORD, is_durable=False) as url:
        yield url


@pytest.fixture
def database(postgres, monkeypatch):
    """A connection to the database at $CLINIC_URL, which holds three visits."""
    monkeypatch.setenv("CLINIC_URL", postgres)
    with psycopg.connect(postgres, autocommit=True) as connection:
        connection.execute("DROP SCHEMA public CASCADE; CREATE SCHEMA public")
        connection.execute(
            "CREATE TABLE visits (id text, age int, weight real, sex text, treatment char(5), days numeric)"
        )
        connection.cursor().executemany("INSERT INTO visits VALUES (%s, %s, %s, %s, %s, %s)", RECORDS)
        yield connection


def program(name, *folders):
    """A system program that .ci/run installs. Without it a test fails in CI, and is skipped elsewhere."""
    found = shutil.which(name, path=os.pathsep.join([*map(str, folders), os.environ["PATH"]]))
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return Path(found)
