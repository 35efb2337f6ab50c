"""Finds the columns that an expectation's ``row_condition`` reads, in each form that Great Expectations saves."""

import ast
import re
from collections.abc import Iterator
from typing import Any

# A quoted text, a column's name in backticks, or an operator that binds more loosely in pandas than in Python.
_TOKENS = re.compile(r"""("[^"]*"|'[^']*')|`([^`]*)`|[&|]""")
_NOT_COLUMNS = ("index", "inf", "Inf")


def condition_columns(condition: Any) -> Iterator[tuple[str, bool]]:
    """Each column, and whether it is compared as an amount. What cannot be read is left for the library to refuse."""
    if isinstance(condition, str):
        yield from _in_text(condition)
    elif isinstance(condition, dict):
        value = condition.get("parameter")
        is_number = any(map(_is_number, value if isinstance(value, list) else [value]))
        is_ordered_pair = condition.get("type") == "column_comparison" and condition.get("operator") in (
            "<",
            "<=",
            ">",
            ">=",
        )
        for key, entry in condition.items():
            if key.endswith("column") and isinstance(entry, dict) and "name" in entry:
                yield str(entry["name"]), is_number or is_ordered_pair
        for inner in [*(condition.get("conditions") or []), condition.get("pass_through_filter")]:
            yield from condition_columns(inner)


def _in_text(condition: str) -> Iterator[tuple[str, bool]]:
    """The columns in a pandas query or the older col("name") form. Both parse as Python once backticks are gone."""
    try:
        tree = ast.parse(_TOKENS.sub(_as_python, condition.strip()), mode="eval")
    except (SyntaxError, ValueError):
        return
    yield from ((name, False) for name in _names(tree))
    for comparison in ast.walk(tree):
        if isinstance(comparison, ast.Compare) and _compares_amounts(comparison):
            yield from ((name, True) for name in _names(comparison))


def _as_python(token: re.Match[str]) -> str:
    return token[1] or (" and " if token[2] is None else f"col({token[2]!r})")


def _compares_amounts(comparison: ast.Compare) -> bool:
    """Whether it compares with a number, or two columns by size. A text's length is no amount of its column."""
    nodes = list(ast.walk(comparison))
    if any(isinstance(node, ast.Attribute) and node.attr == "str" for node in nodes):
        return False
    is_ordered = any(isinstance(node, ast.Lt | ast.LtE | ast.Gt | ast.GtE) for node in nodes)
    has_number = any(isinstance(node, ast.Constant) and _is_number(node.value) for node in nodes)
    return has_number or (is_ordered and len(set(_names(comparison))) > 1)


def _names(node: ast.AST) -> Iterator[str]:
    match node:
        case ast.Call(func=ast.Name(id="col"), args=[ast.Constant(value=str(name))]):
            yield name
        case ast.Call(func=ast.Name(), args=arguments):
            yield from (name for argument in arguments for name in _names(argument))
        case ast.Name(id=name) if name not in _NOT_COLUMNS:
            yield name
        case _:
            yield from (name for child in ast.iter_child_nodes(node) for name in _names(child))


def _is_number(value: object) -> bool:
    return type(value) in (int, float)
