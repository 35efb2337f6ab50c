"""How many cases got each status and decision."""

from typing import NamedTuple

from robustpol._core import Connection, statement


class Count(NamedTuple):
    """The cases with one status and decision. ``graded`` of them have an evidence, and ``clear`` a clear one."""

    status: str
    decision: str | None
    cases: int
    median_limit: float | None
    graded: int
    clear: int


def current_counts(connection: Connection, version: str | None = None) -> list[Count]:
    """Those of the current cases that one model answered, or of all."""
    rows = connection.execute(statement("statements/current_counts"), {"version": version}).fetchall()
    return [Count(*row) for row in rows]


def counts_of_run(connection: Connection, run_id: str) -> list[Count]:
    query = (
        "SELECT status, decision, cases, median_limit, if(clear_cases IS NULL, 0, cases), coalesce(clear_cases, 0) "
        "FROM store.decision_counts WHERE run_id = ? ORDER BY 3 DESC, 2"
    )
    return [Count(*row) for row in connection.execute(query, [run_id]).fetchall()]


def with_status(counts: list[Count], status: str) -> int:
    return sum(row.cases for row in counts if row.status == status)
