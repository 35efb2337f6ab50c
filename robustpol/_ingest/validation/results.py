"""What each expectation found in a delivery, and the record of that in the warehouse."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import pandas as pd

from robustpol._core import Connection
from robustpol._ingest.ledger.arrivals import Arrival
from robustpol._ingest.validation.suites import Expectation
from robustpol._study import Role


@dataclass(frozen=True)
class Result:
    """An expectation's result, without any cell.

    ``rows`` are the numbers of the rows that fail it, and None if it is about a whole column or table. With ``mostly``
    it may succeed all the same. ``error`` says why it could not be applied.
    """

    expectation: Expectation
    success: bool
    rows_checked: int
    rows: Sequence[int] | None = ()
    judged_by: Literal["sql", "great expectations"] = "great expectations"
    error: str | None = None

    def joined(self, batch: "Result") -> "Result":
        """This result for a whole delivery, with what was found in a further batch of its doubtful rows."""
        rows, error = [*(self.rows or ()), *(batch.rows or ())], self.error or batch.error
        return Result(self.expectation, self.success and batch.success, self.rows_checked, rows, error=error)

    @property
    def refusal(self) -> str | None:
        """Why the result refuses its whole delivery, if it does."""
        if self.error or self.success or self.rows or not self.expectation.is_critical:
            return self.error
        return f"as a whole it fails {self.expectation}. Check the extract, or the suite."


def store_results(
    connection: Connection, run_id: str, role: Role, arrival: Arrival, results: Sequence[Result], is_refused: bool
) -> None:
    """Records a delivery's results, in place of those of earlier attempts that stored nothing."""
    delivery = {"role": role, "source": arrival.source, "content_hash": arrival.content_hash}
    connection.execute(
        "DELETE FROM store.expectation_results "
        "WHERE delivery_id IS NULL AND role = $role AND source = $source AND content_hash = $content_hash",
        delivery,
    )
    rows = [
        {
            "position": position,
            "suite": result.expectation.suite,
            "expectation": result.expectation.type,
            "column_name": result.expectation.column,
            "reason": result.expectation.reason,
            "is_critical": result.expectation.is_critical,
            "rows_checked": result.rows_checked,
            "rows_failed": None if result.rows is None else len(result.rows),
            "success": result.success,
            "judged_by": result.judged_by,
        }
        for position, result in enumerate(results, start=1)
    ]
    frame = pd.DataFrame(rows).assign(run_id=run_id, is_refused=is_refused, **delivery)
    connection.register("found", frame)
    connection.execute("INSERT INTO store.expectation_results BY NAME FROM found")
    connection.unregister("found")


def link_results(connection: Connection, run_id: str, role: Role) -> None:
    """Gives a run's results the ids of their deliveries. Call in the transaction that stores those."""
    connection.execute(
        """
        UPDATE store.expectation_results AS results
        SET delivery_id = (
            SELECT max(delivery_id) FROM store.deliveries
            WHERE source = results.source AND content_hash = results.content_hash AND run_id = results.run_id
        )
        WHERE run_id = ? AND role = ? AND delivery_id IS NULL AND NOT is_refused
        """,
        [run_id, role],
    )
