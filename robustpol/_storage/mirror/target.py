"""The site's database, held in one transaction under a time limit. No driver's message is passed on."""

import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import sqlalchemy
from sqlalchemy.exc import SQLAlchemyError

from robustpol._core import FILE_MODE, PassingError, RobustpolError, databases
from robustpol._storage.mirror.backends import backend_of
from robustpol._storage.mirror.faults import LateError, worded
from robustpol._study import Study

CONNECT_SECONDS = 20
# The longest wait for one table, during which the changes to all the others are held back.
TABLE_LOCK_SECONDS = 3


class Target:
    """An open transaction in the site's database. ``schema`` is None in SQLite, which has none."""

    def __init__(self, connection: sqlalchemy.Connection, study: Study, is_late: threading.Event) -> None:
        assert study.publish
        self.connection, self.dialect, self.backend = connection, connection.dialect, backend_of(connection.dialect)
        self.schema = None if self.dialect.name == "sqlite" else study.publish.schema_name
        self.url_env, self.database = study.publish.url_env, f"The database in {study.publish.url_env}"
        self._is_late = is_late

    @contextmanager
    def wording(self) -> Iterator[None]:
        """Replaces the driver's errors with robustpol's own, and any after the time is up with a TimeoutError."""
        dbapi = self.dialect.loaded_dbapi
        try:
            yield
        except (SQLAlchemyError, dbapi.Error, UnicodeError) as error:
            self.check_time()
            raise worded(error, self.database, dbapi.OperationalError) from None

    @contextmanager
    def attempt(self, table: str, problems: dict[str, RobustpolError], is_ddl: bool = False) -> Iterator[None]:
        """Work on one table. If the database refuses it, that alone is undone, and joins the ``problems``."""
        savepoint = self.connection.begin_nested() if self.backend.undoes_ddl or not is_ddl else None
        try:
            with self.wording():
                yield
        except PassingError:
            raise
        except RobustpolError as problem:
            problems.setdefault(table, problem)
            if savepoint:
                savepoint.rollback()
        else:
            if savepoint:
                savepoint.commit()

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
    _set_up(engine, seconds, wait)
    with _sqlite_file(engine, url_env, is_trial):
        connection = databases.connect(engine, url_env)
        try:
            with databases.time_limit(connection, seconds) as is_late:
                target, limit = Target(connection, study, is_late), seconds + databases.HANG_UP_SECONDS
                with target.wording():
                    for command in target.backend.session(limit, min(study.lock_wait_seconds, TABLE_LOCK_SECONDS)):
                        connection.exec_driver_sql(command)
                    yield target
                    connection.rollback()
        except TimeoutError:
            is_own = seconds >= study.publish.query_timeout_seconds
            key = "query_timeout_seconds under [publish]" if is_own else "run_timeout_seconds"
            raise LateError(
                f"The database in {url_env} did not finish in time. Look there for a lock, or raise {key}."
            ) from None
        finally:
            # Closing would first try to roll back, and log the driver's message if the line is dead.
            connection.invalidate()
            connection.close()
            engine.dispose()


def _set_up(engine: sqlalchemy.Engine, seconds: float, wait_seconds: float) -> None:
    """What the URL sets itself comes first."""
    connecting = {"connect_timeout": max(round(min(CONNECT_SECONDS, seconds)), 2)}
    libpq = connecting | {"client_encoding": "utf8"}
    defaults: dict[str, dict[str, Any]] = {
        # A prepared statement would outlive the transaction in a pooler such as PgBouncer.
        "psycopg": libpq | {"application_name": "robustpol", "prepare_threshold": None},
        "psycopg2": libpq,
        # It cannot cancel a statement.
        "pymysql": connecting | dict.fromkeys(("read_timeout", "write_timeout"), seconds + databases.HANG_UP_SECONDS),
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
