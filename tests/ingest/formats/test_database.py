import sys

import psycopg
import pytest

from robustpol._core.errors import PassingError, RobustpolError
from tests.conftest import PASSWORD, free_port
from tests.intakes import RECORDS
from tests.samples import clinic
from tests.sites import eventually, robustpol


def from_query(query="SELECT * FROM visits"):
    return {"source": None, "url_env": "CLINIC_URL", "query": query}


def test_a_query_gives_the_same_records_and_refreshes_like_a_file(desk, database):
    desk.configure(history=from_query("SELECT *, ':x' AS x FROM visits WHERE id::text LIKE '0%' ORDER BY random();"))
    assert desk.take_in().accepted == 3
    assert desk.records() == RECORDS
    assert desk.take_in().read == 0
    database.execute("UPDATE visits SET days = 9 WHERE id = '009'")
    counts = desk.take_in()
    assert (counts.accepted, counts.duplicate, desk.records()[2][-1]) == (1, 2, 9)


def test_numeric_ids_keep_all_their_digits(desk, database):
    columns = "(10::numeric ^ 25)::numeric(30, 0) + age AS id, age, weight, sex, treatment, days"
    desk.configure(history=from_query(f"SELECT {columns} FROM visits"))
    desk.take_in()
    assert desk.records()[0][0] == str(10**25 + 47)


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ("SELECT * FROM absent", r"a table that does not exist, at absent \(line 1, column 15\)"),
        ("\nSELECT id,\n  wieght FROM visits", r"a column that does not exist, at wieght \(line 3, column 3\)"),
        ("SELECT * FORM visits", r"a syntax error, at FORM \(line 1, column 10\)"),
        ("SELECT sex::int FROM visits", "a value cannot be converted"),
        ("SELECT id FROM visits", "no column 'treatment'"),
        ("SELECT * FROM visits FOR UPDATE", "read-only"),
        ("WITH gone AS (DELETE FROM visits RETURNING *) SELECT * FROM gone", "is refused"),
    ],
)
def test_a_wrong_query_says_why_without_values_and_changes_nothing(desk, database, query, message):
    desk.configure(history=from_query(query))
    with pytest.raises(RobustpolError, match=message) as raised:
        desk.take_in()
    assert "Kvinna" not in str(raised.value)
    assert database.execute("SELECT count(*) FROM visits").fetchone() == (3,)


def test_a_join_that_multiplies_ids_is_named(desk, database):
    query = "SELECT id, age, weight, sex, treatment, n AS days FROM visits JOIN generate_series(1, 2) AS n ON true"
    desk.configure(history=from_query(query))
    with pytest.raises(RobustpolError, match="a join in the query multiplies ids"):
        desk.take_in()


def test_connection_faults_are_told_apart_and_never_quote_the_url(desk, postgres, monkeypatch):
    desk.configure(history=from_query())
    faults = {
        "": "is not set",
        postgres.replace(PASSWORD, PASSWORD + "x"): "refused the login",
        f"postgresql://analyst:{PASSWORD}@127.0.0.1:{free_port()}/postgres": "does not answer",
        PASSWORD: "does not hold a URL",
        f"sqlite:///{desk.folder}/absent.db": "does not exist",
    }
    for url, message in faults.items():
        monkeypatch.setenv("CLINIC_URL", url)
        with pytest.raises(RobustpolError, match=message) as raised:
            desk.take_in()
        assert PASSWORD not in str(raised.value)
        assert isinstance(raised.value, PassingError) == (message == "does not answer")
    monkeypatch.setenv("CLINIC_URL", postgres)
    monkeypatch.setitem(sys.modules, "psycopg", None)
    with pytest.raises(RobustpolError, match=r"\.\[postgres\]"):
        desk.take_in()


