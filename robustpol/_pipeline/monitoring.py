"""Monitor: measure coverage when the history has changed, and raise the alarms."""

from dataclasses import astuple

from robustpol._kinds import KINDS
from robustpol._ledger.amendments import last_history_change
from robustpol._pipeline.progress import announce
from robustpol._pipeline.run import Run
from robustpol._storage.layouts import current_layout, load_layouts
from robustpol._storage.monitoring import active_alarms
from robustpol._storage.notices import queue_notice
from robustpol._storage.ripeness import ripeness
from robustpol._system.sql import one, statement, transaction

_COLUMNS = (
    *("model_version", "group_value", "alpha", "effective_records", "recommendation"),
    *("outcome_limit", "propensity", "is_followed", "sign", "horizon", "outcome", "event", "is_worst"),
)


def monitor(run: Run) -> None:
    connection = run.connection
    if (layout_id := current_layout(connection, "history")) is None:
        return
    state = last_history_change(connection, layout_id)
    if one(connection, "SELECT count(*) FROM store.monitorings WHERE history_delivery_id = ?", [state]):
        return
    layouts, rows = load_layouts(connection, "history"), []
    layout = layouts[layout_id]
    comparable = [number for number, earlier in layouts.items() if earlier.question == layout.question]
    # Bad news travels faster, so where outcomes take time the patients are taken in the order of their decisions.
    arrival = "outcome_delivery_id" if layout.outcome_after_days is None else "records.decided_at"
    query = statement("statements/returned_cases").format(is_ripe=ripeness(connection, layout).is_ripe, arrival=arrival)
    connection.execute(query, {"layouts": comparable})
    if one(connection, "SELECT count(*) FROM returned"):
        from robustpol._monitoring.coverage import measure_coverage
        from robustpol._storage.frames import read_rows

        announce("Comparing returned outcomes with their limits")
        returned = read_rows(connection, layout, _COLUMNS, "returned ORDER BY arrival")
        rows = measure_coverage(KINDS[layout.main_outcome.outcome_kind].judge(returned.own), returned.features)
    connection.execute("DROP TABLE returned")
    with transaction(connection):
        connection.execute("INSERT INTO store.monitorings VALUES (?)", [state])
        # Each model's own figures are shown as last measured, and the earlier ones would add up quadratically.
        connection.execute("DELETE FROM store.coverage WHERE model_version IS NOT NULL")
        if rows:
            columns = map(list, zip(*map(astuple, rows), strict=True))
            insert = f"INSERT INTO store.coverage SELECT ?, ?, now(){', unnest(?)' * 10}"
            connection.execute(insert, [state, run.id, *columns])
        for key, message in active_alarms(connection).items():
            queue_notice(connection, key, run.id, "alarm", message)
    run.summary.is_coverage_new = bool(rows)
