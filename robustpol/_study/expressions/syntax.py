"""Parses an expression with DuckDB's own parser, and lets through only what computes a value from one row.

Each error is a ValueError that words the mistake. It can quote only the study's own text.
"""

import json
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple

from robustpol._core import Connection, connect, one, suggestion

Node = dict[str, Any]

LONGEST_TEXT = 20_000

_CLASSES = {"BETWEEN", "CASE", "CAST", "COLLATE", "COLUMN_REF", "COMPARISON", "CONJUNCTION", "CONSTANT"}
_CLASSES |= {"FUNCTION", "OPERATOR", "TYPE"}
CLOCK = re.compile(r"current_(date|time|timestamp)|local(time|timestamp)|now|today", re.IGNORECASE)
# DuckDB calls these consistent, but they tell of the machine, plan a query, or can fill the memory.
_UNSAFE = re.compile(
    r"current_.*|get(env|variable)|json_(de)?serialize.*|__.*|.*version|stats|txid.*|vector_type|in_search_path|"
    r"repeat|range|generate_series|[lr]pad|bar|(list|array)_(resize|aggr.*)|aggregate|create_sort_key"
)
# A macro can hold a query, so each is allowed by name.
_MACROS = {
    "if": (("BOOLEAN", "ANY", "ANY"), "ANY"),
    "nullif": (("ANY", "ANY"), "ANY"),
    "split_part": (("VARCHAR", "VARCHAR", "BIGINT"), "VARCHAR"),
    "date_add": (("DATE", "INTERVAL"), "TIMESTAMP"),
}

_LOCK = threading.RLock()


class Overload(NamedTuple):
    parameters: tuple[str, ...]
    result: str


@contextmanager
def sandbox() -> Iterator[Connection]:
    """An empty database that can reach no file, network or extension."""
    with _LOCK:
        yield _sandbox()


def parse(text: str) -> Node:
    if len(text) > LONGEST_TEXT or "\0" in text:
        raise ValueError(f"an expression has at most {LONGEST_TEXT:,} characters, and no NUL")
    tree = serialised(f"SELECT {text}")
    if tree.get("error"):
        raise ValueError(
            f"this is not a SQL expression: {tree['error_message']}. Text takes 'single quotes', and a column's "
            'name with a space or a dot "double quotes"'
        )
    selected = tree["statements"][0]["node"].get("select_list", []) if len(tree["statements"]) == 1 else []
    if len(selected) != 1 or selected[0].get("alias") or to_sql(selected[0], "SELECT ") != deserialised(tree):
        raise ValueError('give one expression over a row\'s columns, such as "age >= 18", and no query')
    for node in walk(selected[0]):
        _check(node)
    root: Node = selected[0]
    return root


def to_sql(node: Node, prefix: str = "") -> str:
    tree = serialised("SELECT 1")
    tree["statements"][0]["node"]["select_list"] = [node]
    return prefix + deserialised(tree).removeprefix("SELECT ")


def walk(part: Any, key: str | None = "class") -> Iterator[Node]:
    """The objects of a tree, parents first. Only those with ``key`` count, which by default are expressions."""
    if isinstance(part, dict) and (key is None or key in part):
        yield part
    for inner in part.values() if isinstance(part, dict) else part if isinstance(part, list) else ():
        yield from walk(inner, key)


def overloads(node: Node) -> list[Overload]:
    return _functions().get(node["function_name"].lower(), [])


def _check(node: Node) -> None:
    name = node.get("function_name") or ".".join(node.get("column_names", ()))
    if node["class"] not in _CLASSES:
        what = {"SUBQUERY": "a query", "STAR": "* or COLUMNS", "WINDOW": "a window"}.get(node["class"])
        raise ValueError(f"an expression sees one row only, so it cannot hold {what or node['class'].lower()}")
    if CLOCK.fullmatch(name) or (node.get("function_name") == "age" and len(node["arguments"]) < 2):
        raise ValueError(f"{name} changes with the clock, and a row must always read the same; use a date column")
    if len(node.get("column_names", ())) > 1:
        raise ValueError(f'write a column\'s name with a dot in double quotes, as "{name}"')
    if node["class"] == "FUNCTION" and not overloads(node):
        raise ValueError(
            f"{name}() is unknown, or reads more than one row's values.{suggestion(name, _functions())}".rstrip(".")
        )


def serialised(query: str) -> Node:
    with sandbox() as connection:
        tree: Node = json.loads(one(connection, "SELECT json_serialize_sql(?)", [query]))
    return tree


def deserialised(tree: Node) -> str:
    with sandbox() as connection:
        return str(one(connection, "SELECT json_deserialize_sql(?)", [json.dumps(tree)]))


@cache
def _sandbox() -> Connection:
    closed: dict[str, Any] = {"enable_external_access": False, "autoload_known_extensions": False}
    # The storage version also sets the form of a parsed tree.
    return connect(threads=1, temp_directory="", storage_compatibility_version="latest", **closed)


@cache
def _functions() -> dict[str, list[Overload]]:
    functions = {name: [Overload(*overload)] for name, overload in _MACROS.items()}
    with sandbox() as connection:
        rows = connection.execute(
            "SELECT function_name, list_filter(list_append(parameter_types, varargs), lambda t: t IS NOT NULL), "
            "return_type FROM duckdb_functions() WHERE function_type = 'scalar' AND stability = 'CONSISTENT'"
        ).fetchall()
    for name, parameters, result in rows:
        if not _UNSAFE.fullmatch(name):
            functions.setdefault(name, []).append(Overload(tuple(parameters), result))
    return functions
