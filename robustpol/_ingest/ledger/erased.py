"""Recognises the ids that were erased, without holding them."""

import secrets
from typing import Literal

from robustpol._core import Connection, literal, one
from robustpol._study import Layout

Subject = Literal["record", "case", "patient"]

ERASED = "the row is about someone who was erased"


def is_erased(connection: Connection, columns: dict[Subject, str]) -> str | None:
    """A SQL condition on the columns that hold each subject's id. None if no row could meet it."""
    salts = dict(connection.execute("SELECT DISTINCT subject, salt FROM store.erased").fetchall())
    tests = [
        f"sha256({literal(salts[subject])} || {column}) "
        f"IN (SELECT digest FROM store.erased WHERE subject = '{subject}')"
        for subject, column in columns.items()
        if subject in salts
    ]
    return " OR ".join(tests) or None


def is_erased_in_source(connection: Connection, layout: Layout) -> str | None:
    """A SQL condition over a source's slots for its erased rows, or None."""
    columns: dict[Subject, str] = {"patient": "patient"} if layout.patient else {}
    if layout.id:
        columns["record" if layout.role == "history" else "case"] = "id"
    return is_erased(connection, columns)


def remember_erased(connection: Connection, subject: Subject, ids: list[str]) -> None:
    salt = one(connection, "SELECT salt FROM store.erased LIMIT 1") or secrets.token_hex(16)
    connection.execute(
        "INSERT INTO store.erased (subject, salt, digest) SELECT $1, $2, sha256($2 || unnest($3::VARCHAR[])) "
        "EXCEPT SELECT subject, salt, digest FROM store.erased",
        [subject, salt, ids],
    )
