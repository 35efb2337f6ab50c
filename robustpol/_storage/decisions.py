"""Hands out the cases that await a decision, and stores the answers."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from robustpol._base.arrays import Ints
from robustpol._scoring.model import Answers, Status
from robustpol._storage.frames import Rows, allowed_columns, read_rows
from robustpol._storage.layouts import load_layouts
from robustpol._storage.rulings import Binding, forbidden_sql, is_included_sql, rulings_sql
from robustpol._study.layout import Layout
from robustpol._system.sql import Connection, one, statement, transaction

BATCH_CELLS = 2_000_000


class Pending:
    """The cases that are new or changed since the given delivery, and those that a new rule binds.

    ``layout`` is that of the cases as the model takes them.
    """

    def __init__(self, connection: Connection, layout: Layout, binding: Binding, after: int) -> None:
        self._connection, self._layout, self._binding = connection, layout, binding
        stored, is_new = load_layouts(connection, "cases"), binding.is_new(connection)
        conditions = {
            "is_included": is_included_sql(stored, layout.include_when),
            "rulings": rulings_sql(stored, layout.bans),
        }
        values = {"after": 0 if is_new else after, "signature": layout.signature}
        connection.execute(statement("statements/pending_cases").format(**conditions), values)
        rows = one(connection, "SELECT count(*) FROM pending")
        options = list(binding.options) if is_new and after else []
        values = {"after": after, "options": options, "knows_the_rules": not any(binding.newer)}
        connection.execute(statement("statements/newly_bound_cases"), values)
        if is_new:
            connection.execute(
                "DELETE FROM pending WHERE delivery_id <= ? AND case_id NOT IN (FROM newly_bound)", [after]
            )
        if one(connection, "SELECT count(origin) FROM store.cases WHERE delivery_id > ?", [after]):
            connection.execute(statement("statements/keep_decisions"), {"after": after})
        connection.execute("DROP TABLE newly_bound")
        connection.execute("CREATE OR REPLACE TEMP TABLE answered AS FROM store.decisions LIMIT 0")
        size = BATCH_CELLS // max(len(layout.slots), 16)
        self.batches = [f"pending WHERE rowid >= {start} AND rowid < {start + size}" for start in range(0, rows, size)]

    @property
    def _why_excluded(self) -> str | None:
        condition = self._layout.include_when
        return (
            condition and f"this patient is not shown to belong to the study, which is about those for whom {condition}"
        )

    def read(self, batch: str) -> Rows:
        own = ["delivery_id", "row_number", "is_valid AND is_included AS is_valid"]
        return read_rows(self._connection, self._layout, [*own, *allowed_columns(len(self._layout.bans))], batch)

    def hold(self, batch: str, own: pd.DataFrame, answers: Answers, options: Sequence[str]) -> None:
        """Keep a batch's answers aside until ``write_answers``. NaN becomes NULL on the way into DuckDB."""
        limits = {f"limit_{k}": column for k, column in enumerate(answers.limits.T)}
        propensities = {f"propensity_{k}": column for k, column in enumerate(answers.propensity.T)}
        columns = {"status": answers.status, "choice": answers.choice, "outcome_limit": answers.chosen_limit}
        columns |= {"close_options": _close_options(answers), "priced_out": answers.priced_out}
        # A column of text is slow to hand over, and most batches need none.
        reason = "reason::VARCHAR" if own["reason"].notna().any() else "NULL"
        columns |= {} if reason == "NULL" else {"reason": own["reason"].to_numpy()}
        risks = {} if np.isnan(answers.risks).all() else {f"risk_{k}": c for k, c in enumerate(answers.risks.T)}
        with_risks = f", [{', '.join(risks)}] AS option_risks, option_risks[choice + 1] AS risk" if risks else ""
        self._connection.register(
            "batch", own[["delivery_id", "row_number"]].assign(**columns, **limits, **propensities, **risks)
        )
        self._connection.execute(
            f"""
            INSERT INTO answered BY NAME
            SELECT
                case_id,
                delivery_id,
                if(is_included, list_extract($statuses, status + 1), 'excluded') AS status,
                list_extract($options, choice + 1) AS decision,
                list_extract($options, priced_out + 1) AS priced_out,
                if(is_included, {reason}, $excluded) AS reason,
                outcome_limit,
                nullif(close_options, -1) AS close_options,
                [{", ".join(limits)}] AS option_limits,
                [{", ".join(propensities)}] AS propensities
                {with_risks}
                {forbidden_sql(self._binding, options)}
            FROM batch
            JOIN (SELECT case_id, delivery_id, row_number, is_valid, is_included, rulings FROM {batch})
                USING (delivery_id, row_number)
            """,
            {"statuses": [status.name for status in Status], "options": list(options), "excluded": self._why_excluded},
        )
        self._connection.unregister("batch")


def _close_options(answers: Answers) -> Ints:
    """One bit for each option, of which there are fewer than 63. −1 where the answer is neither clear nor close."""
    bits = answers.close @ (1 << np.arange(answers.close.shape[1]))
    return np.where(answers.is_clear | (bits > 0), bits, -1)


def write_answers(
    connection: Connection, model_version: str, run_id: str, drift: list[tuple[str, int, int, int]], bans: str | None
) -> int:
    """Store all the held answers at once, so that a run leaves either all its decisions or none."""
    expected = one(connection, "SELECT count(*) FROM pending")
    connection.execute("DROP TABLE pending")
    invalid = "(SELECT case_id, delivery_id FROM answered WHERE status = 'invalid_input')"
    if one(connection, f"SELECT count(*) FROM {invalid}"):
        found = statement("statements/invalid_reasons").format(invalid=invalid)
        connection.execute(
            f"UPDATE answered SET reason = found.reason FROM ({found}) AS found WHERE answered.case_id = found.case_id"
        )
    with transaction(connection):
        written: int = one(
            connection,
            """
            INSERT INTO store.decisions BY NAME
            SELECT * REPLACE (
                (SELECT coalesce(max(scoring_id), 0) + 1 FROM store.decisions) AS scoring_id,
                ? AS model_version,
                ? AS run_id,
                now() AS scored_at
            )
            FROM answered
            """,
            [model_version, run_id],
        )
        assert written == expected
        connection.execute(
            "INSERT INTO store.decision_counts SELECT ?, ?, now(), status, decision, count(*), median(outcome_limit), "
            "sum((close_options = 0)::INTEGER) FILTER (decision IS NOT NULL) FROM answered GROUP BY status, decision",
            [run_id, model_version],
        )
        connection.register("bins", pd.DataFrame(drift, columns=["feature", "bin", "cases", "records"]))
        connection.execute(
            "INSERT INTO store.drift_bins SELECT ?, ?, now(), feature, bin, sum(cases::BIGINT), max(records) FROM bins "
            "GROUP BY feature, bin",
            [run_id, model_version],
        )
        connection.unregister("bins")
        connection.execute(
            "UPDATE store.runs SET cases_scored = ?, scored_delivery_id = (SELECT max(delivery_id) FROM store.cases), "
            "scored_bans = ? WHERE run_id = ?",
            [written, bans, run_id],
        )
    connection.execute("DROP TABLE answered")
    return written
