"""Deletes records, cases and patients from the tables. The files are purged afterwards."""

import re
from dataclasses import dataclass, replace
from typing import Literal

from robustpol._core import Connection, UsageError, header_key, one, transaction
from robustpol._ingest.ledger.amendments import Cause, Effect, history_size, record_amendment
from robustpol._ingest.ledger.erased import ERASED, Subject, is_erased, remember_erased
from robustpol._study import Study

# A record and a case with one id are the same encounter.
Meaning = Literal["record", "patient"]

_GIVEN = "(SELECT unnest($1::VARCHAR[]))"
# A record that was corrected from one patient to another is the later one's.
_OWNERS = (
    "(SELECT record_id, arg_max(patient_id, (kind IS NULL, delivery_id)) AS patient_id FROM store.records "
    "GROUP BY record_id)"
)


@dataclass(frozen=True)
class Erasure:
    """How many were erased. All three are 0 if the ids were erased before."""

    patients: int
    records: int
    cases: int


def erase(connection: Connection, study: Study, ids: list[str], meaning: Meaning | None, cause: Cause) -> Erasure:
    """Erases all the ids, or none. No message quotes one, since it may end up in a log."""
    ids = [text.strip() for text in ids]
    tables = () if meaning == "record" else ("store.records", "store.cases")
    patients = {name for table in tables for name in _found(connection, table, "patient_id", ids)}
    owned = f"{_OWNERS} WHERE patient_id IN {_GIVEN}"
    theirs = {name for (name,) in connection.execute(f"SELECT record_id FROM {owned}", [list(patients)]).fetchall()}
    open_cases = f"SELECT DISTINCT case_id FROM store.cases WHERE patient_id IN {_GIVEN}"
    theirs |= {name for (name,) in connection.execute(open_cases, [list(patients)]).fetchall()}
    records, cases = set(), set()
    if meaning != "patient":
        records = _found(connection, "store.records", "record_id", ids)
        cases = _found(connection, "store.cases", "case_id", ids)
    _check(connection, ids, patients | records | cases, ambiguous=(patients & records) - theirs)

    encounters = records | theirs | (cases - patients)
    is_by_patient = study.cases and header_key(study.cases.id) == header_key(study.history.patient or "")
    subjects: dict[Subject, list[str]] = {"patient": list(patients), "record": list(encounters)}
    subjects["case"] = list(patients if is_by_patient else encounters | cases)
    if is_by_patient:
        subjects["patient"] = subjects["case"] = list(patients | cases)
        subjects["record"] = list(records | theirs)
    with transaction(connection):
        size, done = history_size(connection), Erasure(len(patients), *_delete(connection, subjects))
        every_id = [text for some in (ids, *subjects.values()) for text in some]
        _scrub_reasons(connection, every_id)
        cause = replace(cause, reason=_without(cause.reason, every_id))
        if done.records or done.patients:
            record_amendment(connection, "history", cause, Effect(done.records, 0, size - history_size(connection)))
        if done.cases:
            record_amendment(connection, "cases", cause, Effect(done.cases))
    return done


def _found(connection: Connection, table: str, column: str, ids: list[str]) -> set[str]:
    query = f"SELECT DISTINCT {column} FROM {table} WHERE {column} IN {_GIVEN}"
    return {name for (name,) in connection.execute(query, [ids]).fetchall()}


def _check(connection: Connection, ids: list[str], found: set[str], ambiguous: set[str]) -> None:
    was_erased = is_erased(connection, {"record": "$1", "case": "$1", "patient": "$1"})
    for position, text in enumerate(ids, start=1):
        which = "The id" if len(ids) == 1 else f"Id number {position}"
        if text in ambiguous:
            raise UsageError(
                f"{which} is that of a patient, and also that of someone else's record, so nothing is erased. "
                "Pass --as patient or --as record."
            )
        if text not in found and not (was_erased and one(connection, f"SELECT {was_erased}", [text])):
            raise UsageError(
                f"{which} is not in the warehouse, so nothing is erased. Ids are text, so leading zeros and letter "
                "case count."
            )


def _delete(connection: Connection, subjects: dict[Subject, list[str]]) -> tuple[int, int]:
    records, cases = subjects["record"], subjects["case"]
    counts = (
        len(_found(connection, "store.records", "record_id", records)),
        len(_found(connection, "store.cases", "case_id", cases)),
    )
    connection.execute(
        "DELETE FROM store.records WHERE coalesce(origin, (delivery_id::BIGINT << 32) + row_number) IN (SELECT row_key "
        f"FROM store.record_entries WHERE id IN {_GIVEN} OR patient_id IN (SELECT unnest($2::VARCHAR[])))",
        [records, subjects["patient"]],
    )
    for table in ("cases", "decisions", "withdrawn_decisions", "case_reviews", "unread_cases", "lots"):
        connection.execute(f"DELETE FROM store.{table} WHERE case_id IN {_GIVEN}", [cases])
    for role, ids in (("history", records), ("cases", cases)):
        # The rows stay, without their id, so that each delivery's counts still add up.
        connection.execute(
            f"UPDATE store.quarantine SET id = NULL, column_name = NULL, reason = $3 WHERE id IN {_GIVEN} AND "
            "delivery_id IN (SELECT delivery_id FROM store.deliveries JOIN store.layouts USING (layout_id) "
            "WHERE role = $2)",
            [ids, role, ERASED],
        )
    for subject, ids in subjects.items():
        remember_erased(connection, subject, ids)
    _forget_labels(connection)
    return counts


def _forget_labels(connection: Connection) -> None:
    """Deletes the labels that no row has. One that a model's warnings quote stays, so that logs are cleared of it."""
    connection.execute(
        """
        DELETE FROM store.spellings
        WHERE spelling NOT IN (
            SELECT label
            FROM (
                SELECT unnest(list_append(labels, decision)) AS label FROM store.records
                UNION SELECT unnest(labels) FROM store.cases
            )
            WHERE label IS NOT NULL
        )
        AND NOT EXISTS (FROM main.models WHERE contains(array_to_string(warnings, ' '), '''' || spelling || ''''))
        """
    )


def _scrub_reasons(connection: Connection, ids: list[str]) -> None:
    """Takes the ids out of the reasons that people gave, which may name the patient."""
    not_the_pipeline = "actor NOT LIKE 'pipeline,%'"
    tables = {"amendments": "action <> 'snapshot'", "model_events": not_the_pipeline, "suspensions": not_the_pipeline}
    for table, by_people in tables.items():
        for (reason,) in connection.execute(f"SELECT DISTINCT reason FROM store.{table} WHERE {by_people}").fetchall():
            if (scrubbed := _without(reason, ids)) != reason:
                connection.execute(f"UPDATE store.{table} SET reason = ? WHERE reason = ?", [scrubbed, reason])


def _without(text: str, ids: list[str]) -> str:
    """The text without the ids. A short one counts only as a whole word, since it may be part of a date or number."""
    for name in sorted(ids, key=len, reverse=True):
        pattern = re.escape(name) if len(name) > 5 else rf"(?<![^\W_]){re.escape(name)}(?![^\W_])"
        text = re.sub(pattern, "[erased]", text, flags=re.IGNORECASE)
    return text
