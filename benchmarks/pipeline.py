"""The commands, from CSV files to the published warehouse. Each is a new process that finds a server running."""

import os
import shutil
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import median

import duckdb

from benchmarks.bench import Bench, Figure, seconds
from benchmarks.commands import Server, Usage
from benchmarks.patients import Site

RECORDS, CASES, NEW_CASES = 20_000, 1_000_000, 1_000
HEAVY_LIBRARIES = {"great_expectations", "matplotlib", "onnxruntime", "pandas", "scipy", "sklearn", "distributed"}


def trained_site(bench: Bench, kind: str = "number", has_rules: bool = False) -> Site:
    """A new copy of a study that has a live model, and no cases yet."""
    original, copy = bench.folder / f"trained-{kind}-{has_rules}", bench.folder / "copy"
    if not original.exists():
        site = Site.create(original, max(bench.sized(RECORDS), 1000), 10, kind, has_rules)
        bench.server.robustpol("run", site.study)
    shutil.rmtree(copy, ignore_errors=True)
    return Site(shutil.copytree(original, copy), 10, kind, has_rules)


def measure_scoring(bench: Bench) -> Iterator[Figure]:
    cases, usages, bare, starts = bench.sized(CASES), [], [], []
    for _ in range(bench.repeats):
        site = trained_site(bench)
        bare.append(
            seconds(partial(_load_and_write, site.deliver("cases/all.csv", cases), site.folder / "bare.duckdb"))
        )
        starts.append(bench.server.empty_flow().seconds)
        usages.append(_score(bench, site, cases))
    start, peak = median(starts), max(usage.gigabytes for usage in usages)
    own = median(usage.seconds for usage in usages) - start
    yield Figure(
        f"`score`, {cases:,} cases",
        f"{own:.1f} s after Prefect's {start:.1f} s; bare DuckDB {median(bare):.1f} s: **{own / median(bare):.1f}×**; "
        f"{peak:.2f} GB",
        "at most 4×; 2 GB",
        own <= 4 * median(bare) and peak < 2,
    )

    site = trained_site(bench)
    site.deliver("cases/all.csv", 10 * cases)
    large = _score(bench, site, 10 * cases)
    yield Figure(
        f"`score`, {10 * cases:,} cases",
        f"{large.seconds - start:.0f} s: **{(large.seconds - start) / own:.1f}×** the above; {large.gigabytes:.2f} GB",
        "at most 11×; 2 GB",
        large.seconds - start <= 11 * own and large.gigabytes < 2,
    )

    added, empty = [], []
    for number in range(1, bench.repeats + 1):
        site.deliver(f"cases/new-{number}.csv", NEW_CASES, seed=1 + number)
        empty.append(bench.server.empty_flow().seconds)
        added.append(_score(bench, site, 10 * cases + number * NEW_CASES).seconds)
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

    def score(kind: str = "number", has_rules: bool = False, has_a_bad_row: bool = False) -> float:
        site = trained_site(bench, kind, has_rules)
        (site.folder / "cases/all.csv").hardlink_to(source)
        if has_a_bad_row:
            (bad := site.folder / "cases/bad.csv").write_text(f"{header}bad,high,{row.split(',', 2)[2]}")
            os.utime(bad, (source.stat().st_mtime,) * 2)
        return _score(bench, site, cases + has_a_bad_row).seconds - bench.server.empty_flow().seconds

    variants = {
        "an event": (partial(score, "event"), 1.5),
        "a time": (partial(score, "time"), 1.5),
        "a rule, a cap and `[derived]`": (partial(score, has_rules=True), 1.3),
        "a bad row": (partial(score, has_a_bad_row=True), None),
    }
    measured = [[score(), *(work() for work, _ in variants.values())] for _ in range(bench.repeats)]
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
    _score(bench, site, NEW_CASES)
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


def _score(bench: Bench, site: Site, expected: int) -> Usage:
    usage = bench.server.robustpol("score", site.study)
    assert site.count("decision_history") == expected
    return usage


def _load_and_write(source: Path, target: Path) -> None:
    """The least that any pipeline must do: store the cases, and one row of the decisions' shape for each."""
    with duckdb.connect(target) as connection:
        connection.execute("CREATE TABLE cases AS FROM read_csv(?)", [str(source)])
        connection.execute(
            "CREATE TABLE decisions AS SELECT id, ward AS decision, random() AS outcome_limit, 'upper' AS limit_side, "
            "'recommended' AS status, 0.2 AS alpha, 'v1' AS model_version, 'run' AS run_id, now() AS scored_at "
            "FROM cases"
        )
