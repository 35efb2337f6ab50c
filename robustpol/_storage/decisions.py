"""Holds the answers for the pending cases aside, and then stores them all at once."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from robustpol._core import Connection, Ints, one, statement, transaction
from robustpol._policy import Answers, Status
from robustpol._storage.rulings import Binding, forbidden_sql

DriftBins = list[tuple[str, int, int, int]]


class Held:
    """The answers of one model in one run. Not a dataclass, so that Prefect does not walk through it.

    ``drift`` is (feature, bin, cases, records).
    """

    def __init__(
        self, connection: Connection, options: Sequence[str], binding: Binding, include_when: str | None, competing: int
    ) -> None:
        self._connection, self._binding, self._options = connection, binding, options
        self._why_excluded = (
            include_when
            and f"this patient is not shown to belong to the study, which is about those for whom {include_when}"
        )
        self._lists = {
            name: [f"{name}_{k}" for k in range(len(options))] for name in ("limits", "propensities", "risks")
        }
        self._lists["competing"] = [f"competing_{k}" for k in range(competing)]
        self.drift: DriftBins = []
        numbers = ", ".join(f"{name} DOUBLE" for names in self._lists.values() for name in names)
        connection.execute(
            "CREATE OR REPLACE TEMP TABLE held (case_id VARCHAR, delivery_id INTEGER, is_valid BOOLEAN, "
            "is_included BOOLEAN, rulings BOOLEAN[], status TINYINT, choice TINYINT, priced_out TINYINT, "
            f"close_options BIGINT, reason VARCHAR, {numbers})"
        )

    def add(self, batch: str, own: pd.DataFrame, answers: Answers) -> None:
        """Holds one batch's answers.

        ``batch`` is SQL for the pending cases, in the order of ``own``. NaN becomes NULL on the way into DuckDB.
        """
        columns: dict[str, Any] = {"status": answers.status, "choice": answers.choice, "priced_out": answers.priced_out}
        columns["close_options"] = _close_options(answers)
        for names, matrix in zip(
            self._lists.values(),
            (answers.limits, answers.propensity, answers.risks, answers.competing_risks),
            strict=True,
        ):
            columns |= dict(zip(names, matrix.T, strict=True))
        # A column of text is slow to hand over, and most batches need none.
        if own["reason"].notna().any():
            columns["reason"] = own["reason"].astype("category")
        self._connection.register("batch", own[["delivery_id", "row_number"]].assign(**columns))
        self._connection.execute(
            "INSERT INTO held BY NAME SELECT cases.* EXCLUDE (row_number), batch.* EXCLUDE (delivery_id, row_number) "
            f"FROM (SELECT case_id, delivery_id, row_number, is_valid, is_included, rulings FROM {batch}) AS cases "
            "POSITIONAL JOIN batch WHERE (cases.delivery_id, cases.row_number) = (batch.delivery_id, batch.row_number)"
        )
        self._connection.unregister("batch")

    def write(self, model_version: str, run_id: str) -> int:
        """A run leaves either all its decisions or none."""
        connection, expected = self._connection, one(self._connection, "SELECT count(*) FROM pending")
        connection.execute("DROP TABLE pending")
        self._explain_invalid()
        lists = {name: ", ".join(names) for name, names in self._lists.items()}
        lists["competing"] = f"if(choice < 0, NULL, [{lists['competing']}])" if lists["competing"] else "NULL::DOUBLE[]"
        answered = statement("statements/answered").format(
            forbidden=forbidden_sql(self._binding, self._options), **lists
        )
        values: dict[str, object] = {"statuses": [status.name for status in Status], "options": list(self._options)}
        values |= {"excluded": self._why_excluded, "version": model_version, "run": run_id}
        scoring_id = one(connection, "SELECT coalesce(max(scoring_id), 0) + 1 FROM store.decisions")
        with transaction(connection):
            written: int = one(
                connection,
                f"INSERT INTO store.decisions BY NAME SELECT *, {scoring_id} AS scoring_id, $version AS model_version, "
                f"$run AS run_id, now() AS scored_at FROM ({answered})",
                values,
            )
            assert written == expected
            connection.execute(
                "INSERT INTO store.decision_counts (run_id, model_version, scored_at, status, decision, cases, "
                "median_limit, clear_cases) SELECT ?, ?, now(), status, decision, count(*), "
                "median(outcome_limit), sum((close_options = 0)::INTEGER) FILTER (decision IS NOT NULL) "
                "FROM store.decisions WHERE scoring_id = ? GROUP BY status, decision",
                [run_id, model_version, scoring_id],
            )
            self._write_drift(model_version, run_id)
            connection.execute(
                "UPDATE store.runs SET cases_scored = ?, scored_bans = ?, "
                "scored_delivery_id = (SELECT max(delivery_id) FROM store.cases) WHERE run_id = ?",
                [written, self._binding.key, run_id],
            )
        connection.execute("DROP TABLE held")
        return written

    def _explain_invalid(self) -> None:
        invalid = f"(SELECT case_id, delivery_id FROM held WHERE is_included AND status = {Status.invalid_input.value})"
        if one(self._connection, f"SELECT count(*) FROM {invalid}"):
            found = statement("statements/invalid_reasons").format(invalid=invalid)
            self._connection.execute(
                f"UPDATE held SET reason = found.reason FROM ({found}) AS found WHERE held.case_id = found.case_id"
            )

    def _write_drift(self, model_version: str, run_id: str) -> None:
        self._connection.register("bins", pd.DataFrame(self.drift, columns=["feature", "bin", "cases", "records"]))
        self._connection.execute(
            "INSERT INTO store.drift_bins (run_id, model_version, scored_at, feature, bin, cases, records) "
            "SELECT ?, ?, now(), feature, bin, sum(cases::BIGINT), max(records) FROM bins GROUP BY feature, bin",
            [run_id, model_version],
        )
        self._connection.unregister("bins")


def _close_options(answers: Answers) -> Ints:
    """One bit for each option, of which there are fewer than 63. −1 where the answer is neither clear nor close."""
    bits = answers.close @ (1 << np.arange(answers.close.shape[1]))
    return np.where(answers.is_clear | (bits > 0), bits, -1)
