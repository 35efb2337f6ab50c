"""A study folder, driven as its users would drive it."""

import html
import json
import os
import re
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import duckdb
import httpx
from typer.testing import CliRunner

from robustpol._cli import app
from tests.samples import clinic

STUDY = {
    "name": "clinic",
    "history": {"source": "history/*.csv", "id": "id", "decision": "treatment", "outcome": "days"},
    "features": {"numeric": ["age", "weight"], "categorical": ["sex"]},
    "cases": {"source": "cases/*.csv", "id": "id"},
    "weights": {"candidate": "logistic"},
}


def toml(value):
    if isinstance(value, dict):
        pairs = [f"{json.dumps(key)} = {toml(entry)}" for key, entry in value.items() if entry is not None]
        return "{" + ", ".join(pairs) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(toml, value)) + "]"
    return json.dumps(value)


def write_study(folder, **changes):
    """The clinic's study. A dict is merged into its table, and None removes a key or a table."""
    study = STUDY | {k: STUDY.get(k, {}) | v if isinstance(v, dict) else v for k, v in changes.items()}
    file = folder / "study.toml"
    file.write_text("".join(f"{key} = {toml(value)}\n" for key, value in study.items() if value is not None))
    return file


def new_cases(rows=40, seed=1, prefix="C"):
    return clinic(rows, seed, prefix).drop(columns=["treatment", "days"])


def robustpol(*arguments, cwd=None, **environment):
    command = [sys.executable, "-m", "robustpol", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, cwd=cwd, env=os.environ | environment, timeout=600)


@dataclass
class Site:
    folder: Path

    @classmethod
    def create(cls, folder):
        site = cls(folder)
        site.configure()
        site.deliver("history/01.csv", clinic(400))
        site.deliver("cases/01.csv", new_cases())
        return site

    @property
    def study(self):
        return self.folder / "study.toml"

    @property
    def output(self):
        return self.folder / "output"

    def configure(self, **changes):
        write_study(self.folder, **changes)

    def deliver(self, name, content):
        """Write a DataFrame as CSV, or text or bytes as they are, dated a minute back like a finished upload."""
        path = self.folder / name
        path.parent.mkdir(exist_ok=True)
        content = content if isinstance(content, str | bytes) else content.to_csv(index=False)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        os.utime(path, (path.stat().st_mtime - 60,) * 2)
        return path

    def run(self, **options):
        from robustpol.flows import refresh

        return refresh(str(self.study), **options)

    def score(self, **options):
        from robustpol.flows import score

        return score(str(self.study), **options)

    def command(self, name, *arguments):
        """A command that needs no Prefect, run in this process."""
        result = CliRunner().invoke(app, [name, str(self.study), *arguments], catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result.stdout

    def prefect_summary(self, run_id):
        """The text of a run's summary in Prefect, which must be its one artifact with a key."""
        query = {"flow_runs": {"id": {"any_": [run_id]}}}
        found = httpx.post(f"{os.environ['PREFECT_API_URL']}/artifacts/filter", json=query).json()
        (markup,) = [artifact["data"] for artifact in found if artifact["key"]]
        return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", markup)).split())

    def rows(self, query, values=None):
        with duckdb.connect(self.output / "warehouse.duckdb", read_only=True) as connection:
            return connection.execute(query, values).fetchall()

    def frame(self, query):
        with duckdb.connect(self.output / "warehouse.duckdb", read_only=True) as connection:
            return connection.execute(query).df()

    def count(self, source):
        return self.rows(f"SELECT count(*) FROM {source}")[0][0]


def eventually(condition, seconds=60):
    """Wait for something that another process does in its own time."""
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.2)


def deploy_as_released(client, flow, name):
    """Register a scheduled deployment under the study's name alone, as commit 4cca92d did. Returns its id."""
    from prefect.client.schemas.actions import DeploymentScheduleCreate

    nightly = DeploymentScheduleCreate(schedule={"cron": "0 2 * * *"})
    return client.create_deployment(client.create_flow_from_name(f"robustpol-{flow}"), name, schedules=[nightly])
