"""The commands, from CSV files to the published warehouse. Each is a new process that finds a server running."""

import os
import shutil
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import duckdb

from benchmarks.bench import Bench, Figure, seconds
from benchmarks.commands import Server, Usage
from benchmarks.patients import Site

RECORDS, CASES, NEW_CASES = 20_000, 1_000_000, 1_000
HEAVY_LIBRARIES = {"great_expectations", "matplotlib", "onnxruntime", "pandas", "scipy", "sklearn", "distributed"}


def trained_site(bench: Bench, name: str = "copy", **variant: Any) -> Site:
    """A new copy of a study that has a live model, and no cases yet."""
    site = Site(bench.folder / name, 10, **variant)
    original = bench.folder / f"trained-{site.kind}-{site.has_rules}-{site.is_short}"
    if not original.exists():
        bench.server.robustpol("run", Site.create(original, max(bench.sized(RECORDS), 1000), 10, **variant).study)
    shutil.rmtree(site.folder, ignore_errors=True)
    shutil.copytree(original, site.folder)
    return site


def measure_scoring(bench: Bench) -> Iterator[Figure]:
    cases = bench.sized(CASES)
    for work, is_short, target in (("", False, 3.5), (", ten short numbers", True, 6)):
        own, bare, peak = _against_duckdb(bench, cases, is_short)
        yield Figure(
            f"`score`, {cases:,} cases{work}",
            f"{own:.1f} s after Prefect's start; bare DuckDB {bare:.1f} s: **{own / bare:.1f}×**; {peak:.2f} GB",
            f"at most {target}×; 2 GB",
            own <= target * bare and peak < 2,
        )


def _against_duckdb(bench: Bench, cases: int, is_short: bool) -> tuple[float, float, float]:
    """The seconds of a scoring run after Prefect's start, those of bare DuckDB, and the run's peak memory."""
    source = trained_site(bench, is_short=is_short).deliver("cases/all.csv", cases).rename(bench.folder / "cases.csv")
    usages, bare, starts = [], [], []
    for _ in range(bench.repeats):
        site = trained_site(bench, is_short=is_short)
        (site.folder / "cases/all.csv").hardlink_to(source)
        bare.append(seconds(partial(_load_and_write, source, site.folder / "bare.duckdb")))
        starts.append(bench.server.empty_flow().seconds)
        usages.append(score(bench, site, cases))
    own = median(usage.seconds for usage in usages) - median(starts)
    return own, median(bare), max(usage.gigabytes for usage in usages)


def measure_growth(bench: Bench) -> Iterator[Figure]:
    cases, start = bench.sized(CASES), bench.server.empty_flow().seconds
    site = trained_site(bench)
    site.deliver("cases/all.csv", cases)
    own = score(bench, site, cases).seconds - start
    site = trained_site(bench)
    site.deliver("cases/all.csv", 10 * cases)
    large = score(bench, site, 10 * cases)
    tenfold = large.seconds - start
    yield Figure(
        f"`score`, {10 * cases:,} cases",
        f"{tenfold:.0f} s: **{tenfold / own:.1f}×** the time of a tenth; {large.gigabytes:.2f} GB",
        "at most 11×; 2 GB",
        tenfold <= 11 * own and large.gigabytes < 2,
    )

    added, empty = [], []
    for number in range(1, bench.repeats + 1):
        site.deliver(f"cases/new-{number}.csv", NEW_CASES, seed=1 + number)
        empty.append(bench.server.empty_flow().seconds)
        added.append(score(bench, site, 10 * cases + number * NEW_CASES).seconds)
    (publishing,) = bench.server.task_seconds("publish")
    size, ratio = (site.folder / "output/warehouse.duckdb").stat().st_size, median(added) / median(empty)
    assert site.count(f"runs WHERE rows_read = {NEW_CASES} AND cases_scored = {NEW_CASES}") == bench.repeats
    yield Figure(
        f"`score`, {NEW_CASES:,} more",
        f"{median(added):.1f} s, of which {publishing:.1f} s to publish {size / 1e9:.1f} GB; "
        f"an empty flow {median(empty):.1f} s: **{ratio:.1f}×**",
        "at most 3×",
        ratio <= 3,
    )
    yield idle_figure(bench, site, f"`run` with nothing new, {10 * cases:,} cases held")


