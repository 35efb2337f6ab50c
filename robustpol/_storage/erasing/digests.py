"""Recognises the ids and labels that were erased, without holding them."""

import secrets
from collections.abc import Iterable, Mapping
from hashlib import sha256
from typing import Literal

from robustpol._core import Connection, literal, one

Subject = Literal["record", "case", "patient", "label"]

# The reason under which an erased row is quarantined.
ERASED = "the row is about someone who was erased"


def is_erased(connection: Connection, columns: Mapping[Subject, str]) -> str | None:
    """A SQL condition on the columns that hold each subject's id. None if no row could meet it."""
    tests = [
        f"sha256({literal(salt)} || {columns[subject]}) "
        f"IN (SELECT digest FROM store.erased WHERE subject = '{subject}')"
        for subject, salt in connection.execute("SELECT DISTINCT subject, salt FROM store.erased").fetchall()
        if subject in columns
    ]
    return " OR ".join(tests) or None


def erased_among(connection: Connection, texts: Iterable[str], *subjects: Subject) -> dict[str, str]:
    """The texts that were erased as one of the subjects, each with its digest."""
    query = "SELECT salt, list(digest) FROM store.erased WHERE list_contains(?, subject) GROUP BY salt ORDER BY salt"
    salts = {salt: set(digests) for salt, digests in connection.execute(query, [list(subjects)]).fetchall()}
    return {
        text: digest
        for text in texts
        for salt, digests in salts.items()
        if (digest := sha256((salt + text).encode(errors="replace")).hexdigest()) in digests
    }


def remember_erased(connection: Connection, subject: Subject, texts: Iterable[str]) -> None:
    salt = one(connection, "SELECT min(salt) FROM store.erased") or secrets.token_hex(16)
    connection.execute(
        "INSERT INTO store.erased (subject, salt, digest) SELECT $1, $2, sha256($2 || unnest($3::VARCHAR[])) "
        "EXCEPT SELECT subject, salt, digest FROM store.erased",
        [subject, salt, list(texts)],
    )
