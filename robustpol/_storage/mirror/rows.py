"""Makes one table's rows equal to its view's, and moves only those that differ.

The target keeps a digest for each key. Where the warehouse cannot name the keys that have changed, both sides add
their digests up in buckets, and only the buckets whose sums differ are read back.
"""

import json
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import duckdb
import sqlalchemy as sa

from robustpol._core import Connection, identifier, literal, one
from robustpol._storage.mirror.ownership import Holding
from robustpol._storage.mirror.tables import Tables
from robustpol._storage.mirror.target import Target
from robustpol._storage.mirror.views import View

# DuckDB's hash may change from one version to the next.
HASHER = f"duckdb {duckdb.__version__}"
BATCH_CELLS = 200_000
# SQL Server binds the fewest values to one statement, and Oracle takes the shortest lists.
KEYS_AT_ONCE = 1000
# Small enough that a bucket's sum fits a BIGINT.
_DIGESTS = 2**46
# Temporary, in DuckDB: the rows of the named cases; each side's digests; and those that only one side has.
WORK_TABLES = ("named", "ours", "theirs", "fresh", "stale")

Rows = Sequence[Sequence[Any]]


@dataclass
class Traffic:
    """Rows of the views' tables, and the digests and sums that were read back to find them."""

    sent: int = 0
    removed: int = 0
    read: int = 0


