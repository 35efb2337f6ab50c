"""The same commands with and without a local Dask cluster."""

import shutil
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from benchmarks.bench import Bench, Figure
from benchmarks.patients import Site
from benchmarks.pipeline import CASES, trained_site

ALONE, ON_DASK = "", 'dask = "local"'


def measure(bench: Bench) -> Iterator[Figure]:
    for records in dict.fromkeys(max(bench.sized(size), 1000) for size in (2_000, 20_000, 100_000, 1_000_000)):
        site, times = Site.create(bench.folder / f"cluster-{records}", records, features=25), []
        for setting in (ALONE, ON_DASK):
            site.configure(setting)
            times.append(bench.server.robustpol("run", site.study).seconds)
            shutil.rmtree(site.folder / "output")
        yield _compared(bench, f"`run`, {records:,} records, 25 features", *times)

    times = []
    for setting in (ALONE, ON_DASK):
        site = trained_site(bench)
        site.configure(setting)
        site.deliver("cases/all.csv", bench.sized(CASES))
        times.append(bench.server.robustpol("score", site.study).seconds)
    yield _compared(bench, f"`score`, {bench.sized(CASES):,} cases", *times)

    for records in dict.fromkeys(max(bench.sized(size), 1000) for size in (20_000, 200_000)):
        study = _dated_study(bench.folder / f"backtest-{records}", records)
        command = "backtest", study, "--periods", 8
        times = [bench.server.robustpol(*command, *more).seconds for more in ((), ("--dask", "local"))]
        yield _compared(bench, f"`backtest`, {records:,} records, 8 periods", *times)


def _dated_study(folder: Path, records: int) -> Path:
    site = Site.create(folder, records, features=10)
    history = pd.read_csv(folder / "history/all.csv")
    days = pd.to_timedelta(history.index * 1460 // records, unit="D")
    history.assign(admitted=pd.Timestamp("2020-01-01") + days).to_csv(folder / "history/all.csv", index=False)
    site.study.write_text(site.study.read_text().replace("[features]", 'decided_at = "admitted"\n[features]'))
    return site.study


def _compared(bench: Bench, work: str, alone: float, on_dask: float) -> Figure:
    pieces = bench.server.task_seconds("fit-", "score-batch", "backtest-period")
    return Figure(
        work,
        f"{alone:.0f} s alone, {on_dask:.0f} s on Dask; its {len(pieces)} pieces add up to {sum(pieces):.0f} s, "
        f"the longest {max(pieces):.0f} s",
    )
