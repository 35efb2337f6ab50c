"""Retractions and erasures by a person. Each can be run again, and then finishes what a kill cut short."""

from robustpol._core import UsageError, transaction
from robustpol._ingest import Cause, Erasure, Meaning, Retraction, erasure, retraction
from robustpol._pipeline.run import changing
from robustpol._storage import current_user
from robustpol._study import Role, Study


def retract(
    study: Study,
    source: str,
    reason: str,
    run_id: str | None,
    is_all: bool,
    role: Role | None = None,
    is_dry_run: bool = False,
) -> Retraction:
    if run_id and is_all:
        raise UsageError("Pass --run or --all, not both.")
    cause = Cause("retraction", current_user(), given(reason), source)
    with changing(study, "a retraction", is_dry_run) as warehouse, transaction(warehouse.connection, is_dry_run):
        return retraction.retract(warehouse.connection, cause, run_id, is_all, role)


def erase(study: Study, ids: list[str], reason: str, meaning: Meaning | None) -> Erasure:
    cause = Cause("erasure", current_user(), given(reason))
    with changing(study, "an erasure") as warehouse:
        return erasure.erase(warehouse.connection, study, ids, meaning, cause)


def given(reason: str) -> str:
    if not reason.strip():
        raise UsageError("The reason is empty. Say why with --reason, for the audit trail.")
    return reason
