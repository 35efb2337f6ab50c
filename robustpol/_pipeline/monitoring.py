"""Monitor: measure coverage when the history has changed, and act on the alarms."""

from robustpol._core import one, statement, transaction
from robustpol._ingest import last_history_change
from robustpol._pipeline.progress import announce
from robustpol._pipeline.run import Run
from robustpol._pipeline.safety.alarms import suspend_for_alarms
from robustpol._policy import KINDS
from robustpol._storage import current_layout, ending_codes, landmark, load_layouts, reviewed_until, ripeness

_COLUMNS = (
    *("model_version", "group_value", "alpha", "effective_records", "recommendation"),
    *("outcome_limit", "propensity", "is_followed", "sign", "horizon", "outcome", "event", "is_worst"),
    *("outcome_delivery_id", "is_reviewed", "is_suspended"),
)


def monitor(run: Run) -> None:
    _measure(run)
    run.summary.raised_alarm = suspend_for_alarms(run.study, run.connection) and run.summary.is_coverage_new


def _measure(run: Run) -> None:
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
    start = landmark(connection, layout)
    counts = f"{ripeness(connection, layout).is_ripe} AND {start.is_reached}"
    query = statement("statements/returned_cases").format(
        is_ripe=counts, arrival=arrival, option=start.option, ending=ending_codes(layout).get("event", "NULL")
    )
    connection.execute(query, {"layouts": comparable, "reviewed": reviewed_until(connection)})
    if one(connection, "SELECT count(*) FROM returned"):
        from robustpol._assessment import measure_coverage
        from robustpol._storage import read_rows

        announce("Comparing returned outcomes with their limits")
        returned = read_rows(connection, layout, _COLUMNS, "returned ORDER BY arrival")
        rows = measure_coverage(KINDS[layout.main_outcome.outcome_kind].judge(returned.own), returned.features)
    connection.execute("DROP TABLE returned")
    with transaction(connection):
        connection.execute("INSERT INTO store.monitorings (history_delivery_id) VALUES (?)", [state])
        # Each model's own figures are shown as last measured, and the earlier ones would add up quadratically.
        connection.execute("DELETE FROM store.coverage WHERE model_version IS NOT NULL")
        if rows:
            columns = {name: [getattr(row, name) for row in rows] for name in vars(rows[0])}
            connection.execute(
                "INSERT INTO store.coverage BY NAME SELECT $state AS history_delivery_id, $run AS run_id, now() AS "
                f"measured_at, {', '.join(f'unnest(${name}) AS {name}' for name in columns)}",
                {"state": state, "run": run.id, **columns},
            )
    run.summary.is_coverage_new = bool(rows)
