"""The copy itself, on PostgreSQL, MariaDB and SQLite."""

import logging
import random
import shutil
import traceback

import pytest
import sqlalchemy as sa

from robustpol._core.errors import PassingError, RobustpolError
from robustpol._ingest.ledger import erasure
from robustpol._ingest.ledger.amendments import Cause
from robustpol._pipeline.mirroring import try_mirror
from robustpol._storage.mirror.target import Target
from robustpol._storage.mirror.views import find_views
from robustpol._storage.recovery.catching_up import record_restore
from robustpol._study.loading import load_study
from tests.conftest import PASSWORD
from tests.sites import eventually
from tests.storage.mirror.targets import PUBLISH, writing


def decide(connection, ids):
    """Append a run, and a decision for each id, as scoring does."""
    connection.execute(
        "INSERT INTO store.runs BY NAME SELECT * REPLACE (uuid() AS run_id, now() AS started_at, now() AS finished_at) "
        "FROM store.runs LIMIT 1"
    )
    connection.execute(
        "INSERT INTO store.decisions SELECT made.* REPLACE (id AS case_id, random() AS outcome_limit, "
        "(SELECT max(scoring_id) + 1 FROM store.decisions) AS scoring_id) "
        "FROM (FROM store.decisions WHERE decision NOT NULL LIMIT 1) AS made, (SELECT unnest(?::VARCHAR[]) AS id)",
        [list(ids)],
    )


def erase(site, connection, case_id):
    erasure.erase(connection, load_study(site.study), [case_id], None, Cause("erasure", "someone", "asked"))


def test_every_view_and_column_has_a_comment(desk):
    views = find_views(desk.warehouse.connection)
    assert {"decisions", "records", "runs"} <= {view.name for view in views}
    lacking = [view.name for view in views if not view.comment]
    lacking += [f"{view.name}.{column.name}" for view in views for column in view.columns if not column.comment]
    assert not lacking, "Describe these in warehouse/comments.toml"


def test_postgresql_gets_real_types_and_comments(site, on_postgres):
    with writing(site, has_all_views=True) as (_, copy):
        copy()
    inspector = sa.inspect(on_postgres.engine)
    columns = {
        f"{table}.{column['name']}": column
        for (_, table), found in inspector.get_multi_columns("robustpol").items()
        for column in found
    }
    expected = {
        "decisions.case_id": "TEXT",
        "decisions.outcome_limit": "DOUBLE PRECISION",
        "decisions.scored_at": "TIMESTAMP WITH TIME ZONE",
        "drift.scored_on": "DATE",
        "models.is_live": "BOOLEAN",
        "models.warnings": "TEXT[]",
        "runs.rows_read": "BIGINT",
    }
    assert {name: columns[name]["type"].compile(on_postgres.engine.dialect) for name in expected} == expected
    assert "certified limit" in columns["decisions.outcome_limit"]["comment"]
    assert columns["runs.status"]["comment"] != columns["decisions.status"]["comment"]
    assert "current decision" in inspector.get_table_comment("decisions", "robustpol")["text"]


def test_the_tables_follow_any_order_of_changes_and_restored_backups(site, target, tmp_path):
    """A restored warehouse gives the same scoring ids to other decisions, which a bare high-water mark would miss."""
    rng, erasable = random.Random(0), [f"C{number:05d}" for number in range(20, 40)]
    steps = ["decide", "withdraw", "erase", "restore"]
    rng.shuffle(steps)
    with writing(site, has_all_views=not target.is_mariadb) as (_, copy):
        copy()
    backup = shutil.copy(site.output / "private/warehouse.duckdb", tmp_path / "backup")
    for step in ["decide", "restore", "withdraw", *steps]:
        if step == "restore":
            shutil.copy(backup, site.output / "private/warehouse.duckdb")
        with writing(site, has_all_views=not target.is_mariadb) as (connection, copy):
            if step == "restore":
                record_restore(connection, "someone", "meant")
            ids = {f"C{rng.randrange(20):05d}" for _ in range(3)} | {f"N{rng.randrange(99)}"}
            if step == "withdraw":
                connection.execute(
                    "INSERT INTO store.withdrawn_decisions SELECT case_id, scoring_id, (SELECT count(*) + 1 FROM "
                    "store.withdrawn_decisions) FROM store.current_decisions WHERE list_contains(?, case_id)",
                    [list(ids)],
                )
            elif step == "erase":
                erase(site, connection, erasable.pop())
            else:
                decide(connection, ids)
            copy()
            assert target.differences(connection) == [], step


def test_only_changes_travel_however_much_is_held(site, on_postgres, line):
    def traffic():
        before = line.bytes
        return copy(), line.bytes - before

    with writing(site, has_all_views=True) as (connection, copy):
        copy()
        decide(connection, [f"A{number}" for number in range(10)])
        few, few_bytes = traffic()
        decide(connection, [f"B{number}" for number in range(5000)])
        _, all_bytes = traffic()
        decide(connection, [f"B{number}x" for number in range(10)])
        many, many_bytes = traffic()
        assert (many.sent, many.removed) == (few.sent, few.removed)
        assert many.read < few.read + 10
        assert many_bytes < 1.1 * few_bytes < all_bytes / 20

        # An erasure leaves no id to look for, so the two sides compare sums.
        erase(site, connection, "C00007")
        erased, erased_bytes = traffic()
        assert (erased.sent, erased_bytes < all_bytes / 20) == (1, True)
        assert "C00007" not in repr(on_postgres.contents())
        assert copy().sent == 0
        assert on_postgres.differences(connection) == []


