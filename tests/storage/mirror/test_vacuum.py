"""An erased id leaves the bytes of a SQLite file, and not only its tables."""

import re
import sqlite3
from collections import Counter
from contextlib import closing

import pytest

from robustpol._core.errors import RobustpolError
from tests.sites import new_cases
from tests.steps import run_steps
from tests.storage.mirror.targets import PUBLISH, writing
from tests.storage.mirror.test_copying import erase


@pytest.fixture
def file(on_sqlite, tmp_path):
    return tmp_path / "reports.db"


def ids_in(file):
    """How often each id of a case stands in the file and in its logs."""
    return Counter(
        found.decode()
        for own in file.parent.glob(f"{file.name}*")
        for found in re.findall(rb"[CD]\d{5}", own.read_bytes())
    )


def free_pages(database):
    return database.run("PRAGMA freelist_count")[0][0]


def leave_free_pages(database):
    """More than a copy will use again. Only a vacuum gives them back."""
    database.run("CREATE TABLE scratch AS SELECT zeroblob(2000000)")
    database.run("DROP TABLE scratch")


def test_ids_that_sqlite_left_behind_when_it_moved_their_rows_are_erased_too(site, on_sqlite, file, tmp_path):
    site.deliver("cases/02.csv", new_cases(3000, 2, "D"))
    run_steps(site, learns=False)
    on_sqlite.run(f"VACUUM INTO '{tmp_path / 'live.db'}'")
    left_behind = sorted(ids_in(file) - ids_in(tmp_path / "live.db"))
    assert left_behind
    site.command("erase", *left_behind, "--reason", "Asked")
    assert not ids_in(file).keys() & left_behind
    assert on_sqlite.lags(site) == []


def test_the_file_is_vacuumed_once_for_each_erasure_and_keeps_the_sites_tables(site, on_sqlite):
    on_sqlite.run("CREATE TABLE wards AS SELECT 'North' AS name")
    with writing(site) as (connection, copy):
        vacuumed = []
        for erased in (None, "C00007", None, "C00008"):
            leave_free_pages(on_sqlite)
            if erased:
                erase(site, connection, erased)
            copy()
            vacuumed.append(free_pages(on_sqlite) == 0)
    assert vacuumed == [False, True, False, True]
    assert on_sqlite.run("SELECT name FROM wards") == [("North",)]


def test_the_vacuum_waits_for_a_table_that_forbids_deleting(site, on_sqlite):
    with writing(site) as (connection, copy):
        copy()
        on_sqlite.run("CREATE TRIGGER keep BEFORE DELETE ON decisions BEGIN SELECT raise(ABORT, 'no'); END")
        erase(site, connection, "C00007")
        with pytest.raises(RobustpolError, match="erasures have reached the others"):
            copy()
        on_sqlite.run("DROP TRIGGER keep")
        leave_free_pages(on_sqlite)
        copy()
    assert free_pages(on_sqlite) == 0


def test_a_reader_of_the_write_ahead_log_fails_the_erasure_and_the_next_run_finishes_it(site, on_sqlite, file):
    site.configure(publish=PUBLISH, lock_wait_seconds=0)
    on_sqlite.run("PRAGMA journal_mode = WAL")
    run_steps(site, learns=False)
    # The last connection to close would empty the log by itself.
    with closing(sqlite3.connect(file)) as reader:
        reader.execute("BEGIN")
        reader.execute("SELECT count(*) FROM advice").fetchall()
        with pytest.raises(RobustpolError, match=r"may still hold their bytes.*End its transaction"):
            site.command("erase", "C00007", "--reason", "Asked")
        assert on_sqlite.count("advice WHERE case_id = 'C00007'") == 0
        reader.rollback()
        run_steps(site, learns=False)
        assert "C00007" not in ids_in(file)
