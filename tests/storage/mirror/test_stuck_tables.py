"""Whatever holds up one table, withdrawals and erasures reach the mirror, and its readers are told."""

import pytest
import sqlalchemy as sa

from robustpol._core.errors import LockedError, RobustpolError
from robustpol._pipeline.mirroring import try_mirror
from robustpol._storage import Act, suspensions
from robustpol._storage.mirror.target import Target
from robustpol._study.loading import load_study
from tests.conftest import PASSWORD
from tests.steps import run_steps
from tests.storage.mirror.targets import PUBLISH, writing
from tests.storage.mirror.test_copying import decide, erase


def suspend(connection):
    suspensions.record(connection, Act("suspension", "person", "someone", "Recalled"))


def status(target):
    return {name: rest for name, *rest in target.run("SELECT table_name, copied_at, problem FROM @robustpol_status")}


def test_an_analysts_view_holds_up_only_its_column_and_is_named(site, target):
    with writing(site) as (connection, copy):
        copy()
        target.run("CREATE VIEW @heavy AS SELECT record_id, weight, age FROM @records")
        connection.execute(
            "CREATE OR REPLACE VIEW records AS SELECT record_id, 'old' AS age, 1 AS gained FROM store.current_records"
        )
        erase(site, connection, "R00007")
        suspend(connection)
        for _ in range(2):
            with pytest.raises(RobustpolError, match=r"For 'records':.* view '.*heavy'.* have reached all tables"):
                copy()
        assert target.differences(connection) == ["records"]
        assert target.run("SELECT count(*), count(weight), count(age) FROM @heavy") == [(399, 0, 0)]
        assert (target.count("records WHERE gained = 1"), "R00007" in repr(target.contents())) == (399, False)
        assert {name for name, (_, problem) in status(target).items() if problem} == {"records"}

        target.run("DROP VIEW @heavy")
        copy()
        assert target.differences(connection) == []
        assert not any(problem for _, problem in status(target).values())


def test_a_run_with_a_stuck_table_fails_in_the_mirrors_runs_too_and_check_names_the_view(site, on_sqlite):
    run_steps(site, learns=False)
    on_sqlite.run("CREATE VIEW heavy AS SELECT weight FROM records")
    site.configure(publish=PUBLISH, features={"numeric": ["age"]})
    with pytest.raises(RobustpolError, match="view 'heavy', which uses the column 'weight'"):
        run_steps(site)
    ((error,),) = on_sqlite.run("SELECT error FROM runs WHERE status = 'failed'")
    assert site.rows("SELECT error FROM runs WHERE status = 'failed'") == [(error,)]
    assert on_sqlite.count("models") == 2
    with pytest.raises(RobustpolError, match="view 'heavy'"):
        try_mirror(load_study(site.study))


@pytest.mark.parametrize("server", ["on_postgres", "on_mariadb"])
def test_a_locked_table_keeps_its_age_while_a_suspension_gets_through(site, server, request):
    target = request.getfixturevalue(server)
    site.configure(publish=PUBLISH, lock_wait_seconds=0.1)
    with writing(site) as (connection, copy):
        copy()
        before = status(target)
        suspend(connection)
        with target.locking("records"), pytest.raises(LockedError, match=r"For 'records'.* reached the others"):
            copy()
    assert target.run("SELECT DISTINCT withheld_because FROM @advice WHERE outcome_limit IS NOT NULL") == []
    assert status(target)["records"][0] == before["records"][0]
    assert status(target)["advice"][0] > before["advice"][0]


def test_a_lock_that_ends_in_time_is_waited_out_after_the_rest_is_sent(site, on_postgres, monkeypatch):
    run_steps(site, learns=False)
    monkeypatch.setattr("robustpol._storage.mirror.target.TABLE_LOCK_SECONDS", 0.05)
    lock, seen = on_postgres.locking("decisions"), []
    lock.__enter__()

    def pause(_):
        seen.append(on_postgres.count("advice WHERE withheld_because IS NULL"))
        lock.__exit__(None, None, None)

    monkeypatch.setattr("robustpol._pipeline.mirroring.sleep", pause)
    site.command("suspend", "--reason", "Recalled")
    assert (seen, on_postgres.lags(site)) == ([0], [])


def test_a_suspension_that_gives_up_waiting_for_a_copy_is_sent_right_after_it(site, on_sqlite, monkeypatch):
    site.configure(publish=PUBLISH, lock_wait_seconds=0)
    commit = Target.commit

    def suspend_and_commit(target):
        monkeypatch.setattr(Target, "commit", commit)
        with pytest.raises(RobustpolError, match="locked by a copy"):
            site.command("suspend", "--reason", "Recalled")
        commit(target)

    monkeypatch.setattr(Target, "commit", suspend_and_commit)
    run_steps(site, learns=False)
    assert (on_sqlite.count("advice"), on_sqlite.count("advice WHERE withheld_because IS NULL")) == (40, 0)


