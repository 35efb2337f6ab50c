"""Deletes records, cases and patients from every table that names them. The files are purged afterwards."""

import re
from collections.abc import Collection
from dataclasses import dataclass

from robustpol._core import Connection, identifier, statement
from robustpol._storage.catalogue import tables_with
from robustpol._storage.erasing.digests import ERASED, Subject, erased_among, is_erased, remember_erased
from robustpol._storage.erasing.labels import forget_labels
from robustpol._storage.suspensions import BY_A_PERSON

_GIVEN = "(SELECT unnest($1::VARCHAR[]))"


@dataclass(frozen=True)
class People:
    """The ids to erase."""

    patients: Collection[str] = ()
    records: Collection[str] = ()
    cases: Collection[str] = ()

    @property
    def by_subject(self) -> dict[Subject, list[str]]:
        return {"patient": list(self.patients), "record": list(self.records), "case": list(self.cases)}


def stored_ids(connection: Connection, table: str, column: str, ids: Collection[str]) -> set[str]:
    query = f"SELECT DISTINCT {column} FROM store.{table} WHERE {column} IN {_GIVEN}"
    return {name for (name,) in connection.execute(query, [list(ids)]).fetchall()}


def encounters_of(connection: Connection, patients: Collection[str]) -> set[str]:
    """The ids of the patients' records and cases."""
    return {name for (name,) in connection.execute(statement("statements/encounters_of"), [list(patients)]).fetchall()}


def still_stored(connection: Connection) -> People:
    """Those who are on the list of the erased and in the tables too, as they are in an older warehouse."""

    def found(subject: Subject) -> set[str]:
        column = f"{subject}_id"
        if not (condition := is_erased(connection, {subject: column})):
            return set()
        ids = " UNION ".join(f"SELECT {column} FROM store.{identifier(t)}" for t in tables_with(connection, column))
        return {name for (name,) in connection.execute(f"FROM ({ids}) WHERE {condition}").fetchall()}

    theirs = encounters_of(connection, patients := found("patient"))
    return People(patients, found("record") | theirs, found("case") | theirs)


def forget(connection: Connection, people: People) -> list[str]:
    """Deletes their rows, the labels that only they had, and every mention. Call inside a transaction.

    Returns the ids and labels that no text may hold.
    """
    subjects = people.by_subject
    connection.execute(statement("statements/erase_records"), [subjects["record"], subjects["patient"]])
    for subject, ids in subjects.items():
        for table in tables_with(connection, f"{subject}_id"):
            connection.execute(f"DELETE FROM store.{identifier(table)} WHERE {subject}_id IN {_GIVEN}", [ids])
        remember_erased(connection, subject, ids)
    for role, ids in (("history", subjects["record"]), ("cases", subjects["case"])):
        connection.execute(statement("statements/erase_refusals"), [ids, role, ERASED])
    names = [*people.patients, *people.records, *people.cases, *forget_labels(connection)]
    _scrub_reasons(connection, names)
    connection.execute("UPDATE store.amendments SET awaits_purge = true WHERE action = 'erasure'")
    return names


def without(text: str, names: Collection[str]) -> str:
    """The text without the names. A short one counts only as a whole word, since it may be part of a date or number."""
    for name in sorted(names, key=len, reverse=True):
        pattern = re.escape(name) if len(name) > 5 else rf"(?<![^\W_]){re.escape(name)}(?![^\W_])"
        text = re.sub(pattern, "[erased]", text, flags=re.IGNORECASE)
    return text


def _scrub_reasons(connection: Connection, names: list[str]) -> None:
    """Takes the names out of the reasons that people gave. A reason may also name someone who has no row here."""
    for table in map(identifier, tables_with(connection, "actor", "reason")):
        query = f"SELECT DISTINCT reason FROM store.{table} WHERE {BY_A_PERSON}"
        for (reason,) in connection.execute(query).fetchall():
            words = {*re.findall(r"\w+", reason), *re.findall(r"\w\S*\w", reason)}
            named = erased_among(connection, words, "patient", "record", "case")
            if (scrubbed := without(reason, [*names, *named])) != reason:
                connection.execute(f"UPDATE store.{table} SET reason = ? WHERE reason = ?", [scrubbed, reason])