def test_the_copy_follows_views_and_columns_that_come_and_go(site, target):
    def define(columns):
        connection.execute(f"CREATE OR REPLACE VIEW extra AS SELECT case_id, {columns} FROM decisions")
        copy()
        assert target.differences(connection) == []

    with writing(site) as (connection, copy):
        define("1 AS kept, 2 AS retyped, 3 AS dropped")
        target.run("CREATE VIEW @dashboard AS SELECT case_id, kept FROM @extra")
        define("1 AS kept, 'two' AS retyped, [0.5, 1.5]::DOUBLE[] AS gained")
        assert target.count("dashboard") == 40
        # A view of cases may also read what changes without any new decision.
        define("1 AS kept, (SELECT count(*) FROM model_events) AS events")
        connection.execute("INSERT INTO store.model_events FROM store.model_events")
        copy()
        assert target.run("SELECT DISTINCT events FROM @extra") == [(2,)]
        connection.execute("DROP VIEW extra")
        copy()
        assert target.count("extra") == 0
        assert "extra" not in [name for (name,) in target.run("SELECT table_name FROM @robustpol_digests")]


def test_users_text_stays_text(site, target):
    rng = random.Random(0)
    ids = ["a", "A", "a ", "", "'); DROP TABLE runs; --", "%s :x ?", "\\N", "tab\tand\nline", "é😀"]
    ids.append("".join(rng.choices("abcdefghijklmnopqrstuvwxyz", k=9000)))
    names = ["HbA1c (%)", 'a "b" :c', "%(x)s", "select", "c0", "run_id"]
    with writing(site) as (connection, copy):
        copy()
        features, number = "", 1e308 if target.is_mariadb else "'inf'"
        for name in names:
            features += f', {number}::DOUBLE AS "' + name.replace('"', '""') + '"'
        view = f"CREATE OR REPLACE VIEW records AS SELECT record_id {features} {{}} FROM store.current_records"
        connection.execute(view.format(""))
        for some in (ids, ids[::2], ids[1::2]):
            decide(connection, some)
            copy()
            assert target.differences(connection) == []

        long = "å" * 40
        connection.execute(view.format(f", 1 AS cmax, 2 AS {long}1, 3 AS {long}2, 'a' || chr(0) AS nul"))
        copy()
        assert target.run("SELECT * FROM @records LIMIT 1")[0][-4:] == (1, 2, 3, "a\N{REPLACEMENT CHARACTER}")
        assert copy().sent == 0


@pytest.mark.parametrize(
    "damage",
    [
        "DROP TABLE @decisions",
        "DELETE FROM @decisions",
        "DELETE FROM @decisions WHERE case_id < 'C00009'",
        "ALTER TABLE @decisions DROP COLUMN alpha",
        "DROP TABLE @robustpol_digests",
    ],
)
def test_a_damaged_table_is_sent_again(site, target, damage):
    with writing(site) as (connection, copy):
        copy()
        target.run(damage)
        decide(connection, ["C00001"])
        copy()
        assert target.differences(connection) == []


@pytest.mark.parametrize("kind", ["TABLE @runs", "VIEW @decisions", "TABLE @robustpol_tables"])
def test_a_table_of_the_sites_own_is_refused_and_nothing_is_touched(site, target, kind):
    if not target.is_sqlite:
        target.run("CREATE SCHEMA robustpol")
    target.run(f"CREATE {kind} AS SELECT 'theirs' AS run_id")
    before = target.contents()
    with writing(site) as (_, copy), pytest.raises(RobustpolError, match=f"did not make: '{kind.partition('@')[2]}'"):
        copy()
    assert target.contents() == before


def test_a_table_that_has_taken_the_place_of_its_own_is_refused_and_others_are_left_alone(site, target):
    with writing(site) as (_, copy):
        copy()
        target.run("CREATE TABLE @wards AS SELECT 'theirs' AS name")
        copy()
        target.run("DROP TABLE @decisions")
        target.run("CREATE TABLE @decisions AS SELECT 'theirs' AS case_id")
        with pytest.raises(RobustpolError, match="did not make: 'decisions'"):
            copy()
    assert (target.count("wards"), target.count("decisions")) == (1, 1)


def test_another_studys_tables_are_refused_even_under_the_same_name(site, target):
    with writing(site) as (connection, copy):
        copy()
        before = target.contents()
        site.configure(name="ward", publish=PUBLISH)
        with pytest.raises(RobustpolError, match="holds the tables of the study 'clinic'"):
            copy()
        site.configure(publish=PUBLISH)
        connection.execute("UPDATE store.runs SET run_id = 'begun afresh'")
        with pytest.raises(RobustpolError, match="a study of this name with another output folder"):
            copy()
        assert target.contents() == before
        if not target.is_sqlite:
            site.configure(publish=PUBLISH | {"schema": "Ward 2"})
            assert copy().sent == sum(len(rows) for name, rows in before.items() if not name.startswith("robustpol"))
            assert target.contents() == before


