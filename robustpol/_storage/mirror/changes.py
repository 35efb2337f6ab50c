"""Tells which rows of a view of cases or records may have changed since an earlier copy, without reading the view.

This rests on two rules of the warehouse: its large tables lose no case but by an erasure, and a case's rows in a view
depend on no other case.
"""

import json
from functools import cached_property
from hashlib import sha256

from robustpol._core import Connection, Frozen, identifier, one
from robustpol._storage.mirror.views import View

# For each table of cases, the column that is higher in later rows.
_CLOCKS = {
    "cases": "delivery_id",
    "decisions": "scoring_id",
    "withdrawn_decisions": "amendment_id",
    "case_reviews": "reviewed_at",
    "lots": "drawn_at",
}
# The tables of which every change to the warehouse leaves a row, with its time.
_DIARIES = {"runs": "finished_at", "amendments": "occurred_at"}

# With more changed cases than this, it is quicker to compare the whole view.
MOST_NAMED = 20_000


class Position(Frozen):
    """How far a view's copy has come. ``basis`` is a hash of all that the view reads beside the tables of cases."""

    basis: str
    clocks: dict[str, int]
    moments: dict[str, int]


class Changes:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._fingerprints: dict[str, object] = {}

    def position(self, view: View) -> Position | None:
        """Where a view of cases or records now stands. The others are small enough to compare every time."""
        if not view.key or view.key.source not in ("case_id", "record_id"):
            return None
        definitions, tables = self._reads(view.name)
        followed = tables & _CLOCKS.keys() if view.key.source == "case_id" else set()
        erasures = one(self._connection, "SELECT count(*) FROM store.amendments WHERE action = 'erasure'")
        basis = (definitions, erasures, [self._fingerprint(table) for table in sorted(tables - followed)])
        return Position(
            basis=sha256(repr(basis).encode()).hexdigest(),
            clocks={table: self._highest(table, _CLOCKS[table]) for table in sorted(followed)},
            moments={table: self._highest(table, f"epoch_us({column})") for table, column in _DIARIES.items()},
        )

    def between(self, then: Position | None, now: Position | None) -> list[str] | None:
        """The ids whose rows may differ. None if any row may."""
        if not then or not now or then.basis != now.basis or not self._has_passed(then):
            return None
        later = [
            f"SELECT case_id FROM store.{table} WHERE {_CLOCKS[table]} > {clock}"
            for table, clock in then.clocks.items()
            if now.clocks[table] != clock
        ]
        if not later:
            return []
        rows = self._connection.execute(f"{' UNION ALL '.join(later)} LIMIT {MOST_NAMED + 1}").fetchall()
        return None if len(rows) > MOST_NAMED else sorted({case_id for (case_id,) in rows})

    def _has_passed(self, position: Position) -> bool:
        """A warehouse that was restored from a backup has not, and gives the same numbers to other rows."""
        return all(
            one(self._connection, f"SELECT 1 FROM store.{table} WHERE epoch_us({_DIARIES[table]}) = {moment}")
            for table, moment in position.moments.items()
            if moment
        )

    def _highest(self, table: str, value: str) -> int:
        return int(one(self._connection, f"SELECT coalesce(max({value}), 0) FROM store.{table}"))

    def _fingerprint(self, table: str) -> object:
        if table not in self._fingerprints:
            only_grows = table == "records" or table in _CLOCKS
            measure = "count(*)" if only_grows else "sum(hash(entry::VARCHAR))"
            query = f"SELECT {measure} FROM store.{identifier(table)} AS entry"
            self._fingerprints[table] = (table, one(self._connection, query))
        return self._fingerprints[table]

    def _reads(self, view: str) -> tuple[list[str], set[str]]:
        """The SQL of the view and of those below it, and the tables that they read."""
        seen, waiting = set(), [("main", view)]
        while waiting:
            if (name := waiting.pop()) not in seen:
                seen.add(name)
                waiting += self._views[name][1] if name in self._views else []
        tables = {name for name in self._tables if ("store", name) in seen}
        return sorted(self._views[name][0] for name in seen & self._views.keys()), tables

    @cached_property
    def _tables(self) -> list[str]:
        return list(one(self._connection, "SELECT list(table_name) FROM duckdb_tables() WHERE schema_name = 'store'"))

    @cached_property
    def _views(self) -> dict[tuple[str, str], tuple[str, list[tuple[str, str]]]]:
        """Each view's SQL and what it names, by schema and name."""
        views = {}
        for schema, name, sql, tree in self._connection.execute(
            "SELECT schema_name, view_name, sql, json_serialize_sql(regexp_replace(sql, '^CREATE VIEW .*? AS ', '')) "
            "FROM duckdb_views() WHERE database_name = current_database() AND NOT internal"
        ).fetchall():
            views[schema, name] = (sql, _named(tree, schema))
        return views


def _named(tree: str, own_schema: str) -> list[tuple[str, str]]:
    """A name without a schema may be in the view's own, or in main, or be that of a subquery."""
    names: list[tuple[str, str]] = []

    def note(node: dict[str, str]) -> dict[str, str]:
        if node.get("type") == "BASE_TABLE":
            schemas = [node["schema_name"]] if node["schema_name"] else [own_schema, "main"]
            names.extend((schema, node["table_name"]) for schema in schemas)
        return node

    assert not json.loads(tree, object_hook=note)["error"]
    return names
