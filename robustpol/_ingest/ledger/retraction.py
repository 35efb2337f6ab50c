"""Takes deliveries out, as if they had never come."""

from dataclasses import dataclass

from robustpol._core import Connection, UsageError, suggestion
from robustpol._ingest.ledger.amendments import Cause, Effect
from robustpol._ingest.ledger.delivery_log import Delivery, DeliveryLog
from robustpol._ingest.ledger.entry_tables import ENTRY_TABLES
from robustpol._ingest.ledger.reconciling import reconcile
from robustpol._study import Role

_WHERE_TO_LOOK = "The deliveries view lists each source and run_id."


@dataclass(frozen=True)
class Retraction:
    """What a retraction did. ``deliveries`` is 0 if it was done before. ``others`` of the source still stand.

    ``is_provisional`` says that later deliveries may have held the same rows, which shows when they are read again.
    """

    role: Role
    deliveries: int
    others: int
    effect: Effect
    is_provisional: bool


def retract(
    connection: Connection, cause: Cause, run_id: str | None, is_all: bool, role: Role | None = None
) -> Retraction:
    """Retracts the source's latest delivery, that of one run, or all. Call inside a transaction."""
    name = str(cause.source)
    ledgers = {own: DeliveryLog(connection, own) for own in ENTRY_TABLES if role in (None, own)}
    fitting = [own for own, log in ledgers.items() if name in log.by_name]
    if len(fitting) > 1:
        raise UsageError(
            f"'{name}' is a source of both the history and the cases, so nothing is retracted. Pass --role history "
            "or --role cases."
        )
    if not fitting:
        names = [known for log in ledgers.values() for known in log.by_name]
        of_role = f" of the {role}" if role else ""
        raise UsageError(f"No delivery{of_role} has the source '{name}'.{suggestion(name, names)} {_WHERE_TO_LOOK}")
    log = ledgers[fitting[0]]
    own = [r for r in log if r.source == name or r == log.by_name[name]]
    named = [r for r in own if r.run_id == run_id] if run_id else own if is_all else [log.by_name[name]]
    if not named:
        raise UsageError(f"The run {run_id} did not read '{name}'. {_WHERE_TO_LOOK}")
    return _retract(connection, fitting[0], log, own, _with_versions(log, named, not run_id), cause)


def _with_versions(log: DeliveryLog, named: list[Delivery], with_mends: bool) -> set[Delivery]:
    """The deliveries with those that count as the same: other readings, and the file before a few rows' mend."""
    chosen = set()
    for delivery in named:
        for version in log.versions(delivery):
            chosen.add(version)
            if not (log.is_rereading(version) or (with_mends and version.is_mend)):
                break
    for delivery in log:
        if log.is_rereading(delivery) and log.by_id[delivery.previous_id or 0] in chosen:
            chosen.add(delivery)
    return chosen


def _retract(
    connection: Connection, role: Role, log: DeliveryLog, own: list[Delivery], chosen: set[Delivery], cause: Cause
) -> Retraction:
    fresh = [delivery for delivery in chosen if not delivery.is_retracted]
    others = sum(not (r in chosen or r.is_retracted or log.is_rereading(r)) for r in own)
    if not fresh:
        return Retraction(role, 0, others, Effect(), is_provisional=False)
    update = "UPDATE store.deliveries SET {} WHERE delivery_id IN (SELECT unnest(?::INTEGER[]))"
    connection.execute(update.format("is_retracted = true"), [[delivery.id for delivery in fresh]])
    # Under snapshot, the version that a retracted one displaced stands again.
    now = DeliveryLog(connection, role)
    displaced = [now.in_place_of(now.by_id[delivery.id]) for delivery in fresh if delivery.is_standing]
    connection.execute(update.format("is_gone = false"), [[delivery.id for delivery in displaced if delivery]])
    first = min(delivery.id for delivery in fresh)
    is_provisional = any(r.hides_duplicates and r.id > first and not r.is_retracted for r in now.by_content.values())
    return Retraction(role, len(fresh), others, reconcile(connection, role, cause), is_provisional)
