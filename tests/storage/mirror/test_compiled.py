"""SQL Server and Oracle, for which no server is at hand: their statements are compiled and read."""

import re

import sqlalchemy as sa
from sqlalchemy import schema as ddl
from sqlalchemy.dialects import mssql, oracle

from robustpol._storage.mirror.backends import Oracle, SQLServer, backend_of
from robustpol._storage.mirror.own_tables import OwnTables
from robustpol._storage.mirror.tables import table_of
from robustpol._storage.mirror.views import find_views
from tests.storage.mirror.targets import writing
from tests.storage.mirror.test_copying import decide, erase

DIALECTS = {"mssql": mssql.dialect(paramstyle="qmark"), "oracle": oracle.dialect()}


def definitions(dialect, connection):
    backend = backend_of(dialect)
    tables = [table_of(backend, "reports", backend.fitted(view)) for view in find_views(connection)]
    tables += OwnTables(backend, "reports", "robustpol").by_name.values()
    for table in tables:
        for index in table.indexes:
            assert all(getattr(column.type, "length", 1) for column in index.columns)
            assert str(ddl.CreateIndex(index).compile(dialect=dialect))
    return {table.name: " ".join(str(ddl.CreateTable(table).compile(dialect=dialect)).split()) for table in tables}


def test_sql_server_gets_text_that_can_be_compared_and_exact_times(desk):
    found = definitions(DIALECTS["mssql"], desk.warehouse.connection)
    assert not re.search(r"\b(N?TEXT|DATETIME|TIMESTAMP|BOOLEAN|JSON)\b", " ".join(found.values()))
    for part in ("case_id NVARCHAR(400)", "decision NVARCHAR(max)", "scored_at DATETIMEOFFSET", "CHECK (1 = 1)"):
        assert part in found["decisions"]


def test_oracle_gets_columns_that_can_be_filtered(desk):
    found = definitions(DIALECTS["oracle"], desk.warehouse.connection)
    assert re.findall(r"(\w+) N?CLOB", " ".join(found.values())) == ["holding", "document"]
    assert re.findall(r"(\w+) DATE\b", found["decisions"] + found["runs"] + found["drift"]) == ["scored_on"]
    for part in ("decision VARCHAR2(4000", "scored_at TIMESTAMP WITH TIME ZONE", "outcome_limit BINARY_DOUBLE"):
        assert part in found["decisions"]


def test_sql_servers_marks_are_read_from_the_standard_catalogue(site, on_mariadb):
    """SQLAlchemy cannot reflect them there. MariaDB has the same catalogue."""
    with writing(site) as (_, copy):
        copy()
    with on_mariadb.engine.connect() as connection:
        assert ("runs", "robustpol_made_runs") in SQLServer(DIALECTS["mssql"]).checks(connection, "robustpol")


def test_the_statements_of_later_copies_keep_to_both_databases_limits(site, on_sqlite, monkeypatch):
    """They are recorded on SQLite, which is given Oracle's limits on values."""
    for name in ("longest_text", "longest_key", "holds_infinity"):
        monkeypatch.setattr(f"robustpol._storage.mirror.backends.SQLite.{name}", getattr(Oracle, name))
    statements = []

    def record(_connection, statement, many, values, _options):
        if isinstance(statement, sa.Select | sa.Insert | sa.Update | sa.Delete):
            statements.append((statement, many or [values]))

    sa.event.listen(sa.Engine, "before_execute", record)
    try:
        with writing(site) as (connection, copy):
            decide(connection, ids := [*map(str, range(20_000)), "é" * 9000 + "a", "é" * 9000 + "b"])
            connection.execute("DROP VIEW option_limits; DROP VIEW advice; CREATE VIEW keyless AS SELECT 1 AS one")
            copy()
            decide(connection, ids[-2500:])
            copy()
            decide(connection, ids[::3])
            erase(site, connection, "C00007")
            copy()
    finally:
        sa.event.remove(sa.Engine, "before_execute", record)
    assert on_sqlite.run("SELECT count(DISTINCT case_id) FROM decisions WHERE case_id LIKE 'é%'") == [(2,)]
    longest = 0
    for statement, rows in statements:
        if isinstance(statement, sa.Insert):
            texts = [(key, value) for row in rows for key, value in row.items() if isinstance(value, str)]
            assert all(0 < len(text.encode()) <= 4000 for key, text in texts if key not in ("holding", "document"))
            continue
        for dialect in DIALECTS.values():
            compiled = statement.compile(dialect=dialect, compile_kwargs={"render_postcompile": True})
            assert len(compiled.params) <= 2100
            assert not re.search(r"\b(LIMIT|true|false)\b", str(compiled))
            longest = max([longest, *(own.count(",") + 1 for own in re.findall(r" IN \((.*?)\)", str(compiled)))])
    assert longest == 1000
