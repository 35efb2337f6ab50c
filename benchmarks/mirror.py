"""What the copy to a site's PostgreSQL costs, beside few decisions and beside many."""

import secrets
from collections.abc import Iterator
from dataclasses import replace
from statistics import median

import duckdb
import psycopg

from benchmarks.bench import Bench, Figure
from benchmarks.commands import Server
from benchmarks.patients import Site
from benchmarks.pipeline import CASES, NEW_CASES, idle_figure, trained_site
from benchmarks.postgres import running_postgres


def measure(bench: Bench) -> Iterator[Figure]:
    many = max(bench.sized(CASES), NEW_CASES)
    with running_postgres(secrets.token_hex()) as url, psycopg.connect(url, autocommit=True) as database:
        server = replace(bench.server, environment=bench.server.environment | {"REPORTING_DB": url})
        sites = {"few": _site(bench, "few", NEW_CASES), "many": _site(bench, "many", many)}
        _copy(server, sites["few"])
        first, gigabytes = _copy(server, sites["many"])
        yield Figure(f"The first copy of {many:,} cases", f"{first:.0f} s; the run {gigabytes:.2f} GB")

        times: dict[str, list[float]] = {name: [] for name in sites}
        for number in range(bench.repeats):
            for name, held in (("few", NEW_CASES), ("many", many)):
                _deliver_among(sites[name], held, number)
                times[name].append(_copy(server, sites[name])[0])
        for name, site in sites.items():
            assert database.execute(f"SELECT count(*) FROM {name}.decisions").fetchone() == (site.count("decisions"),)
        small, large = map(median, times.values())
        yield Figure(
            f"Copying {NEW_CASES:,} new decisions beside {many:,}",
            f"{large:.2f} s; beside {NEW_CASES:,} {small:.2f} s: **{large / small:.2f}×**",
            "at most 1.5×",
            large <= 1.5 * small,
        )

        sites["many"].deliver("history/more.csv", 100, seed=9)
        server.robustpol("run", sites["many"].study)
        yield Figure(
            "The copy after a new model, which compares every case", f"{server.task_seconds('mirror')[0]:.1f} s"
        )
        yield idle_figure(bench, sites["few"], "`run` with nothing new, with `[publish]`", server)


def _site(bench: Bench, name: str, cases: int) -> Site:
    site = trained_site(bench, f"mirror-{name}")
    site.configure(f'publish = {{ url_env = "REPORTING_DB", schema = "{name}" }}')
    site.deliver("cases/all.csv", cases)
    return site


def _deliver_among(site: Site, held: int, number: int) -> None:
    """New ids that sort evenly among the old ones. Rising ids would let DuckDB skip the old rows unread."""
    path = site.deliver(f"cases/new-{number}.csv", NEW_CASES, seed=2 + number)
    new_id = f"format('E1-{{:09d}}-{number}', id[-9:]::BIGINT * {held // NEW_CASES})"
    with duckdb.connect() as connection:
        connection.execute(f"CREATE TABLE cases AS SELECT * REPLACE ({new_id} AS id) FROM read_csv(?)", [str(path)])
        connection.table("cases").write_csv(str(path))


def _copy(server: Server, site: Site) -> tuple[float, float]:
    """The seconds of a scoring run's copy, and the run's peak memory."""
    usage = server.robustpol("score", site.study)
    (seconds,) = server.task_seconds("mirror")
    return seconds, usage.gigabytes
