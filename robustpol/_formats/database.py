"""Reads a SQL query through SQLAlchemy.

The URL holds a password, and drivers quote it, the host and cell values in their errors. So no message of
theirs is passed on or written anywhere.
"""

import os
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from hashlib import blake2b
from pathlib import Path

import pandas as pd
import sqlalchemy

from robustpol._errors import InputError, PassingError, RobustpolError
from robustpol._extras import missing_extra
from robustpol._formats.table import BATCH_ROWS, Table, locate, numbered
from robustpol._study.slots import Slot

# By SQLSTATE, or by its class.
_CAUSES = {
    "25006": "it tries to write, and the connection is read-only",
    "42501": "the account lacks a permission",
    "42601": "it has a syntax error",
    "42703": "it names a column that does not exist",
    "42P01": "it names a table that does not exist",
    "22": "a value cannot be converted",
}
# Lost connections, deadlocks, lack of resources, and a server that is shutting down.
_PASSING = ("08", "40", "53", "57")
# What psycopg, then psycopg2 and Oracle's driver, then SQLite call it.
_CANCELLING = ("cancel_safe", "cancel", "interrupt")


class Digest:
    """A hash of a result's rows, in any order."""

    def __init__(self) -> None:
        self._total = 0

    def add(self, row: tuple[object, ...]) -> None:
        self._total += int.from_bytes(blake2b(repr(row).encode(), digest_size=32).digest())

    def __str__(self) -> str:
        return f"{self._total % 2**256:064x}"


@contextmanager
def open_query(url_env: str, query: str, digest: Digest, timeout_seconds: float) -> Iterator[Table]:
    """Nothing is ever committed. ``digest`` takes in the rows as they are read."""
    engine = _engine(url_env)
    try:
        try:
            connection = engine.connect()
        except Exception as error:
            raise _cannot_connect(url_env, error) from None
        with connection, _time_limit(connection, timeout_seconds) as is_late:
            # Without no_parameters a driver would take the % of a LIKE pattern for a placeholder.
            connection.execution_options(no_parameters=True, postgresql_readonly=True)
            with _running(url_env, is_late):
                if engine.dialect.name == "postgresql":
                    # A run that is stopped or killed cannot cancel its query, so the server ends it a little later.
                    connection.exec_driver_sql(f"SET LOCAL statement_timeout = {round(1000 * (timeout_seconds + 5))}")
                result = connection.execution_options(stream_results=True).exec_driver_sql(query.strip().rstrip(";"))
                header = list(result.keys())

            def batches(slots: Sequence[Slot]) -> Iterator[pd.DataFrame]:
                positions, first = locate(header, slots), 1
                with _running(url_env, is_late):
                    while rows := result.fetchmany(BATCH_ROWS):
                        if is_late.is_set():
                            raise TimeoutError
                        columns = [[row[position] for row in rows] for position in positions]
                        for row in zip(*columns, strict=True):
                            digest.add(row)
                        yield numbered(columns, first)
                        first += len(rows)

            yield Table(header, batches, {"format": f"SQL ({engine.dialect.name})"})
    finally:
        engine.dispose()


def _engine(url_env: str) -> sqlalchemy.Engine:
    if not os.environ.get(url_env):
        raise RobustpolError(f"The environment variable {url_env} is not set. Set it to the database's SQLAlchemy URL.")
    try:
        url = sqlalchemy.make_url(os.environ[url_env].strip())
        url = url.set(drivername="postgresql") if url.drivername == "postgres" else url
        engine = sqlalchemy.create_engine(url, hide_parameters=True)
    except ImportError as error:
        if error.name == "psycopg":
            raise missing_extra("Reading from PostgreSQL", "postgres") from None
        raise RobustpolError(f"The URL in {url_env} needs the driver {error.name}. Install it with pip.") from None
    except Exception:
        raise RobustpolError(
            f"{url_env} does not hold a URL that SQLAlchemy knows. The form is postgresql://USER:PASSWORD@HOST/DATABASE."
        ) from None
    # SQLite would create the file.
    if engine.dialect.name == "sqlite" and "uri" not in url.query and not Path(url.database or "").is_file():
        raise RobustpolError(f"The SQLite file that {url_env} names does not exist. Correct the URL.")
    return engine


def _cannot_connect(url_env: str, error: Exception) -> RobustpolError:
    # Retrying a wrong password can lock the account.
    if any(word in str(error).lower() for word in ("password", "authentication", "login", "denied", "does not exist")):
        return RobustpolError(f"The database refused the login in {url_env}. Check its user, password and database.")
    return PassingError(f"The database in {url_env} does not answer. Check that it is up, and the URL's host and port.")


@contextmanager
def _time_limit(connection: sqlalchemy.Connection, seconds: float) -> Iterator[threading.Event]:
    """Cancels the query in the database too, where the driver can. The event says that the time is up."""
    driver, is_late, is_over = connection.connection.driver_connection, threading.Event(), threading.Event()
    cancel = next((getattr(driver, name) for name in _CANCELLING if hasattr(driver, name)), lambda: None)

    def watch() -> None:
        # A request that comes between two fetches finds nothing to cancel, so it is repeated.
        while not is_over.wait(1 if is_late.is_set() else seconds):
            is_late.set()
            with suppress(Exception):
                cancel()

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield is_late
    finally:
        is_over.set()


@contextmanager
def _running(url_env: str, is_late: threading.Event) -> Iterator[None]:
    try:
        yield
    except RobustpolError:
        raise
    except Exception as error:
        if is_late.is_set():
            raise RobustpolError(
                f"The query on {url_env} did not finish in time. Look in the database for a lock or a slow plan, or "
                "raise query_timeout_seconds."
            ) from None
        state = str(getattr(getattr(error, "orig", error), "sqlstate", None) or "")
        if state.startswith(_PASSING) or getattr(error, "connection_invalidated", False):
            raise PassingError(f"The database in {url_env} broke off the query. Run again when it is steady.") from None
        cause = _CAUSES.get(state) or _CAUSES.get(state[:2]) or f"the database raised {type(error).__name__} {state}"
        raise InputError(f"{cause.strip()}. Try the query in a SQL client, which shows the full message.") from None