class Copier:
    """One table's copy. Unless it ``is_adding``, it only deletes the rows that the view no longer has as they are."""

    def __init__(
        self, connection: Connection, target: Target, tables: Tables, view: View, traffic: Traffic, is_adding: bool
    ) -> None:
        self._connection, self._target, self._tables = connection, target, tables
        self._view, self._table, self._traffic, self._is_adding = view, tables.table_of(view), traffic, is_adding
        self._digests = tables.own.digests.c
        self._is_own = self._digests.table_name == view.name
        self._key = view.columns.index(view.key) if view.key else None

    def copy(self, held: Holding, ids: list[str] | None) -> tuple[int, int]:
        """Sends what differs, among the ``ids`` if given. Returns the table's rows and total digest."""
        if held.hasher != HASHER or (held.rows and self._is_empty()):
            return self._send_all()
        if ids is not None and not ids:
            return held.rows, held.total
        source = self._digest(ids)
        if ids:
            self._read_named(ids)
        elif self._sums("ours") == (held.rows, held.total):
            return held.rows, held.total
        else:
            self._read_unequal_buckets(held.rows)
        self._connection.execute(
            "CREATE OR REPLACE TEMP TABLE stale AS FROM theirs ANTI JOIN ours USING (key_text, digest);"
            "CREATE OR REPLACE TEMP TABLE fresh AS FROM ours ANTI JOIN theirs USING (key_text, digest)"
        )
        (stale_rows, stale_total), (fresh_rows, fresh_total) = self._sums("stale"), self._sums("fresh")
        if stale_rows == held.rows > 0:
            self._traffic.removed += self._tables.empty(self._view.name)
        elif self._remove_stale() != stale_rows:
            # Someone has changed the table, or the database takes two ids that differ in letter case for one.
            return self._send_all()
        if not self._is_adding:
            return held.rows - stale_rows, held.total - stale_total
        if fresh_rows:
            self._send(f"{source} SEMI JOIN fresh USING (key_text)", "fresh")
        if fresh_rows > held.rows:
            self._target.analyse(self._table)
        return held.rows - stale_rows + fresh_rows, held.total - stale_total + fresh_total

    def _send_all(self) -> tuple[int, int]:
        self._traffic.removed += self._tables.empty(self._view.name)
        if not self._is_adding:
            return 0, 0
        self._send(self._digest(None), "ours")
        self._target.analyse(self._table)
        return self._sums("ours")

    def _digest(self, ids: list[str] | None) -> str:
        """Fills ``ours``, and returns where to read the rows behind it."""
        columns = self._view.columns
        values = ", ".join(f"{column.value} AS c{place}" for place, column in enumerate(columns))
        key_text = _key_text("NULL") if self._key is None else _key_text(f"c{self._key}")
        # DuckDB applies a list of constants before a view's windows and joins, and a subquery only after them.
        scope = f"WHERE case_id IN ({', '.join(map(literal, ids))})" if ids else ""
        rows = f"SELECT {values} FROM main.{identifier(self._view.name)} {scope}"
        source = f"(SELECT *, {key_text} AS key_text FROM ({rows}))"
        if ids:
            self._connection.execute(f"CREATE OR REPLACE TEMP TABLE named AS FROM {source}")
            source = "named"
        # The outer hash mixes the columns, so that two rows that swap a value change their sum.
        entries = ", ".join(f"c{k}::VARCHAR" if c.kind.endswith("[]") else f"c{k}" for k, c in enumerate(columns))
        self._connection.execute(
            f"CREATE OR REPLACE TEMP TABLE ours AS SELECT key_text, {_hash('key_text')} AS key_hash, count(*) AS "
            f"row_count, (sum(hash(hash({entries}))) % {_DIGESTS})::BIGINT AS digest FROM {source} GROUP BY key_text;"
            "CREATE OR REPLACE TEMP TABLE theirs AS FROM ours LIMIT 0"
        )
        return source

    def _read_named(self, ids: list[str]) -> None:
        assert self._view.key
        keys = self._connection.execute(
            f"SELECT DISTINCT {_key_text(self._view.key.portable('id', 'VARCHAR'))} AS key_text, {_hash('key_text')} "
            """FROM (SELECT unnest(from_json(?, '["VARCHAR"]')) AS id)""",
            [json.dumps(ids)],
        ).fetchall()
        for start in range(0, len(keys), KEYS_AT_ONCE):
            self._read_digests(self._among(keys[start : start + KEYS_AT_ONCE]))

    def _read_unequal_buckets(self, held_rows: int) -> None:
        """Leaves in ``ours`` and ``theirs`` the keys of the buckets that differ."""
        buckets = 8 * math.isqrt(max(held_rows, 1))
        bucket = self._digests.key_hash % sa.literal_column(str(buckets))
        sums = sa.select(bucket, sa.func.sum(self._digests.digest)).where(self._is_own).group_by(bucket)
        theirs = {tuple(map(int, row)) for row in self._target.execute(sums)}
        ours = self._connection.execute(f"SELECT key_hash % {buckets}, sum(digest) FROM ours GROUP BY 1").fetchall()
        self._traffic.read += len(theirs)
        unequal = sorted({number for number, _ in theirs.symmetric_difference(ours)})
        self._connection.execute(
            f"""DELETE FROM ours WHERE key_hash % {buckets} NOT IN (SELECT unnest(from_json(?, '["BIGINT"]')))""",
            [json.dumps(unequal)],
        )
        lists = (unequal[start : start + KEYS_AT_ONCE] for start in range(0, len(unequal), KEYS_AT_ONCE))
        self._read_digests(sa.or_(sa.false(), *(bucket.in_(_numbers(some)) for some in lists)))

    def _read_digests(self, condition: sa.ColumnElement[bool]) -> None:
        digests = self._digests
        query = sa.select(digests.key_text, digests.key_hash, digests.row_count, digests.digest)
        query = query.where(self._is_own, condition).execution_options(yield_per=BATCH_CELLS // 4)
        for rows in self._target.execute(query).partitions():
            self._traffic.read += len(rows)
            # DuckDB is slow to take a long Python list.
            self._connection.execute(
                "INSERT INTO theirs (key_text, key_hash, row_count, digest) "
                + """SELECT unnest(from_json(?, '["VARCHAR"]'))"""
                + """, unnest(from_json(?, '["BIGINT"]'))""" * 3,
                [json.dumps(column) for column in zip(*rows, strict=True)],
            )

    def _remove_stale(self) -> int:
        """Deletes the rows whose digest differs, and counts them. A view without a key has one digest for all."""
        if self._key is None:
            return 0
        column, removed = self._table.columns[self._key], 0
        kind = self._view.columns[self._key].kind.removesuffix("TZ")
        query = f"SELECT key_text, key_hash, if(prefix(key_text, '='), key_text[2:], NULL)::{kind} FROM stale"
        for keys in self._fetch(query, KEYS_AT_ONCE):
            values = [value for _, _, value in keys if value is not None]
            is_stale = column.in_(values) | column.is_(None) if len(values) < len(keys) else column.in_(values)
            removed += self._target.execute(self._table.delete().where(is_stale)).rowcount
            self._target.execute(self._tables.own.digests.delete().where(self._is_own, self._among(keys)))
        self._traffic.removed += removed
        return removed

    def _send(self, source: str, digests: str) -> None:
        width = len(self._view.columns)
        rows = f"SELECT {', '.join(f'c{place}' for place in range(width))} FROM {source}"
        self._target.insert(self._table, self._fetch(rows, BATCH_CELLS // width))
        self._target.insert(
            self._tables.own.digests,
            self._fetch(f"SELECT {literal(self._view.name)}, * FROM {digests}", BATCH_CELLS // 5),
        )
        self._traffic.sent += self._sums(digests)[0]

    def _among(self, keys: Rows) -> sa.ColumnElement[bool]:
        texts, hashes = [key[0] for key in keys], [key[1] for key in keys]
        return self._digests.key_hash.in_(_numbers(hashes)) & self._digests.key_text.in_(texts)

    def _fetch(self, query: str, size: int) -> Iterator[Rows]:
        result = self._connection.execute(query)
        while rows := result.fetchmany(size):
            yield rows

    def _sums(self, digests: str) -> tuple[int, int]:
        rows, total = one(self._connection, f"SELECT [sum(row_count), sum(digest)] FROM {digests}")
        return rows or 0, total or 0

    def _is_empty(self) -> bool:
        return not self._target.execute(sa.select(sa.literal(1)).select_from(self._table).limit(1)).first()


def _key_text(value: str) -> str:
    """SQL for a key as text, which is never empty, since Oracle takes that for NULL."""
    return f"coalesce('=' || {value}::VARCHAR, '-')"


def _hash(text: str) -> str:
    return f"(hash({text}) >> 1)::BIGINT"


def _numbers(values: Iterable[int]) -> sa.BindParameter[Any]:
    """Written into the statement, where their number has no limit."""
    return sa.bindparam(None, list(values), type_=sa.BigInteger(), expanding=True, literal_execute=True)
