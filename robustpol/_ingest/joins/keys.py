"""Accounts for each join: how many of its keys match, and whether the others fail only by their spelling.

Keys that certainly mean the same are made to match. For the other spellings a warning names the cause.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import duckdb

from robustpol._core import Connection, counted, one
from robustpol._ingest.formats.remarks import Remarks
from robustpol._ingest.joins.spellings import IS_ROUNDED, SPELLINGS, Spelling, sure_respelling
from robustpol._study import Key, Link, Links

# A respelled key may unmatch an earlier link of its relation, so the links are then gone through again.
MOST_PASSES = 20
# A spelling explains the keys without a match if it accounts for this share of them.
MOST = 0.5
# Fewer patients may well all be absent from a table of deaths or of labs.
KEYS_TO_EXPECT_A_MATCH = 10
# A table with more rows for each key holds events, such as labs, of which many rightly belong to no stay.
ROWS_OF_A_PATIENT = 3

# A part of the query can fail by itself, on a row that the whole never reaches.
_FAILURES = (duckdb.DataError, duckdb.ProgrammingError, duckdb.NotSupportedError, duckdb.OutOfMemoryException)


@dataclass(frozen=True)
class Side:
    """One side of a join. Its temporary ``table`` has each ``key``, its ``times`` and whether it ``is_matched``.

    So many of its ``rows`` have a key, and ``blanks`` have none.
    """

    name: str
    table: str
    keys: int
    matched: int
    is_text: bool
    repeats: bool
    rows: int
    blanks: int


def account_for_joins(connection: Connection, text: str, remarks: Remarks) -> str:
    """Remarks on each join of a query that binds, and returns the query to run."""
    links, query = Links(text, partial(_describe, connection)), text
    for _ in range(MOST_PASSES):
        found = Remarks()
        is_respelled = any(_account(connection, link, found) for link in links)
        remarks.corrections += found.corrections
        if not is_respelled:
            break
        query = links.sql
    remarks.joins += dict.fromkeys(found.joins)
    remarks.doubts += found.doubts
    return query


def _describe(connection: Connection, query: str) -> list[str] | None:
    try:
        return [column[0] for column in connection.execute(f"DESCRIBE {query}").fetchall()]
    except _FAILURES:
        return None


def _account(connection: Connection, link: Link, remarks: Remarks) -> bool:
    """Remarks on a link, or else respells one of its keys and returns true."""
    for left, right in zip(link.ours, link.theirs, strict=True):
        if not (sides := _match(connection, [left], [right])):
            break
        ours, theirs = sides
        keys = f"(SELECT key FROM {ours.table} UNION SELECT key FROM {theirs.table})"
        if ours.is_text and theirs.is_text and (respelling := sure_respelling(connection, keys)):
            for key in (left, right):
                key.respell(respelling[0])
            remarks.corrections.append(f"in the join of {ours.name} and {theirs.name}, {respelling[1]}.")
            return True
        remarks.doubts += _misspelt(connection, ours, theirs) if ours.is_text or theirs.is_text else ()
    if len(link.ours) > 1:
        sides = _match(connection, link.ours, link.theirs)
    if sides:
        _count(*sides, link.is_inner, remarks)
    else:
        remarks.joins.append(f"in the join of {_name(link.ours)} and {_name(link.theirs)}, keys could not be counted.")
    return False


def _count(ours: Side, theirs: Side, is_inner: bool, remarks: Remarks) -> None:
    join = f"the join of {ours.name} and {theirs.name}"
    if not ours.matched and ours.keys >= (1 if is_inner else KEYS_TO_EXPECT_A_MATCH):
        remarks.doubts.append(
            f"{join} matches nothing: the first has {counted(ours.keys, 'key')}, and the second {theirs.keys:,}. See "
            "that both columns hold the same kind of id, and that no filter empties one."
        )
    for side in (own for own in (ours, theirs) if own.blanks and is_inner):
        lost = f"{join} leaves out {counted(side.blanks, 'row')} in which {side.name} is blank."
        if side.rows <= ROWS_OF_A_PATIENT * side.keys:
            remarks.doubts.append(f"{lost} If they are patients, have the keys filled in, or use a LEFT JOIN.")
        else:
            remarks.joins.append(lost)
    # A relation that meets itself whole has nothing to tell.
    if ours.name != theirs.name or ours.matched < max(ours.keys, theirs.keys):
        remarks.joins.append(
            f"in {join}, {ours.matched:,} of {counted(ours.keys, 'key')} matched, and {theirs.matched:,} of the "
            f"second's {theirs.keys:,}."
        )


def _name(keys: list[Key]) -> str:
    return " + ".join(key.name for key in keys)


def _match(connection: Connection, ours: list[Key], theirs: list[Key]) -> tuple[Side, Side] | None:
    """Both sides, or None if a relation cannot be computed by itself."""
    tables = "robustpol_ours", "robustpol_theirs"

    def gather(keys: list[Key], table: str) -> None:
        parts = [f"({key.sql})" for key in keys]
        is_whole = " AND ".join(f"{part} IS NOT NULL" for part in parts)
        fields = ", ".join(f"part_{i}: {part}" for i, part in enumerate(parts))
        key = parts[0] if len(parts) == 1 else f"if({is_whole}, {{{fields}}}, NULL)"
        connection.execute(
            f"CREATE OR REPLACE TEMP TABLE {table} AS SELECT key, count(*) AS times, false AS is_matched "
            f"FROM ({keys[0].relation.select(f'{key} AS key')}) GROUP BY key"
        )

    def side(keys: list[Key], table: str, other: str) -> Side:
        connection.execute(f"UPDATE {table} SET is_matched = true FROM {other} WHERE {table}.key = {other}.key")
        blanks = one(connection, f"DELETE FROM {table} WHERE key IS NULL RETURNING times") or 0
        figures = "count(*), count(*) FILTER (is_matched), typeof(any_value(key)) = 'VARCHAR', max(times) > 1"
        counts = connection.execute(f"SELECT {figures}, coalesce(sum(times), 0), {blanks} FROM {table}").fetchall()[0]
        return Side(_name(keys), table, *counts)

    try:
        gather(ours, tables[0])
        gather(theirs, tables[1])
        return side(ours, *tables), side(theirs, *reversed(tables))
    except _FAILURES:
        return None


def _misspelt(connection: Connection, ours: Side, theirs: Side) -> Iterator[str]:
    """A warning for each spelling that keeps keys from matching."""
    # The keys of a dictionary are meant to differ, and most are not asked for.
    in_doubt = [
        (own, other)
        for own, other in ((ours, theirs), (theirs, ours))
        if own.matched < own.keys and (other.matched < other.keys or own.repeats)
    ]
    for spelling in SPELLINGS:
        yield from filter(None, (_explain(connection, own, other, spelling) for own, other in in_doubt))
    for own, _ in in_doubt:
        if rounded := one(connection, f"SELECT count(*) FROM {own.table} WHERE NOT is_matched AND {IS_ROUNDED}"):
            yield (
                f"in {own.name}, a program has rewritten {rounded:,} of {counted(own.keys, 'key')} as a number such as "
                "1.2E+17, whose last digits are lost, so they find no match. Have the column exported as text."
            )


def _explain(connection: Connection, own: Side, other: Side, spelling: Spelling) -> str | None:
    """A warning if the spelling explains keys without a match. They then count as matched, for the later spellings."""
    # Two series of ids, such as A1 and B1, are not taken for one while each has its own matches.
    is_likely = "NOT theirs.is_matched OR shared IN (lower(ours.key), lower(theirs.key))"
    connection.execute(
        f"""
        CREATE OR REPLACE TEMP TABLE robustpol_pairs AS
        SELECT ours.key, theirs.key AS partner, NOT theirs.is_matched OR ours.times > 1 AS is_telling
        FROM ({_sharing(own, spelling)} WHERE NOT is_matched) AS ours
        JOIN (
            SELECT DISTINCT ON (shared) * FROM ({_sharing(other, spelling)}) ORDER BY is_matched, length(key), key
        ) AS theirs USING (shared)
        WHERE {is_likely if spelling.is_loose else "true"}
        """
    )
    found, is_telling, is_longer = connection.execute(
        "SELECT count(*), bool_or(is_telling), sum(length(key) - length(partner)) >= 0 FROM robustpol_pairs"
    ).fetchall()[0]
    unmatched = one(connection, f"SELECT count(*) FROM {own.table} WHERE NOT is_matched")
    if not found or (found < MOST * unmatched and (spelling.is_loose or not is_telling)):
        return None
    for side, column in ((own, "key"), (other, "partner")):
        connection.execute(
            f"UPDATE {side.table} SET is_matched = true WHERE key::VARCHAR IN (SELECT {column} FROM robustpol_pairs)"
        )
    cause = spelling.cause.format(*(own.name, other.name)[:: 1 if is_longer else -1])
    return (
        f"{cause}, so {found:,} of the {counted(own.keys, 'key')} of {own.name} find no match. If they mean the same, "
        f"{spelling.remedy}."
    )


def _sharing(side: Side, spelling: Spelling) -> str:
    texts = f"(SELECT * REPLACE (key::VARCHAR AS key) FROM {side.table})"
    return f"SELECT *, nullif(({spelling.sql})::VARCHAR, '') AS shared FROM {texts}"
