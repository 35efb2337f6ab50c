"""What a small delivery costs beside many cases, and what many small deliveries cost."""

import os
from collections.abc import Iterator
from statistics import median

from benchmarks.bench import Bench, Figure
from benchmarks.pipeline import score, trained_site

HELD, NEW, FILES = 3_000_000, 100, 1_000


def measure_beside_many(bench: Bench) -> Iterator[Figure]:
    many = max(bench.sized(HELD), NEW + 1)
    sites = {held: trained_site(bench, f"held-{held}") for held in (NEW, many)}
    times: dict[int, list[float]] = {held: [] for held in sites}
    for held, site in sites.items():
        site.deliver("cases/all.csv", held)
        score(bench, site, held)
    for number in range(1, 2 * bench.repeats + 1):
        for held, site in sites.items():
            site.deliver(f"cases/new-{number}.csv", NEW, seed=1 + number)
            times[held].append(score(bench, site, held + number * NEW).seconds)
    small, large = map(median, times.values())
    yield Figure(
        f"`score`, {NEW} cases beside {many:,}",
        f"{large:.1f} s; beside {NEW} {small:.1f} s: **{large / small:.2f}×**",
        "at most 1.2×",
        large <= 1.2 * small,
    )


def measure_files(bench: Bench) -> Iterator[Figure]:
    files = max(bench.sized(FILES), 2)

    def timed(is_split: bool) -> float:
        site = trained_site(bench)
        whole = site.deliver("cases/all.csv", files)
        if is_split:
            header, *rows = whole.read_text().splitlines(keepends=True)
            for number, row in enumerate(rows):
                (own := site.folder / f"cases/{number}.csv").write_text(header + row)
                os.utime(own, (whole.stat().st_mtime,) * 2)
            whole.unlink()
        return score(bench, site, files).seconds

    one, split = map(median, zip(*([timed(False), timed(True)] for _ in range(bench.repeats)), strict=True))
    yield Figure(
        f"`score`, {files:,} files of one patient",
        f"{split:.1f} s; one file of them all {one:.1f} s: **{split / one:.2f}×**",
        "at most 3×",
        split <= 3 * one,
    )
