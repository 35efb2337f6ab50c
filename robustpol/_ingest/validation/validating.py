"""Finds the staged rows to refuse."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import pandas as pd

from robustpol._core import Connection, counted, literal
from robustpol._ingest.staging.spellings import Spellings
from robustpol._ingest.staging.stage import Staged
from robustpol._ingest.validation.own_suite import apply_suite
from robustpol._ingest.validation.results import Result
from robustpol._ingest.validation.runner import evaluate
from robustpol._ingest.validation.screening import may_fail
from robustpol._ingest.validation.suites import Expectation, expectations_for

# An expectation costs as much to set up as to check on a batch, so a wide table is cut by columns, not into
# fewer rows.
BATCH_ROWS = 500_000
BATCH_EXPECTATIONS = 24


@dataclass(frozen=True)
class Validated:
    """Validated rows. ``refused`` names a temporary table of ``row_number``, ``column_name`` and ``reason``.

    ``repeated`` names one of each ``id`` that several rows have, with the number of different ``versions``.
    """

    staged: Staged
    refused: str
    repeated: str
    reasons: Counter[tuple[str | None, str]] = field(default_factory=Counter)
    results: list[Result] = field(default_factory=list)

    @property
    def warnings(self) -> list[str]:
        """The expectations that are not met, and refuse nothing."""
        return [
            f"{own.expectation} is not met" + (f" by {counted(len(own.rows), 'row')}." if own.rows else ".")
            for own in self.results
            if not own.success and not own.expectation.is_critical
        ]

    def drop_findings(self, connection: Connection) -> None:
        for table in (self.refused, self.repeated):
            connection.execute(f"DROP TABLE IF EXISTS {table}")

    def commonest_reasons(self, most: int = 3) -> list[str]:
        return [
            f"{counted(rows, 'row')}{f' ({column})' if column else ''}: {reason}"
            for (column, reason), rows in self.reasons.most_common(most)
        ]


def validate(connection: Connection, staged: Staged, spellings: Spellings) -> Validated:
    validated = Validated(staged, f"{staged.table}_refused", f"{staged.table}_repeated")
    connection.execute(
        f"CREATE TEMP TABLE {validated.refused} (row_number BIGINT, column_name VARCHAR, reason VARCHAR)"
    )
    query = _rows_to_check(connection, staged, validated.repeated, spellings)
    expectations = expectations_for(staged.layout, spellings)
    if staged.why_repeated:
        expectations = [
            replace(own, reason=f"{own.reason}: {staged.why_repeated}")
            if "versions_of_id" in own.kwargs.values()
            else own
            for own in expectations
        ]
    _record(connection, validated, _apply(connection, query, expectations))
    if suite := staged.layout.suite:
        _record(connection, validated, apply_suite(connection, staged, validated.refused, suite, spellings))
    return validated


def _apply(connection: Connection, query: str, expectations: Sequence[Expectation]) -> list[Result]:
    """Clears in SQL the expectations that no row may fail, and has the doubtful rows judged by the others."""
    doubts = ", ".join(f"bool_or({may_fail(own)})" for own in expectations)
    rows, last, has_doubts = connection.execute(
        f"SELECT count(*), coalesce(max(row_number), 0), [{doubts}] FROM ({query})"
    ).fetchall()[0]
    results = [Result(own, True, rows, judged_by="sql") for own in expectations]
    in_doubt = [i for i, has_doubt in enumerate(has_doubts) if has_doubt]
    for first in range(0, len(in_doubt), BATCH_EXPECTATIONS):
        some = {i: expectations[i] for i in in_doubt[first : first + BATCH_EXPECTATIONS]}
        needed = ", ".join(dict.fromkeys(own.kwargs["column"] for own in some.values()))
        doubtful = f"row_number >= ? AND row_number < ? AND ({' OR '.join(map(may_fail, some.values()))})"
        for start in range(1, last + 1, BATCH_ROWS):
            bounds = [start, start + BATCH_ROWS]
            frame = connection.execute(f"SELECT row_number, {needed} FROM ({query}) WHERE {doubtful}", bounds).df()
            if len(frame):
                for i, found in zip(some, evaluate(frame.set_index("row_number"), [*some.values()]), strict=True):
                    results[i] = results[i].joined(found)
    return results


def _record(connection: Connection, validated: Validated, results: Sequence[Result]) -> None:
    first_failure: dict[int, tuple[str | None, str]] = {}
    for result in results:
        if (own := result.expectation).is_critical and not result.success:
            first_failure = dict.fromkeys(result.rows or (), (own.column, own.reason)) | first_failure
    validated.results.extend(results)
    validated.reasons.update(first_failure.values())
    if first_failure:
        connection.append(validated.refused, pd.DataFrame([(row, *why) for row, why in first_failure.items()]))


def _count_versions(connection: Connection, staged: Staged, repeated: str) -> None:
    """Counts each repeated id's versions. A row whose follow-up ends early is one version with a longer one."""
    layout = staged.layout
    content = [slot.name for slot in layout.stored_slots]
    outcomes = ("outcome", "event", "competing", "worst outcome", "other outcome")
    fixed = [slot.name for slot in layout.stored_slots if slot.role not in outcomes]
    faults = ["is_malformed", *(f"{s.name}_fault" for s in layout.slots if s.has_faults and s.role != "suite")]
    is_outlived = (
        "event = 0 AND outcome < max(outcome) OVER (PARTITION BY id)" if layout.main_outcome.event else "false"
    )
    connection.execute(
        f"""
        CREATE TEMP TABLE {repeated} AS
        SELECT id, greatest(
            count(DISTINCT row({", ".join(fixed + faults)})),
            count(DISTINCT row({", ".join(content)})) FILTER (is_outlived IS NOT TRUE)
        ) AS versions
        FROM (
            SELECT *, {is_outlived} AS is_outlived FROM {staged.included}
            WHERE id IN (SELECT id FROM {staged.table} GROUP BY id HAVING count(*) > 1)
        )
        GROUP BY id
        """
    )


def _rows_to_check(connection: Connection, staged: Staged, repeated: str, spellings: Spellings) -> str:
    """A query for the rows, with the columns that depend on several cells or on other rows."""
    layout = staged.layout
    columns, join = ["staged.*"], ""
    if layout.id:
        _count_versions(connection, staged, repeated)
        columns.append("coalesce(versions, 1) AS versions_of_id")
        join = f"LEFT JOIN {repeated} USING (id)"
    if layout.decided_at:
        columns.append("decided_at IS NOT NULL OR decided_at_fault IS NOT NULL AS decided_at_is_given")
    if layout.known:
        columns.append(f"{' + '.join(layout.propensities_sql)} AS propensity_total")
    if layout.known and layout.decision:
        cases = " ".join(
            f"WHEN {literal(spellings.of(layout.decision, option))} THEN {share}"
            for option, share in zip(layout.known, layout.propensities_sql, strict=True)
        )
        columns.append(f"CASE decision {cases} ELSE 0 END AS propensity_taken")
    return f"SELECT {', '.join(columns)} FROM {staged.included} AS staged {join}"
