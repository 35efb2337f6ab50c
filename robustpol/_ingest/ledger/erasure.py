"""Works out whom the given ids mean, has them deleted, and puts that on record."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

from robustpol._core import Connection, UsageError, header_key, one, statement, transaction
from robustpol._ingest.ledger.amendments import Cause, Effect, history_size, record_amendment
from robustpol._ingest.ledger.delivery_log import Delivery
from robustpol._ingest.ledger.entry_tables import ENTRY_TABLES
from robustpol._storage import (
    People,
    encounters_of,
    erased_among,
    forget,
    load_layout,
    pipeline_actor,
    stored_ids,
    without,
)
from robustpol._study import Study

if TYPE_CHECKING:
    from robustpol._ingest.staging.stage import Staged

# A record and a case with one id are the same encounter.
Meaning = Literal["record", "patient"]

_UNLINKED = """
    SELECT count(*) FROM store.current_decisions
    ANTI JOIN (FROM store.cases WHERE patient_id IS NOT NULL) USING (case_id)
    WHERE is_decided IS NOT TRUE
"""


@dataclass(frozen=True)
class Erasure:
    """How many were erased. All three are 0 if the ids were erased before.

    Where a patient's cases are known only by a column of patients, ``unlinked`` counts the open ones that lack it.
    """

    patients: int
    records: int
    cases: int
    unlinked: int | None = None


def erase(connection: Connection, study: Study, ids: list[str], meaning: Meaning | None, cause: Cause) -> Erasure:
    """Erases all the ids, or none. No message quotes one, since it may end up in a log."""
    people = _meant(connection, study, ids := [text.strip() for text in ids], meaning)
    with transaction(connection):
        done = _erase(connection, people, replace(cause, reason=without(cause.reason, ids)))
    if not (done.patients and study.cases) or _names_cases_by_patient(study):
        return done
    return replace(done, unlinked=one(connection, _UNLINKED))


def erase_unmasked(connection: Connection, staged: "Staged", first_read: Delivery) -> None:
    """Erases the stored rows that turn out to be an erased patient's, now that their source is read with its patients.

    Call inside a transaction.
    """
    layout, then = staged.layout, load_layout(connection, first_read.layout_id)
    # Only the same reading gives the rows the same numbers.
    if not (staged.erased_rows and layout.id) or then.patient or (then.id, then.reading) != (layout.id, layout.reading):
        return
    query = statement("statements/unmasked_ids").format(entries=ENTRY_TABLES[layout.role].entries, staged=staged.table)
    if ids := one(connection, query, [first_read.content_hash, staged.erased_rows]):
        cause = Cause("erasure", pipeline_actor(), "The rows are those of a patient who was erased.")
        _erase(connection, People(records=ids) if layout.role == "history" else People(cases=ids), cause)


def _erase(connection: Connection, people: People, cause: Cause) -> Erasure:
    done = Erasure(
        len(_patients(connection, list(people.patients))),
        len(stored_ids(connection, "records", "record_id", people.records)),
        len(stored_ids(connection, "cases", "case_id", people.cases)),
    )
    size = history_size(connection)
    cause = replace(cause, reason=without(cause.reason, forget(connection, people)))
    if done.records or done.patients:
        record_amendment(connection, "history", cause, Effect(done.records, 0, size - history_size(connection)))
    if done.cases:
        record_amendment(connection, "cases", cause, Effect(done.cases))
    return done


def _names_cases_by_patient(study: Study) -> bool:
    """Whether a case's id is its patient's."""
    return bool(study.cases and header_key(study.cases.id) == header_key(study.history.patient or ""))


def _meant(connection: Connection, study: Study, ids: list[str], meaning: Meaning | None) -> People:
    patients = set() if meaning == "record" else _patients(connection, ids)
    theirs, records, cases = encounters_of(connection, patients), set(), set()
    if meaning != "patient":
        records = stored_ids(connection, "records", "record_id", ids)
        cases = stored_ids(connection, "cases", "case_id", ids)
    _check(connection, ids, patients | records | cases, ambiguous=(patients & records) - theirs)
    if _names_cases_by_patient(study):
        return People(patients | cases, records | theirs, patients | cases)
    encounters = records | theirs | (cases - patients)
    return People(patients, encounters, encounters | cases)


def _patients(connection: Connection, ids: list[str]) -> set[str]:
    return stored_ids(connection, "records", "patient_id", ids) | stored_ids(connection, "cases", "patient_id", ids)


def _check(connection: Connection, ids: list[str], found: set[str], ambiguous: set[str]) -> None:
    known = found | erased_among(connection, ids, "record", "case", "patient").keys()
    for position, text in enumerate(ids, start=1):
        which = "The id" if len(ids) == 1 else f"Id number {position}"
        if text in ambiguous:
            raise UsageError(
                f"{which} is that of a patient, and also that of someone else's record, so nothing is erased. "
                "Pass --as patient or --as record."
            )
        if text not in known:
            raise UsageError(
                f"{which} is not in the warehouse, so nothing is erased. Ids are text, so leading zeros and letter "
                "case count."
            )
