"""SQL between the clock of the study's timezone and UTC, in which dates are staged. Without a zone the two are one."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

import duckdb

from robustpol._core import Connection, InputError, literal, one


def utc_sql(local: str, zone: str | None) -> str:
    """The TIMESTAMP in UTC at which the zone's clocks show this one."""
    return f"timezone('UTC', timezone({literal(zone)}, {local}))" if zone else local


def local_sql(utc: str, zone: str | None) -> str:
    """The TIMESTAMP that the zone's clocks show at this one in UTC."""
    return f"timezone({literal(zone)}, {instant_sql(utc, zone)})" if zone else utc


def instant_sql(utc: str, zone: str | None) -> str:
    """A staged time for a user's SQL. Under ``counting_days_in`` its days are local, and its hours are real."""
    return f"timezone('UTC', {utc})" if zone else utc


@contextmanager
def counting_days_in(connection: Connection, zone: str | None) -> Iterator[None]:
    """Sets the connection's zone for a while, so that the machine's own never counts."""
    before = one(connection, "SELECT current_setting('TimeZone')")
    try:
        connection.execute(f"SET TimeZone = {literal(zone or 'UTC')}")
    except duckdb.NotSupportedError:
        raise InputError(f"DuckDB does not know the timezone '{zone}'. Name a larger city that shares it.") from None
    try:
        yield
    finally:
        with suppress(duckdb.Error):
            connection.execute(f"SET TimeZone = {literal(before)}")
