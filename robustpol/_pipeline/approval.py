"""Promotions and rollbacks by a person."""

from robustpol._assessment import gates
from robustpol._core import RobustpolError, UsageError
from robustpol._pipeline.run import changing
from robustpol._pipeline.safety.alarms import clear_if_sound
from robustpol._storage import Warehouse, registry
from robustpol._study import Study


def promote(study: Study, version: str, reason: str | None, force: bool) -> str:
    """Promoting the live model again ends the hold that a rollback began."""
    with changing(study, "a promotion") as warehouse:
        entry = registry.find_entry(warehouse.connection, f"v{version}" if version.isdigit() else version)
        if entry is None:
            raise UsageError(f"The study has no model '{version}'. `robustpol models` lists them.")
        failed = gates.reasons(entry.gates)
        if entry.has_fault:
            raise RobustpolError(f"Model {entry.version} can never go live. {failed}")
        if failed and not (force and reason):
            raise RobustpolError(
                f"Model {entry.version} failed a gate. {failed}\nTo overrule that, pass --force and --reason."
            )
        reason = reason or "Approved by hand."
        _make_live(study, warehouse, entry, "promotion", f"{reason} (Failed gates overruled.)" if failed else reason)
    return entry.version


def rollback(study: Study, reason: str | None) -> str:
    with changing(study, "a rollback") as warehouse:
        stack, _ = registry.live_history(warehouse.connection)
        entry = registry.find_entry(warehouse.connection, stack[-2]) if len(stack) > 1 else None
        if entry is None:
            raise RobustpolError("No model was live before this one. To choose another, use `robustpol promote`.")
        _make_live(study, warehouse, entry, "rollback", reason or f"Rolled back from {stack[-1]} by hand.")
    return entry.version


def _make_live(study: Study, warehouse: Warehouse, entry: registry.Entry, event: registry.Event, reason: str) -> None:
    # Loading verifies the checksums, so a damaged model never becomes the live one.
    registry.load(warehouse.paths.models, entry)
    registry.record_event(warehouse.connection, entry.version, event, registry.current_user(), reason)
    clear_if_sound(study, warehouse.connection, entry)
