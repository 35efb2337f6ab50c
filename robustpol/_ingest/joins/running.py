"""Runs the query in a database of its own, which can reach no file, and words its errors without values."""

import json
import re
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

import duckdb

from robustpol._core import (
    Connection,
    InputError,
    RobustpolError,
    connect,
    cores,
    counted,
    header_key,
    identifier,
    one,
    suggestion,
)
from robustpol._ingest.formats.relations import read_relation
from robustpol._ingest.formats.table import Table
from robustpol._ingest.joins.keys import account_for_joins
from robustpol._ingest.joins.tables import Tables
from robustpol._ingest.staging.date_doubts import doubt_zones
from robustpol._ingest.staging.zones import counting_days_in
from robustpol._storage import DEFAULT_THREADS, Memory
from robustpol._study import place

MEMORY_GB = 1.4
INTERRUPT_SECONDS = 0.1


@contextmanager
def workspace(spill: Path | None, gigabytes: float | None, zone: str | None) -> Iterator[Connection]:
    """A database for the query. It spills to a private folder in ``spill``, or in the system's temporary one."""
    if spill:
        spill.mkdir(exist_ok=True)
    memory = Memory(max(gigabytes or 0, MEMORY_GB), min(cores(), DEFAULT_THREADS))
    with (
        tempfile.TemporaryDirectory(prefix="tables-", dir=spill) as folder,
        connect(temp_directory=folder, **memory.settings) as connection,
        counting_days_in(connection, zone),
    ):
        yield connection


def run_query(tables: Tables, text: str, record_id: str | None, seconds: float) -> Table:
    connection = tables.connection
    connection.execute(
        "SET errors_as_json = true; SET enable_external_access = false; SET autoload_known_extensions = false"
    )
    doubt_zones(tables.remarks)
    prefix, to_run = "DESCRIBE ", text
    try:
        with _time_limit(connection, seconds):
            header = [column[0] for column in connection.execute(prefix + text).fetchall()]
            prefix = "CREATE TEMP TABLE robustpol_result AS "
            to_run = account_for_joins(connection, text, tables.remarks)
            # With one thread, sums add up in one order and ties fall one way, so the same tables give the same rows.
            connection.execute("SET threads = 1")
            connection.execute(prefix + to_run)
    except duckdb.InterruptException:
        raise RobustpolError(
            "The query on [tables] did not finish in time. Look for a join without a condition, or raise "
            "query_timeout_seconds."
        ) from None
    except duckdb.Error as error:
        raise InputError(_worded(error, text if to_run == text else None, prefix, tables)) from None
    table = read_relation(lambda: nullcontext(connection), "robustpol_result", "the query's result")
    # DuckDB renames a repeated column, and staging must see both.
    table.header[:] = header
    table.facts, table.remarks = {"format": "a query", **tables.facts}, tables.remarks
    if tables.query.has_join:
        _look_for_multiplied_rows(tables, table, record_id)
    return table


@contextmanager
def _time_limit(connection: Connection, seconds: float) -> Iterator[None]:
    """Interrupts the connection from then on. One interruption would be lost if it fell between two statements."""
    is_done = threading.Event()

    def watch() -> None:
        wait = seconds
        while not is_done.wait(wait):
            connection.interrupt()
            wait = INTERRUPT_SECONDS

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield
    finally:
        is_done.set()
        watcher.join()


def _look_for_multiplied_rows(tables: Tables, table: Table, record_id: str | None) -> None:
    column = next((identifier(c) for c in table.header if header_key(c) == header_key(record_id or "")), None)
    if not record_id:
        table.remarks.notes.append("without an id, a row that a join multiplies counts as several patients. Set id.")
    elif column and (
        extra := one(tables.connection, f"SELECT count({column}) - count(DISTINCT {column}) FROM robustpol_result")
    ):
        table.why_repeated = tables.why_repeated()
        table.remarks.doubts.append(f"{counted(extra, 'row')} repeat an id, since {table.why_repeated}.")


def _worded(error: duckdb.Error, text: str | None, prefix: str, tables: Tables) -> str:
    """The error without values, and its place if it lies in ``text``.

    DuckDB's own words are safe until the query is bound, and then quote values.
    """
    try:
        details = json.loads(str(error).partition(": ")[2])
    except ValueError:
        details = {}
    offset = int(details.get("position", -1)) - len(prefix)
    where = place(text, len(text.encode()[:offset].decode(errors="ignore"))) if text and offset >= 0 else ""
    if isinstance(error, duckdb.OutOfMemoryException):
        return "it needs more memory. Look for a join without a condition, or raise warehouse_memory_gb."
    if isinstance(error, duckdb.PermissionException):
        return f"it reads a file itself{where}. Name the file under [tables], and use that name."
    if prefix.startswith("DESCRIBE"):
        message = re.sub(r" You might.*", "", details.get("exception_message", "it cannot be run").splitlines()[0])
        name = re.findall(r'(?:Referenced column|column named|Column|key) "([^"]+)"', message)
        known = [column for header in tables.headers.values() for column in header if [column] != name[:1]]
        hint = suggestion(name[0], known) if name else ""
        return f"{message.rstrip('.!')}{where}.{hint} Correct the query."
    if "More than one row" in str(details.get("exception_message")):
        return f"a subquery gives several rows where one is needed{where}. Give it an aggregate, or LIMIT 1."
    return (
        f"a value does not suit a cast, a comparison or a function{where}. Put quotes around a code, and try(...) "
        "around a part that should give NULL for such values."
    )
