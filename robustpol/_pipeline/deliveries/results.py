"""Keeps each delivery's results by expectation, also those of a delivery that is refused."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from robustpol._core import Connection
from robustpol._ingest import Arrival
from robustpol._study import Role

if TYPE_CHECKING:
    from robustpol._ingest import Result


def store_results(
    connection: Connection, run_id: str, role: Role, arrival: Arrival, results: Sequence["Result"], is_refused: bool
) -> None:
    """Records a delivery's results, in place of those of earlier attempts that stored nothing."""
    import pandas as pd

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
