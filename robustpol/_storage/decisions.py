"""Hands out the cases that await a decision, and stores the answers."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from robustpol._arrays import Ints
from robustpol._scoring.model import Answers, Status
from robustpol._sql import Connection, one, statement, transaction
from robustpol._storage.frames import Rows, read_rows
from robustpol._study.layout import Layout

BATCH_CELLS = 2_000_000


class Pending:
    """The cases that are new or changed since the given delivery, for a model with this layout."""

    def __init__(self, connection: Connection, layout: Layout, after: int) -> None:
        self._connection, self._layout = connection, layout
        connection.execute(statement("statements/pending_cases"), {"after": after, "signature": layout.signature})
        rows = one(connection, "SELECT count(*) FROM pending")
        if one(connection, "SELECT count(origin) FROM store.cases WHERE delivery_id > ?", [after]):
            connection.execute(statement("statements/keep_decisions"), {"after": after})
        connection.execute("CREATE OR REPLACE TEMP TABLE answered AS FROM store.decisions LIMIT 0")
        size = BATCH_CELLS // max(len(layout.slots), 16)
        self.batches = [f"pending WHERE rowid >= {start} AND rowid < {start + size}" for start in range(0, rows, size)]

    def read(self, batch: str) -> Rows:
        return read_rows(self._connection, self._layout, ["delivery_id", "row_number", "is_valid"], batch)

    def hold(self, batch: str, own: pd.DataFrame, answers: Answers, options: Sequence[str]) -> None:
        """Keep a batch's answers aside until ``write_answers``. NaN becomes NULL on the way into DuckDB."""
        limits = {f"limit_{k}": column for k, column in enumerate(answers.limits.T)}
        propensities = {f"propensity_{k}": column for k, column in enumerate(answers.propensity.T)}
        columns = {"status": answers.status, "choice": answers.choice, "outcome_limit": answers.chosen_limit}
        columns["close_options"] = _close_options(answers)
        risks = {} if np.isnan(answers.risks).all() else {f"risk_{k}": c for k, c in enumerate(answers.risks.T)}
        with_risks = f", [{', '.join(risks)}] AS option_risks, option_risks[choice + 1] AS risk" if risks else ""
        self._connection.register("batch", own.assign(**columns, **limits, **propensities, **risks))
        self._connection.execute(
            f"""
            INSERT INTO answered BY NAME
            SELECT
                case_id,
                delivery_id,
                list_extract($statuses, status + 1) AS status,
                list_extract($options, choice + 1) AS decision,
                outcome_limit,
                nullif(close_options, -1) AS close_options,
                [{", ".join(limits)}] AS option_limits,
                [{", ".join(propensities)}] AS propensities
                {with_risks}
            FROM batch
            JOIN (SELECT case_id, delivery_id, row_number FROM {batch}) USING (delivery_id, row_number)
            """,
            {"statuses": [status.name for status in Status], "options": list(options)},
        )
        self._connection.unregister("batch")


def _close_options(answers: Answers) -> Ints:
    """One bit for each option, of which there are fewer than 63. −1 where the answer is neither clear nor close."""
    bits = answers.close @ (1 << np.arange(answers.close.shape[1]))
    return np.where(answers.is_clear | (bits > 0), bits, -1)


def write_answers(
    connection: Connection, model_version: str, run_id: str, drift: list[tuple[str, int, int, int]]
) -> int:
    """Store all the held answers at once, so that a run leaves either all its decisions or none."""
    expected = one(connection, "SELECT count(*) FROM pending")
    connection.execute("DROP TABLE pending")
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
            "UPDATE store.runs SET cases_scored = ?, scored_delivery_id = (SELECT max(delivery_id) FROM store.cases) "
            "WHERE run_id = ?",
            [written, run_id],
        )
    connection.execute("DROP TABLE answered")
    return written
