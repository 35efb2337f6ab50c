import os
import queue
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import duckdb
import pytest

from robustpol._core.errors import RobustpolError
from robustpol._storage.files import migrations
from robustpol._storage.files.memory import Memory
from robustpol._storage.files.warehouse import open_published, open_warehouse


def publish(folder, change="SELECT 1"):
    with open_warehouse(folder) as warehouse:
        warehouse.connection.execute(change)
        warehouse.publish()


def read(folder, query):
    with open_published(folder) as connection:
        return connection.execute(query).fetchall()


def test_the_views_hold_the_promised_columns(tmp_path):
    decisions = "case_id decision outcome_limit limit_side status alpha model_version run_id scored_at evidence"
    promised = {
        "decisions": decisions,
        "decision_history": decisions,
        "option_limits": "case_id option outcome_limit propensity is_recommended",
        "records": "record_id decision outcome",
        "quarantine": "source row_number column_name reason run_id",
        "models": "model_version method is_live trained_at",
        "model_events": "model_version event actor reason occurred_at",
        "coverage": "model_version group_value outcomes_seen share_beyond interval_low interval_high is_alarm",
        "runs": "run_id status started_at finished_at rows_read",
    }
    publish(tmp_path)
    for view, columns in promised.items():
        assert read(tmp_path, f"SELECT {', '.join(columns.split())} FROM {view}") == []


def test_the_published_file_can_be_attached_under_any_name(tmp_path):
    publish(tmp_path)
    with duckdb.connect() as connection:
        connection.execute(f"ATTACH '{tmp_path / 'warehouse.duckdb'}' AS other (READ_ONLY)")
        for (view,) in read(tmp_path, "SHOW TABLES"):
            assert connection.execute(f"FROM other.{view}").fetchall() == []


def test_a_later_migration_is_applied_once_and_a_failing_one_not_at_all(tmp_path, monkeypatch):
    publish(tmp_path)
    scripts = migrations.migrations()
    later = max(scripts) + 1
    monkeypatch.setattr(migrations, "migrations", lambda: scripts)
    scripts[later] = "CREATE TABLE store.added (x INTEGER); SELECT no_such_column"
    with pytest.raises(duckdb.BinderException):
        publish(tmp_path)
    scripts[later] = "CREATE TABLE store.added (x INTEGER)"
    publish(tmp_path)
    publish(tmp_path)
    assert read(tmp_path, "SELECT version FROM store.migrations ORDER BY 1") == [(version,) for version in scripts]


def test_a_newer_format_is_refused_by_name(tmp_path):
    publish(tmp_path, "INSERT INTO store.migrations VALUES (99, now())")
    with pytest.raises(RobustpolError, match="format version 99"):
        publish(tmp_path)
    with pytest.raises(RobustpolError, match="format version 99"):
        read(tmp_path, "SELECT 1")


def test_the_warehouse_refuses_a_nan_limit(tmp_path):
    row = "'c', 1, 1, 'v1', 'r', now(), 'recommended', 'a', 'NaN', [], []"
    columns = "case_id, delivery_id, scoring_id, model_version, run_id, scored_at, status, decision, outcome_limit"
    insert = f"INSERT INTO store.decisions ({columns}, option_limits, propensities) VALUES ({row})"
    with pytest.raises(duckdb.ConstraintException):
        publish(tmp_path, insert)


def test_a_lost_private_warehouse_does_not_cost_the_published_one(tmp_path):
    publish(tmp_path, "INSERT INTO store.spellings VALUES ('a', 'b')")
    shutil.rmtree(tmp_path / "private")
    with pytest.raises(RobustpolError, match=r"Copy .* there to carry on"):
        publish(tmp_path)
    shutil.copy(tmp_path / "warehouse.duckdb", tmp_path / "private")
    publish(tmp_path)
    assert read(tmp_path, "FROM store.spellings") == [("a", "b")]


def test_a_reader_in_another_process_neither_blocks_the_writer_nor_sees_a_change(tmp_path):
    publish(tmp_path)
    script = (
        "import duckdb, sys; reader = duckdb.connect(sys.argv[1]); print('open', flush=True); input()\n"
        "print(reader.execute('SELECT count(*) FROM store.spellings').fetchone()[0])"
    )
    command = [sys.executable, "-c", script, tmp_path / "warehouse.duckdb"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as reader:
        assert reader.stdout.readline() == "open\n"
        publish(tmp_path, "INSERT INTO store.spellings VALUES ('a', 'b')")
        assert read(tmp_path, "SELECT count(*) FROM store.spellings") == [(1,)]
        assert reader.communicate("\n")[0] == "0\n"


def test_there_is_one_writer(tmp_path):
    with (
        open_warehouse(tmp_path, "the nightly run"),
        pytest.raises(RobustpolError, match=f"nightly run, process {os.getpid()}"),
    ):
        publish(tmp_path)


def test_a_second_writer_waits_its_turn(tmp_path):
    heard = queue.Queue()

    def second():
        with open_warehouse(tmp_path, wait_seconds=60, on_wait=heard.put) as warehouse:
            heard.put(warehouse.connection.execute("FROM store.spellings").fetchall())

    with open_warehouse(tmp_path, "the nightly run") as warehouse:
        threading.Thread(target=second).start()
        assert heard.get(timeout=60).startswith("Waiting for the nightly run")
        warehouse.connection.execute("INSERT INTO store.spellings VALUES ('a', 'b')")
    assert heard.get(timeout=60) == [("a", "b")]


def test_the_memory_limit_outlasts_publishing_and_what_overflows_stays_private(tmp_path):
    with open_warehouse(tmp_path, memory=Memory(0.1, threads=1)) as warehouse:
        assert warehouse.connection.execute("SELECT current_setting('threads')").fetchall() == [(1,)]
        warehouse.publish()
        warehouse.connection.execute("CREATE TEMP TABLE large AS SELECT hash(range) FROM range(20_000_000)")
        paths = warehouse.connection.execute("SELECT path FROM duckdb_temporary_files()").fetchall()
    assert paths
    assert all(path.startswith(str(tmp_path / "private")) for (path,) in paths)


def test_a_client_that_holds_the_published_copy_for_writing_is_named_as_the_cause(tmp_path):
    publish(tmp_path)
    script = "import duckdb, sys; held = duckdb.connect(sys.argv[1]); print(flush=True); input()"
    command = [sys.executable, "-c", script, tmp_path / "warehouse.duckdb"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as client:
        client.stdout.readline()
        with pytest.raises(RobustpolError, match=r"Another program has .* open for writing"), open_published(tmp_path):
            pass
        client.communicate("\n")


def test_the_recipe_for_analysts_works_after_a_first_run(tmp_path):
    others = [4242] if os.geteuid() == 0 else sorted(set(os.getgroups()) - {os.getegid()})
    if not others:
        pytest.skip("this user has no second group")
    publish(tmp_path / "output")
    manual = (Path(__file__).parents[3] / "docs/operations.md").read_text(encoding="utf-8")
    (recipe,) = [line for line in manual.splitlines() if line.startswith("chgrp")]
    subprocess.run(recipe.replace("analysts", str(others[0])), shell=True, check=True, cwd=tmp_path)
    publish(tmp_path / "output")
    assert (tmp_path / "output/warehouse.duckdb").stat().st_gid == others[0]
    assert (tmp_path / "output/private").stat().st_mode & 0o077 == 0
