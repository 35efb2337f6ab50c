"""Connects to a site's own database through SQLAlchemy, to read from it or to write to it.

The URL holds a password, and drivers quote it, the host and cell values in their errors. So no message of
theirs is passed on or written anywhere.
"""

import os
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import sqlalchemy

from robustpol._core.errors import PassingError, RobustpolError
from robustpol._core.system.extras import missing_extra

# The classes of SQLSTATE for lost connections, deadlocks, lack of resources, and a server that is shutting down.
_PASSING = ("08", "40", "53", "57")
# What drivers say of a wrong user, password or database.
_REFUSALS = ("password", "authentication", "login", "denied", "does not exist", "unknown database")
# What psycopg, then psycopg2 and Oracle's driver, then SQLite call it.
_CANCELLING = ("cancel_safe", "cancel", "interrupt")
# A server that has not obeyed a cancellation in this time is frozen or out of reach.
HANG_UP_SECONDS = 5.0


def engine(url_env: str, purpose: str) -> sqlalchemy.Engine:
    """The engine for the URL in a variable. ``purpose`` is what needs PostgreSQL's driver, should that be missing."""
    if not os.environ.get(url_env):
        raise RobustpolError(f"The environment variable {url_env} is not set. Set it to the database's SQLAlchemy URL.")
    try:
        url = sqlalchemy.make_url(os.environ[url_env].strip())
        url = url.set(drivername="postgresql") if url.drivername == "postgres" else url
        if url.drivername in ("mysql", "mariadb") and not find_spec("MySQLdb"):
            url = url.set(drivername=f"{url.drivername}+pymysql")
        return sqlalchemy.create_engine(url, hide_parameters=True)
    except ImportError as error:
        if error.name == "psycopg":
            raise missing_extra(purpose, "postgres") from None
        if error.name == "pymysql":
            raise missing_extra(f"The URL in {url_env}", "mysql") from None
        raise RobustpolError(f"The URL in {url_env} needs the driver {error.name}. Install it with pip.") from None
    except Exception:
        raise RobustpolError(
            f"{url_env} does not hold a URL that SQLAlchemy knows. The form is postgresql://USER:PASSWORD@HOST/DATABASE."
        ) from None


def sqlite_file(engine: sqlalchemy.Engine) -> Path | None:
    is_plain = engine.dialect.name == "sqlite" and "uri" not in engine.url.query
    return Path(engine.url.database or "") if is_plain else None


def connect(engine: sqlalchemy.Engine, url_env: str) -> sqlalchemy.Connection:
    try:
        return engine.connect()
    except Exception as error:
        said = str(error).lower()
    # Retrying a wrong password can lock the account.
    if any(words in said for words in _REFUSALS):
        raise RobustpolError(f"The database refused the login in {url_env}. Check its user, password and database.")
    raise PassingError(f"The database in {url_env} does not answer. Check that it is up, and the URL's host and port.")


def sql_state(error: Exception) -> str:
    return str(getattr(getattr(error, "orig", error), "sqlstate", None) or "")


def is_passing(error: Exception) -> bool:
    return sql_state(error).startswith(_PASSING) or getattr(error, "connection_invalidated", False)


@contextmanager
def time_limit(connection: sqlalchemy.Connection, seconds: float) -> Iterator[threading.Event]:
    """Cancels the statement in the database too, where the driver can. The event says that the time is up."""
    driver: Any = connection.connection.driver_connection
    is_late, is_over = threading.Event(), threading.Event()
    cancel = next((getattr(driver, name) for name in _CANCELLING if hasattr(driver, name)), lambda: None)

    def watch() -> None:
        # A request that comes between two fetches finds nothing to cancel, so it is repeated.
        while not is_over.wait(1 if is_late.is_set() else seconds):
            is_late.set()
            with suppress(Exception):
                cancel()

    def hang_up() -> None:
        if not is_over.wait(seconds + HANG_UP_SECONDS):
            with suppress(Exception), socket.socket(fileno=os.dup(driver.fileno())) as line:
                line.shutdown(socket.SHUT_RDWR)

    for watcher in (watch, hang_up):
        threading.Thread(target=watcher, daemon=True).start()
    try:
        yield is_late
    finally:
        is_over.set()
