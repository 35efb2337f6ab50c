"""Takes deliveries out, as if they had never come."""

from dataclasses import dataclass

from robustpol._core import Connection, UsageError, suggestion
from robustpol._ingest.ledger.amendments import Cause, Effect
from robustpol._ingest.ledger.receipts import Receipt, Receipts
from robustpol._ingest.ledger.reconciling import reconcile
from robustpol._ingest.ledger.shelves import SHELVES
from robustpol._study import Role

_WHERE_TO_LOOK = "The deliveries view lists each source and run_id."


@dataclass(frozen=True)
class Retraction:
    """``deliveries`` is 0 if they were retracted before. ``others`` of the same source still stand.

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
    """The source's latest delivery, that of one run, or all. Call inside a transaction."""
    name = str(cause.source)
    ledgers = {own: Receipts(connection, own) for own in SHELVES if role in (None, own)}
    fitting = [own for own, receipts in ledgers.items() if name in receipts.by_name]
    if len(fitting) > 1:
        raise UsageError(
            f"'{name}' is a source of both the history and the cases, so nothing is retracted. Pass --role history "
            "or --role cases."
        )
    if not fitting:
        names = [known for receipts in ledgers.values() for known in receipts.by_name]
        of_role = f" of the {role}" if role else ""
        raise UsageError(f"No delivery{of_role} has the source '{name}'.{suggestion(name, names)} {_WHERE_TO_LOOK}")
    receipts = ledgers[fitting[0]]
    own = [r for r in receipts if r.source == name or r == receipts.by_name[name]]
    named = [r for r in own if r.run_id == run_id] if run_id else own if is_all else [receipts.by_name[name]]
    if not named:
        raise UsageError(f"The run {run_id} did not read '{name}'. {_WHERE_TO_LOOK}")
    return _retract(connection, fitting[0], receipts, own, _with_kin(receipts, named, not run_id), cause)


def _with_kin(receipts: Receipts, named: list[Receipt], with_mends: bool) -> set[Receipt]:
    """Content that was read again is the same delivery, and so is a file before a few of its rows were mended."""
    chosen = set()
    for receipt in named:
        for version in receipts.versions(receipt):
            chosen.add(version)
            if not (receipts.is_rereading(version) or (with_mends and version.is_mend)):
                break
    for receipt in receipts:
        if receipts.is_rereading(receipt) and receipts.by_id[receipt.previous_id or 0] in chosen:
            chosen.add(receipt)
    return chosen


def _retract(
    connection: Connection, role: Role, receipts: Receipts, own: list[Receipt], chosen: set[Receipt], cause: Cause
) -> Retraction:
    fresh = [receipt for receipt in chosen if not receipt.is_retracted]
    others = sum(not (r in chosen or r.is_retracted or receipts.is_rereading(r)) for r in own)
    if not fresh:
        return Retraction(role, 0, others, Effect(), is_provisional=False)
    update = "UPDATE store.deliveries SET {} WHERE delivery_id IN (SELECT unnest(?::INTEGER[]))"
    connection.execute(update.format("is_retracted = true"), [[receipt.id for receipt in fresh]])
    # Under snapshot, the version that a retracted one displaced stands again.
    now = Receipts(connection, role)
    displaced = [now.in_place_of(now.by_id[receipt.id]) for receipt in fresh if receipt.is_standing]
    connection.execute(update.format("is_gone = false"), [[receipt.id for receipt in displaced if receipt]])
    first = min(receipt.id for receipt in fresh)
    is_provisional = any(r.hides_duplicates and r.id > first and not r.is_retracted for r in now.by_content.values())
    return Retraction(role, len(fresh), others, reconcile(connection, role, cause), is_provisional)
