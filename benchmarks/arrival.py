"""How long one patient waits under `serve`, from the arrival of their file to their advice in a PostgreSQL mirror."""

import secrets
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count
from statistics import median

import psycopg

from benchmarks.bench import Bench, Figure
from benchmarks.commands import Server, free_port
from benchmarks.patients import Site
from benchmarks.pipeline import NEW_CASES, trained_site
from benchmarks.postgres import running_postgres
from robustpol._storage import OutputPaths, is_held

TRAINING_RECORDS = 1_000_000
# After the mirror, a run draws its report. The next patient comes when that is done.
PAUSE_SECONDS = 4


def measure(bench: Bench) -> Iterator[Figure]:
    site = trained_site(bench, "arrival")
    site.configure('publish = { url_env = "REPORTING_DB", schema = "arrival" }\nschedule = { on_arrival = true }')
    site.deliver("cases/all.csv", NEW_CASES)
    header, *rows = (source := site.deliver("later.csv", 100, seed=2)).read_text().splitlines(keepends=True)
    paths, numbers = OutputPaths(site.folder / "output"), count()

    with (
        running_postgres(secrets.token_hex()) as url,
        psycopg.connect(url, autocommit=True) as database,
        _serving(bench, site, url) as server,
    ):

        def wait_for_advice(is_settled: bool = False) -> float:
            time.sleep(PAUSE_SECONDS)
            row = rows[number := next(numbers)]
            source.write_text(header + row)
            if is_settled:
                time.sleep(2)
            began, query = time.perf_counter(), "SELECT 1 FROM arrival.advice WHERE case_id = %s"
            source.rename(site.folder / f"cases/{number}.csv")
            _until(lambda: bool(database.execute(query, [row.partition(",")[0]]).fetchone()))
            return time.perf_counter() - began

        server.robustpol("score", site.study)
        measured = []
        for _ in range(2 * bench.repeats):
            time.sleep(PAUSE_SECONDS)
            measured.append((server.empty_flow().seconds, wait_for_advice(), wait_for_advice(is_settled=True)))
        empty, fresh, settled = map(median, zip(*measured, strict=True))
        yield _figure("One patient's new file, which takes 2 s to settle", fresh, empty, 1.5)
        yield _figure("One that has settled elsewhere, and is moved in", settled, empty, 1.5)

        site.deliver("history/more.csv", records := bench.sized(TRAINING_RECORDS), seed=9)
        command = [sys.executable, "-m", "robustpol", "run", str(site.study)]
        with subprocess.Popen(command, env=server.environment, stdout=subprocess.DEVNULL) as refresh:
            _until(lambda: is_held(paths.lock))
            _until(lambda: not is_held(paths.lock))
            waits = [wait_for_advice() for _ in range(bench.repeats)]
            assert refresh.poll() is None, "The training ended before the patients had come."
        assert site.count("models") == 2
        yield _figure(f"A new file while {records:,} records train", median(waits), empty, 3)


def _figure(work: str, own: float, empty: float, target: float) -> Figure:
    measured = f"{own:.1f} s; an empty flow {empty:.1f} s: **{own / empty:.2f}×**"
    return Figure(work, measured, f"at most {target}×", own <= target * empty)


def _until(condition: Callable[[], bool], seconds: float = 600) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise SystemExit("A benchmark waited in vain.")
        time.sleep(0.02)


@contextmanager
def _serving(bench: Bench, site: Site, database_url: str) -> Iterator[Server]:
    home, port = bench.folder / "serve", free_port()
    environment = bench.server.environment | {"PREFECT_HOME": str(home), "REPORTING_DB": database_url}
    command = [sys.executable, "-m", "robustpol", "serve", str(site.study), f"--port={port}"]
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as serve:
        try:
            if not any(line.startswith("Serving") for line in serve.stdout or ()):
                raise SystemExit("`robustpol serve` did not start.")
            url, password = f"http://127.0.0.1:{port}/api", (home / "password").read_text().strip()
            yield Server(url, environment | {"PREFECT_API_URL": url, "PREFECT_API_AUTH_STRING": password})
        finally:
            serve.terminate()
