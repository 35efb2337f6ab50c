"""The site's database, held in one transaction under a time limit. No driver's message is passed on."""

import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import sqlalchemy
from sqlalchemy.exc import SQLAlchemyError

from robustpol._core import FILE_MODE, PassingError, RobustpolError, databases
from robustpol._study import Study

CONNECT_SECONDS = 20

_LOCKED = "kept a table locked for too long. End the transaction that holds it, or raise lock_wait_seconds."
_FORBIDDEN = "does not let the account write. It must be able to create tables in the schema, and to change them."
_FULL = "is out of disk space. Free some."
# By SQLSTATE or its class, or by the start of SQLite's name for the error.
_CAUSES = {
    "55P03": _LOCKED,
    "SQLITE_BUSY": _LOCKED,
    "42501": _FORBIDDEN,
    "SQLITE_READONLY": _FORBIDDEN,
    "53100": _FULL,
    "SQLITE_FULL": _FULL,
    "25006": "is read-only, as a standby is. Give the URL of the primary.",
    "2BP01": "has a view that uses a column which must be dropped or retyped. Drop that view, and make it again after.",
    "42P07": "holds something else under the name of one of robustpol's tables. Set another schema under [publish].",
    "22P05": "cannot hold some of the letters in the data. Use a database whose encoding is UTF-8.",
    "23": "refused a change because of a constraint that was added to or on robustpol's tables. Drop the constraint.",
    "SQLITE_NOTADB": "is not a SQLite file. Correct the URL.",
}


class Target:
    """An open transaction in the site's database. ``schema`` is None in SQLite, which has none."""

    def __init__(self, connection: sqlalchemy.Connection, study: Study, is_late: threading.Event) -> None:
        assert study.publish
        self.connection, self.dialect = connection, connection.dialect
        self.schema = None if self.dialect.name == "sqlite" else study.publish.schema_name
        self.url_env = study.publish.url_env
        self._is_late = is_late

    def execute(self, statement: sqlalchemy.Executable, values: Any = None) -> sqlalchemy.CursorResult[Any]:
        self.check_time()
        return self.connection.execute(statement, values)

    def insert(self, table: sqlalchemy.Table, batches: Iterable[Sequence[Sequence[Any]]]) -> None:
        """Appends the batches. Each row has the table's columns in order."""
        if self.dialect.driver != "psycopg":
            keys = table.columns.keys()
            for rows in batches:
                self.execute(table.insert(), [dict(zip(keys, row, strict=True)) for row in rows])
            return

        from psycopg.sql import SQL, Identifier

        columns = SQL(", ").join(Identifier(column.name) for column in table.columns)
        command = SQL("COPY {} ({}) FROM STDIN").format(Identifier(str(self.schema), table.name), columns)
        driver: Any = self.connection.connection.driver_connection
        with driver.cursor() as cursor, cursor.copy(command) as copy:
            for rows in batches:
                self.check_time()
                for row in rows:
                    copy.write_row(row)

    def analyse(self, table: sqlalchemy.Table) -> None:
        """Until PostgreSQL has looked at a table that was just filled, it does not trust its index."""
        if self.dialect.name == "postgresql":
            self.connection.exec_driver_sql(f"ANALYZE {self.dialect.identifier_preparer.format_table(table)}")

    def commit(self) -> None:
        self.check_time()
        self.connection.commit()

    def check_time(self) -> None:
        if self._is_late.is_set():
            raise TimeoutError


@contextmanager
def open_target(study: Study, seconds: float, is_trial: bool = False) -> Iterator[Target]:
    """What is not committed is undone. A trial leaves no new SQLite file behind."""
    assert study.publish
    url_env, wait = study.publish.url_env, min(study.lock_wait_seconds, seconds)
    engine = databases.engine(url_env, "Publishing to PostgreSQL")
    _set_up(engine, min(CONNECT_SECONDS, seconds), wait)
    with _sqlite_file(engine, url_env, is_trial):
        connection = databases.connect(engine, url_env)
        try:
            with databases.time_limit(connection, seconds) as is_late, _worded(study, engine, seconds, is_late):
                _begin(connection, seconds, study.lock_wait_seconds)
                yield Target(connection, study, is_late)
                connection.rollback()
        finally:
            # Closing would first try to roll back, and log the driver's message if the line is dead.
            connection.invalidate()
            connection.close()
            engine.dispose()


