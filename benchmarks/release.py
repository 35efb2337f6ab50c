"""A first run, against the same run by a released commit, which comes from the checkout's git history."""

import compileall
import os
import shutil
import subprocess
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from benchmarks.bench import Bench, Figure
from benchmarks.commands import Server
from benchmarks.patients import Site
from benchmarks.pipeline import RECORDS

FIRST_RELEASE, LAST_RELEASE = "4cca92d", "63895c0"

# Python looks in the current folder first, which may be the checkout.
_RUN = ("-P", "-m", "robustpol", "run")


def measure(bench: Bench) -> Iterator[Figure]:
    records = max(bench.sized(RECORDS), 1000)
    site = Site.create(bench.folder / "release-site", records, features=25)
    ratio, times = _against(FIRST_RELEASE, bench, site)
    on_many, every_core = _model(site), os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(every_core)})
    try:
        _first_run(site, bench.server)
    finally:
        os.sched_setaffinity(0, every_core)
    is_same = _model(site) == on_many
    yield Figure(
        f"`run`, {records:,} records, 25 features",
        f"{times}; {'the same' if is_same else 'another'} model on one core",
        "at most 0.7×",
        ratio <= 0.7 and is_same,
    )


def measure_million(bench: Bench) -> Iterator[Figure]:
    records = max(bench.sized(1_000_000), 1000)
    ratio, times = _against(LAST_RELEASE, bench, Site.create(bench.folder / "million-site", records, features=25))
    yield Figure(f"`run`, {records:,} records, 25 features", times, "at most 1.3×", ratio <= 1.3)


def _against(commit: str, bench: Bench, site: Site) -> tuple[float, str]:
    """The ratio of today's time to the commit's, and both in words. The site is left with today's output."""
    source = _export(commit, bench.folder / commit)
    released = replace(bench.server, environment=bench.server.environment | {"PYTHONPATH": str(source)})
    then, now = bench.side_by_side(partial(_first_run, site, released), partial(_first_run, site, bench.server))
    return now / then, f"{now:.1f} s; commit {commit} {then:.1f} s: **{now / then:.2f}×**"


def _first_run(site: Site, version: Server) -> None:
    shutil.rmtree(site.folder / "output", ignore_errors=True)
    version.python(*_RUN, site.study)


def _export(commit: str, folder: Path) -> Path:
    """Laid out as it is installed, and compiled."""
    folder.mkdir()
    archive = subprocess.run(["git", "archive", commit], cwd=Path(__file__).parents[1], capture_output=True, check=True)
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    for name in ("flows", "warehouse", "expectations", "deployments"):
        (folder / name).rename(folder / "robustpol" / name)
    compileall.compile_dir(folder / "robustpol", quiet=1)
    return folder


def _model(site: Site) -> dict[str, bytes]:
    return {path.name: path.read_bytes() for path in (site.folder / "output/models/v1").iterdir()}