def test_a_reader_sees_none_of_a_copy_until_all_of_it_is_there(site, target, monkeypatch):
    insert, seen = Target.insert, []

    def insert_and_look(*arguments):
        insert(*arguments)
        seen.append(target.contents() == before)

    with writing(site) as (connection, copy):
        copy()
        before = target.contents()
        decide(connection, ["C00001", "new"])
        monkeypatch.setattr(Target, "insert", insert_and_look)
        copy()
        assert (len(seen) > 4, all(seen), target.differences(connection)) == (True, True, [])


@pytest.mark.parametrize("trigger", [b"second", b"DELETE FROM robustpol.option_limits", b"COMMIT"])
def test_a_line_that_breaks_changes_nothing_and_shows_nothing_of_the_url(site, on_postgres, line, trigger, caplog):
    caplog.set_level(logging.WARNING)
    with writing(site) as (connection, copy):
        copy()
        before = on_postgres.contents()
        decide(connection, ["C00001", "first"])
        connection.execute("UPDATE store.runs SET error = 'second'")
        line.trigger = trigger
        with pytest.raises(PassingError, match="broke off") as raised:
            copy()
        assert on_postgres.contents() == before
        said = "".join(traceback.format_exception(raised.value)) + caplog.text
        assert not any(secret in said for secret in (PASSWORD, "127.0.0.1", "analyst", "C00001"))
        line.trigger = None
        copy()
        assert on_postgres.differences(connection) == []


def test_a_server_that_has_frozen_is_given_up_in_time_and_frees_its_locks(site, on_postgres, line, monkeypatch):
    monkeypatch.setattr("robustpol._core.system.databases.HANG_UP_SECONDS", 0.2)
    site.configure(publish=PUBLISH | {"query_timeout_seconds": 1})
    with writing(site) as (connection, copy):
        line.trigger, line.fault = b"CREATE TABLE", "frozen"
        with pytest.raises(RobustpolError, match=r"raise query_timeout_seconds under \[publish\]"):
            copy(1)
        eventually(lambda: not on_postgres.run("SELECT FROM pg_stat_activity WHERE application_name = 'robustpol'"))
        line.trigger = None
        copy()
        assert on_postgres.differences(connection) == []


def test_a_lock_is_waited_for_no_longer_than_the_study_allows(site, target):
    site.configure(publish=PUBLISH, lock_wait_seconds=0.1)
    with writing(site) as (_, copy):
        copy()
        with target.locking("runs"), pytest.raises(RobustpolError, match="raise lock_wait_seconds"):
            copy()


def test_a_trial_leaves_nothing_behind(site, target, tmp_path):
    assert "lets robustpol write" in try_mirror(load_study(site.study))
    assert not (tmp_path / "reports.db").exists()
    assert "robustpol" not in sa.inspect(target.engine).get_schema_names()
    with writing(site) as (_, copy):
        copy()
    before = target.contents()
    try_mirror(load_study(site.study))
    assert target.contents() == before


def test_an_account_needs_no_more_than_its_schema(site, on_postgres, monkeypatch):
    on_postgres.run(f"CREATE ROLE modest LOGIN PASSWORD '{PASSWORD}'; CREATE SCHEMA robustpol")
    monkeypatch.setenv("REPORTING_DB", on_postgres.url.replace("analyst", "modest"))
    with pytest.raises(RobustpolError, match="does not let the account write"):
        try_mirror(load_study(site.study))
    on_postgres.run("GRANT USAGE, CREATE ON SCHEMA robustpol TO modest")
    with writing(site) as (connection, copy):
        copy()
        assert on_postgres.differences(connection) == []


@pytest.mark.parametrize(
    ("url", "message"),
    [
        ("", "is not set"),
        (PASSWORD, "does not hold a URL"),
        ("sqlite://", "whole path"),
        ("sqlite:///reports.db", "whole path"),
        ("sqlite:///{}/absent/reports.db", "cannot be made"),
        ("sqlite:///{}/study.toml", "is not a SQLite file"),
    ],
)
def test_a_wrong_url_says_what_to_do(site, monkeypatch, url, message):
    monkeypatch.setenv("REPORTING_DB", url.format(site.folder))
    with pytest.raises(RobustpolError, match=message) as raised:
        try_mirror(load_study(site.study))
    assert PASSWORD not in str(raised.value)


def test_a_new_sqlite_file_is_closed_to_others_and_keeps_no_trace_of_an_erased_id(site, on_sqlite, tmp_path):
    with writing(site) as (connection, copy):
        copy()
        assert b"C00007" in (tmp_path / "reports.db").read_bytes()
        erase(site, connection, "C00007")
        copy()
    assert b"C00007" not in (tmp_path / "reports.db").read_bytes()
    assert (tmp_path / "reports.db").stat().st_mode & 0o007 == 0