def _set_up(engine: sqlalchemy.Engine, connect_seconds: float, wait_seconds: float) -> None:
    """What the URL sets itself comes first."""
    libpq = {"connect_timeout": max(round(connect_seconds), 2), "client_encoding": "utf8"}
    defaults: dict[str, dict[str, Any]] = {
        # A prepared statement would outlive the transaction in a pooler such as PgBouncer.
        "psycopg": libpq | {"application_name": "robustpol", "prepare_threshold": None},
        "psycopg2": libpq,
        "pysqlite": {"timeout": wait_seconds},
    }

    @sqlalchemy.event.listens_for(engine, "do_connect")
    def add_defaults(_dialect: Any, _record: Any, _arguments: Any, keywords: dict[str, Any]) -> None:
        keywords.update(defaults.get(engine.driver, {}) | keywords)


@contextmanager
def _sqlite_file(engine: sqlalchemy.Engine, url_env: str, is_trial: bool) -> Iterator[None]:
    """Makes the file if it is absent, since SQLite would make it readable to all."""
    file = databases.sqlite_file(engine)
    if file and not file.is_absolute():
        raise RobustpolError(f"{url_env} must give the SQLite file's whole path, as in sqlite:////srv/reports.db.")
    try:
        new = file if file and not file.exists() else None
        if new:
            new.touch(mode=FILE_MODE)
    except OSError as error:
        raise RobustpolError(
            f"The SQLite file that {url_env} names cannot be made: {error.strerror}. Check its folder."
        ) from None
    try:
        yield
    finally:
        if new and is_trial:
            with suppress(OSError):
                new.unlink()


def _begin(connection: sqlalchemy.Connection, seconds: float, lock_seconds: float) -> None:
    commands = []
    if connection.dialect.name == "sqlite":
        # Python's driver would begin only at the first row, and so commit each new table by itself.
        commands = ["PRAGMA secure_delete = ON", "BEGIN IMMEDIATE"]
    elif connection.dialect.name == "postgresql":
        # A run that is killed or cut off cannot free its locks, so the server does so a little after the limit.
        limit = round(1000 * (seconds + databases.HANG_UP_SECONDS))
        commands = [
            "SET LOCAL timezone = 'UTC'",
            f"SET LOCAL statement_timeout = {limit}",
            f"SET LOCAL idle_in_transaction_session_timeout = {limit}",
            f"SET LOCAL lock_timeout = {max(round(min(1000 * lock_seconds, limit)), 1)}",
        ]
    for command in commands:
        connection.exec_driver_sql(command)


@contextmanager
def _worded(study: Study, engine: sqlalchemy.Engine, seconds: float, is_late: threading.Event) -> Iterator[None]:
    assert study.publish
    database = f"The database in {study.publish.url_env}"
    try:
        yield
    except (SQLAlchemyError, engine.dialect.loaded_dbapi.Error, TimeoutError, UnicodeError) as error:
        if is_late.is_set():
            is_own = seconds >= study.publish.query_timeout_seconds
            key = "query_timeout_seconds under [publish]" if is_own else "run_timeout_seconds"
            raise RobustpolError(f"{database} did not finish in time. Look there for a lock, or raise {key}.") from None
        cause = getattr(error, "orig", None) or error
        state = databases.sql_state(error) or getattr(cause, "sqlite_errorname", "")
        if known := next((words for start, words in _CAUSES.items() if state.startswith(start)), None):
            raise RobustpolError(f"{database} {known}") from None
        # A line that breaks during COPY gives an error without a state, which SQLAlchemy does not see.
        if databases.is_passing(error) or (not state and type(error) is engine.dialect.loaded_dbapi.OperationalError):
            raise PassingError(f"{database} broke off the connection. Check that it is up.") from None
        raise RobustpolError(
            f"{database} raised {f'{type(cause).__name__} {state}'.strip()}. Its own log has the full message."
        ) from None
