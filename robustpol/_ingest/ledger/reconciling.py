"""Puts the true version of each id in force, after the deliveries that count have changed."""

from robustpol._core import Connection, statement
from robustpol._ingest.ledger.amendments import Cause, Effect, history_size, next_delivery_id, record_amendment
from robustpol._ingest.ledger.delivery_log import DeliveryLog
from robustpol._ingest.ledger.entry_tables import ENTRY_TABLES
from robustpol._storage import current_layout
from robustpol._study import Role


def reconcile(connection: Connection, role: Role, cause: Cause) -> Effect:
    """Appends the versions now in force, inside the caller's transaction. A retraction always goes on record."""
    table, amendment_id, size = ENTRY_TABLES[role], next_delivery_id(connection), history_size(connection)
    # Records under an older layout are outside the history, and are settled if an edit brings them back.
    first_layout_id = current_layout(connection, role) if role == "history" else 0
    connection.execute(
        statement("statements/find_changes").format(entries=table.entries, events=table.events),
        {"first_layout_id": first_layout_id, "are_cases": role == "cases", **_lineages(DeliveryLog(connection, role))},
    )
    removed, changed = connection.execute("SELECT count(*) FILTER (is_removed), count(*) FROM changes").fetchall()[0]
    if changed and role == "cases":
        connection.execute(
            """
            INSERT INTO store.withdrawn_decisions (case_id, scoring_id, amendment_id)
            SELECT case_id, scoring_id, ?
            FROM store.decisions
            JOIN store.case_entries AS entries USING (case_id, delivery_id)
            JOIN changes USING (id)
            ANTI JOIN store.withdrawn_decisions USING (case_id, scoring_id)
            WHERE is_removed OR entries.row_key <> changes.row_key
            """,
            [amendment_id],
        )
    connection.execute(
        f"INSERT INTO {table.name} BY NAME SELECT {table.noun}_id, layout_id, ? AS delivery_id, "
        f"row_number() OVER () AS row_number, {', '.join(table.content)}, row_key AS origin, "
        f"if(is_removed, 'withdrawn', NULL) AS kind FROM {table.entries} JOIN changes USING (row_key, delivery_id)",
        [amendment_id],
    )
    connection.execute("DROP TABLE changes")
    effect = Effect(removed, changed - removed, max(size - history_size(connection), 0))
    if changed or cause.action == "retraction":
        record_amendment(connection, role, cause, effect)
    return effect


def _lineages(log: DeliveryLog) -> dict[str, list[int]]:
    lineages: dict[str, list[int]] = {"tips": [], "ancestors": [], "speakers": []}
    for tip in log:
        if tip.is_standing and tip.inherits and not log.by_id[tip.previous_id or 0].is_standing:
            speaker = tip
            for ancestor in log.lineage(tip):
                speaker = speaker if ancestor.is_retracted else ancestor
                for column, delivery in zip(lineages.values(), (tip, ancestor, speaker), strict=True):
                    column.append(delivery.id)
    return lineages
