import os
import uuid

import pytest

from robustpol._core.system.sql import connect
from robustpol._pipeline import run as runs
from robustpol._pipeline import scoring
from robustpol._pipeline.deliveries import acceptance
from robustpol._storage.files import compaction, migrations
from robustpol._storage.files.paths import OutputPaths
from robustpol._storage.files.warehouse import Warehouse, open_warehouse
from robustpol._study.loading import load_study
from tests.sites import new_cases


def test_sixty_small_runs_add_under_five_megabytes(site):
    site.run()
    study, paths = load_study(site.study), OutputPaths(site.output)
    first, sizes = paths.published.stat().st_size, []
    for number in range(60):
        site.deliver("cases/new.csv", new_cases(5, number, f"N{number}-"))
        # The steps of the score flow, without the second that Prefect would add to each run.
        with runs.open_run(study, "score", str(uuid.uuid4())) as run:
            acceptance.validate(run, scoring.ingest_cases(run))
            scoring.write_decisions(run, scoring.score(run, rescore=False))
            runs.publish(run)
        sizes += [paths.published.stat().st_size, paths.warehouse.stat().st_size]
    assert site.count("decisions") == 340
    assert max(sizes) - first < 5e6


@pytest.fixture(params=["scattered by format 3", "freed"])
def grown(request, tmp_path):
    """A warehouse with 60 spellings, in a file many times the size that they need."""
    with pytest.MonkeyPatch.context() as patch:
        if request.param != "freed":
            older = {version: script for version, script in migrations.migrations().items() if version <= 3}
            patch.setattr(migrations, "migrations", lambda: older)
            patch.setattr(migrations, "statement", lambda name: "SELECT 1")
            patch.setattr(Warehouse, "catch_up", lambda *_: None)
        with open_warehouse(tmp_path):
            path = OutputPaths(tmp_path).warehouse
    with connect(path, max_vacuum_tasks=0) as connection:
        if request.param == "freed":
            connection.execute("CREATE TABLE large AS SELECT hash(range) FROM range(3_000_000); CHECKPOINT")
        for number in range(60, 0, -1):
            connection.execute("INSERT INTO store.spellings VALUES ('a', ?)", [str(number)])
            if request.param != "freed":
                connection.execute("CHECKPOINT")
        if request.param == "freed":
            connection.execute("CHECKPOINT; DROP TABLE large")
    assert path.stat().st_size > 15e6
    return path


def spellings(folder):
    with open_warehouse(folder) as warehouse:
        assert warehouse.connection.execute("FROM run_notes").fetchall() == []
        rows = warehouse.connection.execute("SELECT spelling::INTEGER FROM store.spellings ORDER BY rowid").fetchall()
    return [number for (number,) in rows]


def test_a_warehouse_that_has_grown_shrinks_and_keeps_its_rows_in_order(grown, tmp_path):
    assert spellings(tmp_path) == list(range(60, 0, -1))
    assert grown.stat().st_size < 3e6
    assert os.name == "nt" or grown.stat().st_mode & 0o777 == 0o640
    with connect(grown, read_only=True) as connection:
        (tags,) = connection.execute("SELECT tags FROM duckdb_databases() WHERE NOT internal").fetchall()[0]
    assert tags["storage_version"].startswith("v1.2")


def test_a_compaction_that_is_cut_short_loses_nothing(grown, tmp_path, monkeypatch):
    def die(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(compaction, "move_into_place", die)
    with pytest.raises(KeyboardInterrupt):
        spellings(tmp_path)
    monkeypatch.undo()
    grown.with_suffix(".compact").write_text("what a kill would leave")
    assert spellings(tmp_path) == list(range(60, 0, -1))
    assert sorted(path.name for path in grown.parent.glob("warehouse*")) == [grown.name]