def test_a_run_from_postgresql_stores_and_logs_no_url(site, database, prefect_home):
    database.cursor().executemany("INSERT INTO visits VALUES (%s, %s, %s, %s, %s, %s)", clinic(300).to_numpy().tolist())
    site.configure(history=from_query("SELECT * FROM visits WHERE id LIKE 'R%'"), cases=from_query())
    result = robustpol("run", site.study, "--verbose")
    assert site.count("decisions") == 303, result.stderr
    written = [
        path.read_bytes() for folder in (site.folder, prefect_home) for path in folder.rglob("*") if path.is_file()
    ]
    assert not any(PASSWORD.encode() in content for content in [*written, (result.stdout + result.stderr).encode()])


@pytest.mark.parametrize("limit", ["query_timeout_seconds", "run_timeout_seconds"])
def test_a_locked_table_fails_the_run_and_is_heard_of_and_the_next_run_recovers(
    site, database, postgres, webhook, limit
):
    database.execute("TRUNCATE visits")
    database.cursor().executemany("INSERT INTO visits VALUES (%s, %s, %s, %s, %s, %s)", clinic(400).to_numpy().tolist())
    settings = {"history": from_query(), "notifications": {"webhook": webhook.url}}
    site.configure(**settings | ({limit: 4} if limit.startswith("run") else {"history": from_query() | {limit: 1}}))
    waiting = "SELECT count(*) FROM pg_stat_activity WHERE wait_event_type = 'Lock'"
    with psycopg.connect(postgres) as locker:
        locker.execute("LOCK TABLE visits")
        with pytest.raises(RobustpolError, match=f"raise {limit}"):
            site.run()
        # Nothing is left queueing in the database.
        eventually(lambda: database.execute(waiting).fetchone() == (0,), seconds=20)
    assert [(body["event"], limit in body["text"]) for body in webhook.heard] == [("failure", True)]
    unwell = robustpol("health", site.study)
    assert (unwell.returncode, limit in unwell.stdout) == (1, True)
    site.configure(**settings)
    assert site.run().cases_scored == 40
    assert site.command("health") == "All is well.\n"


@pytest.mark.parametrize(
    ("query", "message"),
    [
        (
            "SELECT 'wieght',\n wieght FROM sqlite_master",
            r"a column that does not exist, at wieght \(line 2, column 2\)",
        ),
        ("SELECT * FROM absent", "a table that does not exist, at absent"),
        ("SELECT * FORM visits", "a syntax error, at FORM"),
    ],
)
def test_a_typo_is_found_in_sqlite_too(desk, monkeypatch, query, message):
    (desk.folder / "empty.db").touch()
    monkeypatch.setenv("CLINIC_URL", f"sqlite:///{desk.folder}/empty.db")
    desk.configure(history=from_query(query))
    with pytest.raises(RobustpolError, match=message):
        desk.take_in()


def test_a_query_that_never_ends_is_stopped_in_sqlite_too(desk, monkeypatch):
    (desk.folder / "empty.db").touch()
    monkeypatch.setenv("CLINIC_URL", f"sqlite:///{desk.folder}/empty.db")
    endless = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n) SELECT max(i) AS id FROM n"
    desk.configure(history=from_query(endless) | {"query_timeout_seconds": 0.2})
    with pytest.raises(RobustpolError, match="did not finish in time"):
        desk.take_in()


def test_a_databases_dates_and_zones_reach_an_expression_in_utc(desk, database):
    database.execute(
        "ALTER TABLE visits ADD came date DEFAULT '2024-03-01', ADD gone timestamptz DEFAULT '2024-03-01Z'"
    )
    database.execute("UPDATE visits SET gone = '2024-03-01 23:30-05' WHERE id = '008'")
    history = {"source": None, "url_env": "CLINIC_URL", "query": "SELECT * FROM visits"}
    desk.configure(history=history | {"worst_when": "date_diff('hour', came, gone) = 28"})
    desk.take_in()
    assert desk.rows("SELECT record_id FROM records WHERE is_worst") == [("008",)]
