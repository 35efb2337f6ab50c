"""Reads a SQL query through SQLAlchemy. No driver's message is passed on, since it may quote the URL or a value."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime, time
from functools import partial
from hashlib import blake2b

import pandas as pd
import sqlalchemy

from robustpol._core import InputError, PassingError, RobustpolError, databases
from robustpol._ingest.formats.remarks import Remarks
from robustpol._ingest.formats.sql_errors import what_and_where
from robustpol._ingest.formats.table import BATCH_ROWS, MULTIPLYING, Table, locate, numbered
from robustpol._study import Slot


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
    """Opens a query's result, and commits nothing. ``digest`` takes in the rows as they are read."""
    engine = databases.engine(url_env, "Reading from PostgreSQL")
    # SQLite would create the file.
    if (file := databases.sqlite_file(engine)) and not file.is_file():
        raise RobustpolError(f"The SQLite file that {url_env} names does not exist. Correct the URL.")
    try:
        connection = databases.connect(engine, url_env)
        with connection, databases.time_limit(connection, timeout_seconds) as is_late:
            # Without no_parameters a driver would take the % of a LIKE pattern for a placeholder.
            connection.execution_options(no_parameters=True, postgresql_readonly=True)
            cursors: list[object] = []
            sqlalchemy.event.listen(connection, "before_cursor_execute", lambda _, own, *rest: cursors.append(own))
            running = partial(_running, url_env, is_late, query, cursors)
            with running():
                if engine.dialect.name == "postgresql":
                    # A run that is stopped or killed cannot cancel its query, so the server ends it a little later.
                    connection.exec_driver_sql(f"SET LOCAL statement_timeout = {round(1000 * (timeout_seconds + 5))}")
                result = connection.execution_options(stream_results=True).exec_driver_sql(query.rstrip().rstrip(";"))
                header, remarks = list(result.keys()), Remarks()

            def batches(slots: Sequence[Slot]) -> Iterator[pd.DataFrame]:
                positions, first = locate(header, slots), 1
                with running():
                    while rows := result.fetchmany(BATCH_ROWS):
                        if is_late.is_set():
                            raise TimeoutError
                        columns = [[row[position] for row in rows] for position in positions]
                        for row in zip(*columns, strict=True):
                            digest.add(row)
                        remarks.corrections += [
                            f"in '{slot.column}', a time at local midnight keeps its zone."
                            for slot, column in zip(slots, columns, strict=True)
                            if slot.takes_dates and any(map(_is_local_midnight, column))
                        ]
                        yield numbered(columns, first)
                        first += len(rows)

            why = MULTIPLYING.format("") if "JOIN" in query.upper().split() else None
            yield Table(header, batches, {"format": f"SQL ({engine.dialect.name})"}, remarks=remarks, why_repeated=why)
    finally:
        engine.dispose()


def _is_local_midnight(value: object) -> bool:
    return isinstance(value, datetime) and value.time() == time() and bool(value.utcoffset())


@contextmanager
def _running(url_env: str, is_late: threading.Event, query: str, cursors: list[object]) -> Iterator[None]:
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
        if databases.is_passing(error):
            raise PassingError(f"The database in {url_env} broke off the query. Run again when it is steady.") from None
        # PostgreSQL counts from the start of the statement that declares a cursor for the query.
        name = getattr(cursors[-1], "name", None) if cursors else None
        cause = what_and_where(error, query, len(f'DECLARE "{name}" CURSOR FOR ') if name else 0)
        raise InputError(f"{cause}. Correct the query; a SQL client shows the full message.") from None
