"""Keeps each delivery's results by expectation, also those of a delivery that is refused."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from robustpol._core import Connection
from robustpol._ingest import Arrival, Bundle
from robustpol._study import Role

if TYPE_CHECKING:
    from robustpol._ingest import Result


def store_results(
    connection: Connection, run_id: str, role: Role, arrival: Arrival, results: Sequence["Result"], is_refused: bool
) -> None:
    """Records a delivery's results, in place of those of earlier attempts that stored nothing."""
    import pandas as pd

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
    files = arrival.files if isinstance(arrival, Bundle) else [arrival]
    sources = pd.DataFrame([(file.source, file.content_hash) for file in files], columns=["source", "content_hash"])
    frame = sources.merge(pd.DataFrame(rows), how="cross").assign(run_id=run_id, role=role, is_refused=is_refused)
    if isinstance(arrival, Bundle):
        frame["rows_checked"] = pd.Series(arrival.included).repeat(len(rows)).to_numpy()
    connection.register("found", frame)
    connection.execute(
        "DELETE FROM store.expectation_results AS old USING found "
        "WHERE delivery_id IS NULL AND (old.role, old.source, old.content_hash) "
        "= (found.role, found.source, found.content_hash)"
    )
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
