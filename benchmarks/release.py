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

COMMIT, TARGET = "4cca92d", 0.7

# Python looks in the current folder first, which may be the checkout.
_RUN = ("-P", "-m", "robustpol", "run")


def measure(bench: Bench) -> Iterator[Figure]:
    records = max(bench.sized(RECORDS), 1000)
    site, server = Site.create(bench.folder / "release-site", records, features=25), bench.server
    released = replace(server, environment=server.environment | {"PYTHONPATH": str(_export(bench.folder / COMMIT))})

    def run(version: Server) -> None:
        shutil.rmtree(site.folder / "output", ignore_errors=True)
        version.python(*_RUN, site.study)

    then, now = bench.side_by_side(partial(run, released), partial(run, server))
    on_many, every_core = _model(site), os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(every_core)})
    try:
        run(server)
    finally:
        os.sched_setaffinity(0, every_core)
    is_same = _model(site) == on_many
    yield Figure(
        f"`run`, {records:,} records, 25 features",
        f"{now:.1f} s; commit {COMMIT} {then:.1f} s: **{now / then:.2f}×**; "
        f"{'the same' if is_same else 'another'} model on one core",
        f"at most {TARGET}×",
        now <= TARGET * then and is_same,
    )


def _export(folder: Path) -> Path:
    """Laid out as it is installed, and compiled."""
    folder.mkdir()
    archive = subprocess.run(["git", "archive", COMMIT], cwd=Path(__file__).parents[1], capture_output=True, check=True)
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    for name in ("flows", "warehouse", "expectations", "deployments"):
        (folder / name).rename(folder / "robustpol" / name)
    compileall.compile_dir(folder / "robustpol", quiet=1)
    return folder


def _model(site: Site) -> dict[str, bytes]:
    return {path.name: path.read_bytes() for path in (site.folder / "output/models/v1").iterdir()}