def test_a_table_that_takes_no_new_rows_still_loses_the_wrong_ones(site, target):
    with writing(site) as (connection, copy):
        copy()
        target.run(
            "CREATE TRIGGER frozen BEFORE INSERT ON advice BEGIN SELECT raise(ABORT, 'no'); END"
            if target.is_sqlite
            else "ALTER TABLE @advice ADD CONSTRAINT frozen CHECK (withheld_because <> 'suspended')"
        )
        assert target.count("advice WHERE withheld_because IS NULL")
        suspend(connection)
        with pytest.raises(RobustpolError, match=r"For 'advice'.*constraint or trigger.* reached all tables"):
            copy()
        assert target.count("advice WHERE withheld_because IS NULL") == 0
        assert target.differences(connection) == ["advice"]
        target.run("DROP TRIGGER frozen" if target.is_sqlite else "ALTER TABLE @advice DROP CONSTRAINT frozen")
        copy()
        assert target.differences(connection) == []


def test_a_name_that_the_site_has_taken_holds_up_no_other_table(site, on_sqlite):
    with writing(site) as (connection, copy):
        copy()
        on_sqlite.run("CREATE TABLE wards AS SELECT 'theirs' AS name")
        connection.execute("CREATE VIEW wards AS SELECT 1 AS ward")
        erase(site, connection, "C00007")
        with pytest.raises(RobustpolError, match="did not make: 'wards'"):
            copy()
        assert (on_sqlite.differences(connection), on_sqlite.run("SELECT * FROM wards")) == (["wards"], [("theirs",)])


def test_a_copy_that_runs_out_of_time_still_takes_the_wrong_rows_out(site, on_sqlite):
    with writing(site) as (connection, copy):
        copy()
        erase(site, connection, "R00007")
        suspend(connection)
        with pytest.raises(RobustpolError, match="did not finish in time"):
            copy(0)
        assert (on_sqlite.count("advice WHERE withheld_because IS NULL"), on_sqlite.count("records")) == (0, 399)
        assert "in time" in status(on_sqlite)["advice"][1]
        copy()
        assert on_sqlite.differences(connection) == []


def test_tables_under_a_publication_can_be_erased_from_even_if_an_older_version_made_them(site, on_postgres, request):
    on_postgres.run("CREATE PUBLICATION everything FOR ALL TABLES")
    request.addfinalizer(lambda: on_postgres.run("DROP PUBLICATION everything"))
    try_mirror(load_study(site.study))
    with writing(site) as (connection, copy):
        copy()
        for table in ("records", "robustpol_digests"):
            on_postgres.run(f"ALTER TABLE @{table} REPLICA IDENTITY DEFAULT")
        erase(site, connection, "R00007")
        copy()
        assert on_postgres.differences(connection) == []


@pytest.mark.parametrize("lacking", ["DELETE", "ALTER"])
def test_no_patient_goes_to_an_account_that_could_make_only_the_first_copy(site, on_mariadb, monkeypatch, lacking):
    rights = {"SELECT", "INSERT", "UPDATE", "DELETE", "CREATE", "DROP", "ALTER", "INDEX"} - {lacking}
    on_mariadb.run("CREATE SCHEMA robustpol")
    with on_mariadb.engine.begin() as admin:
        admin.exec_driver_sql(f"CREATE OR REPLACE USER modest@'127.0.0.1' IDENTIFIED BY '{PASSWORD}'")
        admin.exec_driver_sql(f"GRANT {', '.join(rights)} ON robustpol.* TO modest@'127.0.0.1'")
    monkeypatch.setenv("REPORTING_DB", on_mariadb.url.replace("analyst", "modest"))
    with pytest.raises(RobustpolError, match="does not let the account write"):
        try_mirror(load_study(site.study))
    with writing(site) as (_, copy), pytest.raises(RobustpolError, match="does not let the account write"):
        copy()
    assert on_mariadb.names() == []


def test_no_patient_goes_to_a_database_that_only_pretends_to_delete(site, on_sqlite, monkeypatch):
    execute = Target.execute

    def ignoring_deletes(target, statement, values=None):
        is_ignored = isinstance(statement, sa.Delete) and statement.table.name == "robustpol_trial"
        return execute(target, statement.where(sa.false()) if is_ignored else statement, values)

    monkeypatch.setattr(Target, "execute", ignoring_deletes)
    with writing(site) as (_, copy), pytest.raises(RobustpolError, match="no patient data is sent there"):
        copy()
    assert on_sqlite.names() == []


def test_mariadb_gets_exact_times_and_no_infinity(site, on_mariadb):
    with writing(site) as (connection, copy):
        connection.execute("CREATE VIEW extra AS SELECT 'inf'::DOUBLE AS far, ['nan'::DOUBLE, 1] AS \"some\"")
        decide(connection, ["new"])
        copy()
    assert on_mariadb.run("SELECT far, json_compact(`some`) FROM @extra") == [(None, "[null,1.0]")]
    assert on_mariadb.count("runs WHERE microsecond(started_at) > 0") == 2
