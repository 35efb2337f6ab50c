"""Finds the staged rows to refuse."""

from collections import Counter
from dataclasses import dataclass

import pandas as pd

from robustpol._sources.spellings import Spellings
from robustpol._sources.staging import Staged
from robustpol._sql import Connection, literal, one
from robustpol._validation.runner import failing_rows
from robustpol._validation.suites import rules_for

BATCH_ROWS = 500_000


@dataclass(frozen=True)
class Validated:
    """``refused`` names a temporary table of ``row_number``, ``column_name`` and ``reason``."""

    staged: Staged
    refused: str
    reasons: Counter[tuple[str | None, str]]


def validate(connection: Connection, staged: Staged, spellings: Spellings) -> Validated:
    rules = rules_for(staged.layout, spellings)
    refused, conflicts = f"{staged.table}_refused", f"{staged.table}_conflicts"
    connection.execute(f"CREATE TEMP TABLE {refused} (row_number BIGINT, column_name VARCHAR, reason VARCHAR)")
    query = _rows_to_check(connection, staged, conflicts, spellings)
    reasons: Counter[tuple[str | None, str]] = Counter()
    last = one(connection, f"SELECT coalesce(max(row_number), 0) FROM {staged.table}")
    for start in range(1, last + 1, BATCH_ROWS):
        frame = connection.execute(query, [start, start + BATCH_ROWS]).df()
        first_failure: dict[int, tuple[str | None, str]] = {}
        for rule, rows in reversed(list(zip(rules, failing_rows(frame, rules), strict=True))):
            first_failure |= dict.fromkeys(frame["row_number"].iloc[rows].tolist(), (rule.column, rule.reason))
        reasons.update(first_failure.values())
        if first_failure:
            connection.append(refused, pd.DataFrame([(row, *why) for row, why in first_failure.items()]))
    connection.execute(f"DROP TABLE IF EXISTS {conflicts}")
    return Validated(staged, refused, reasons)


def _rows_to_check(connection: Connection, staged: Staged, conflicts: str, spellings: Spellings) -> str:
    """A query for a range of rows, with the columns that depend on several cells or on other rows."""
    layout = staged.layout
    columns, join = ["staged.*"], ""
    if layout.id:
        content = ", ".join(slot.name for slot in layout.slots)
        connection.execute(
            f"""
            CREATE TEMP TABLE {conflicts} AS
            SELECT id, count(DISTINCT row({content})) AS versions
            FROM {staged.table}
            WHERE id IN (SELECT id FROM {staged.table} GROUP BY id HAVING count(*) > 1)
            GROUP BY id
            """
        )
        columns.append("coalesce(versions, 1) AS versions_of_id")
        join = f"LEFT JOIN {conflicts} USING (id)"
    if layout.known:
        columns.append(f"{' + '.join(layout.propensities_sql)} AS propensity_total")
    if layout.known and layout.decision:
        cases = " ".join(
            f"WHEN {literal(spellings.of(layout.decision, option))} THEN {share}"
            for option, share in zip(layout.known, layout.propensities_sql, strict=True)
        )
        columns.append(f"CASE decision {cases} ELSE 0 END AS propensity_taken")
    return f"SELECT {', '.join(columns)} FROM {staged.table} AS staged {join} WHERE row_number >= ? AND row_number < ?"
