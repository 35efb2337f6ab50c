"""Runs commands in processes of their own against a Prefect server, and measures them."""

import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import httpx

from robustpol._cli.prefect_settings import answers
from robustpol._core.system.telemetry import turn_off_telemetry

_EMPTY_FLOW = "from prefect import flow\nflow(lambda: None, name='empty')()"

# Linux counts a parent's memory towards its child's peak, so a small process stands between them.
_MEASURER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[2:], check=True)
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
print(time.perf_counter() - start, peak / 1e9, file=open(sys.argv[1], "w"))
"""


@dataclass(frozen=True)
class Usage:
    """``gigabytes`` is the peak resident memory of the largest process."""

    seconds: float
    gigabytes: float
    output: str


@dataclass(frozen=True)
class Server:
    url: str
    environment: dict[str, str]

    def python(self, *arguments: object) -> Usage:
        with tempfile.NamedTemporaryFile("r") as figures:
            command = [sys.executable, "-c", _MEASURER, figures.name, sys.executable, *map(str, arguments)]
            done = subprocess.run(command, env=self.environment, capture_output=True, text=True)
            if done.returncode:
                raise SystemExit(f"A measured command failed:\n{done.stderr}")
            elapsed, peak = map(float, figures.read().split())
        return Usage(elapsed, peak, done.stdout + done.stderr)

    def robustpol(self, *arguments: object) -> Usage:
        return self.python("-m", "robustpol", *arguments)

    def empty_flow(self) -> Usage:
        return self.python("-c", _EMPTY_FLOW)

    def task_seconds(self, *prefixes: str) -> list[float]:
        """How long the latest flow's tasks with such names ran, as the Prefect UI shows it."""
        # The server records tasks from a queue, a moment after they end.
        time.sleep(6)
        with httpx.Client(base_url=self.url, trust_env=False) as client:
            (flow,) = client.post("/flow_runs/filter", json={"sort": "START_TIME_DESC", "limit": 1}).json()
            tasks = client.post("/task_runs/filter", json={"flow_runs": {"id": {"any_": [flow["id"]]}}}).json()
        return [task["total_run_time"] for task in tasks if task["name"].startswith(prefixes)]


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


@contextmanager
def serving(home: Path) -> Iterator[Server]:
    turn_off_telemetry()
    port = free_port()
    url = f"http://127.0.0.1:{port}/api"
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_API_")}
    environment = inherited | {"PREFECT_HOME": str(home), "PREFECT_API_URL": url}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    command = [sys.executable, "-m", "prefect", "server", "start", "--host", "127.0.0.1", f"--port={port}", "--no-ui"]
    with subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            while not answers(url):
                if process.poll() is not None:
                    raise SystemExit("The Prefect server did not start.")
                time.sleep(0.5)
            yield Server(url, environment)
        finally:
            process.terminate()