def measure_variants(bench: Bench) -> Iterator[Figure]:
    """Each against a number without rules, on the same cases."""
    cases = bench.sized(CASES)
    source = trained_site(bench).deliver("cases/all.csv", cases).rename(bench.folder / "cases.csv")
    with source.open() as lines:
        header, row = next(lines), next(lines)

    def timed(kind: str = "number", has_rules: bool = False, has_a_bad_row: bool = False) -> float:
        site = trained_site(bench, kind=kind, has_rules=has_rules)
        (site.folder / "cases/all.csv").hardlink_to(source)
        if has_a_bad_row:
            (bad := site.folder / "cases/bad.csv").write_text(f"{header}bad,high,{row.split(',', 2)[2]}")
            os.utime(bad, (source.stat().st_mtime,) * 2)
        return score(bench, site, cases + has_a_bad_row).seconds - bench.server.empty_flow().seconds

    variants = {
        "an event": (partial(timed, "event"), 1.5),
        "a time": (partial(timed, "time"), 1.5),
        "a rule, a cap and `[derived]`": (partial(timed, has_rules=True), 1.3),
        "a bad row": (partial(timed, has_a_bad_row=True), None),
    }
    measured = [[timed(), *(work() for work, _ in variants.values())] for _ in range(bench.repeats)]
    plain, *others = map(median, zip(*measured, strict=True))
    for (name, (_, target)), own in zip(variants.items(), others, strict=True):
        verdict = (f"at most {target}×", own <= target * plain) if target else ("", None)
        yield Figure(f"`score` with {name}", f"{own:.1f} s; a number {plain:.1f} s: **{own / plain:.2f}×**", *verdict)


def measure_training(bench: Bench) -> Iterator[Figure]:
    usages, start = [], bench.server.empty_flow().seconds
    for records in (bench.sized(100_000), bench.sized(1_000_000)):
        site = Site.create(bench.folder / f"history-{records}", records, features=25)
        usages.append(bench.server.robustpol("run", site.study))
        assert site.count(f"models WHERE is_live AND records = {records}") == 1
    small, large = (usage.seconds - start for usage in usages)
    yield Figure(
        f"`run`, {records:,} records, 25 features",
        f"{large:.0f} s; a tenth of the records {small:.0f} s: **{large / small:.1f}×**; {usages[1].gigabytes:.2f} GB",
        "at most 10×; 4 GB",
        large <= 10 * small and usages[1].gigabytes < 4,
    )


def measure_idling(bench: Bench) -> Iterator[Figure]:
    site = trained_site(bench)
    site.deliver("cases/all.csv", NEW_CASES)
    score(bench, site, NEW_CASES)
    yield idle_figure(bench, site, f"`run` with nothing new, {NEW_CASES:,} cases held")


def idle_figure(bench: Bench, site: Site, work: str, server: Server | None = None) -> Figure:
    server = server or bench.server
    imports = server.python("-X", "importtime", "-m", "robustpol", "run", site.study).output
    heavy = HEAVY_LIBRARIES & {line.rpartition("|")[2].strip() for line in imports.splitlines()}
    idle, empty = bench.side_by_side(partial(server.robustpol, "run", site.study), server.empty_flow, rounds=2)
    return Figure(
        work,
        f"{idle:.1f} s; an empty flow {empty:.1f} s: **{idle / empty:.2f}×**; "
        f"imports {', '.join(sorted(heavy)) or 'nothing heavy'}",
        "at most 1.5×",
        idle <= 1.5 * empty and not heavy and site.count("models") == 1,
    )


def score(bench: Bench, site: Site, expected: int) -> Usage:
    usage = bench.server.robustpol("score", site.study)
    assert site.count("decision_history") == expected
    return usage


def _load_and_write(source: Path, target: Path) -> None:
    """The least that any pipeline must do: store the cases, and one row of the decisions' shape for each."""
    with duckdb.connect(target) as connection:
        connection.execute("CREATE TABLE cases AS FROM read_csv(?)", [str(source)])
        decision = "ward" if "ward" in connection.table("cases").columns else "if(lab_0 > 50, 'drug A', 'no drug')"
        connection.execute(
            f"CREATE TABLE decisions AS SELECT id, {decision} AS decision, random() AS outcome_limit, "
            "'upper' AS limit_side, 'recommended' AS status, 0.2 AS alpha, 'v1' AS model_version, 'run' AS run_id, "
            "now() AS scored_at FROM cases"
        )
