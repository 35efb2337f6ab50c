"""Tells from how an expression uses a column whether it is text, a yes or no, or an amount: a number or a date.

The data cannot tell, since a small delivery may hold only the codes that look like numbers, or no value at all.
"""

import re
from collections.abc import Iterator
from typing import Literal

from robustpol._study.expressions.syntax import Node, overloads, walk

Use = Literal["text", "flag", "amount"]

AMOUNT_TYPE = re.compile(
    r"U?(TINY|SMALL|BIG|HUGE)?INT(EGER|\d*)|DOUBLE|FLOAT\d?|REAL|DECIMAL|NUMERIC|DATE|(DATE)?TIME[A-Z_ ]*|INTERVAL"
)
_ORDERS = re.compile(r"COMPARE_(LESS|GREATER|BETWEEN|NOT_BETWEEN).*")
ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T][\d:.]+Z?)?")


def column_uses(node: Node, wanted: Use | None) -> Iterator[tuple[Node, Use | None]]:
    """Each mention of a column. Its use is None where any would do, as under IS NULL."""
    if node["class"] == "COLUMN_REF":
        yield node, wanted
    for child, use in _children(node, wanted):
        yield from column_uses(child, use)


def compared(node: Node) -> list[Node]:
    """The sides of a comparison. Any other node has none."""
    is_comparison = node["class"] in ("COMPARISON", "BETWEEN") or node["type"] in ("COMPARE_IN", "COMPARE_NOT_IN")
    return direct_children(node) if is_comparison else []


def _children(node: Node, wanted: Use | None) -> list[tuple[Node, Use | None]]:
    kind, alike = node["type"], _alike(node)
    if kind in ("CONJUNCTION_AND", "CONJUNCTION_OR", "OPERATOR_NOT"):
        return [(child, "flag") for child in node["children"]]
    if node["class"] == "CAST":
        return [(node["child"], "text" if node.get("try_cast") else _gives(node))]
    if sides := compared(node):
        is_ordered = bool(_ORDERS.fullmatch(kind))
        return [(side, _shared(sides) or ("amount" if is_ordered else None)) for side in sides]
    is_extreme = node.get("function_name") in ("greatest", "least")
    shared = wanted or _shared(alike) or ("amount" if is_extreme else None)
    return [
        (child, shared if any(child is other for other in alike) else _parameter(node, position))
        for position, child in enumerate(direct_children(node))
    ]


def direct_children(node: Node) -> list[Node]:
    children: list[Node] = []
    skipped = 0
    for inner in walk(list(node.values())):
        if skipped:
            skipped -= 1
        else:
            children.append(inner)
            skipped = sum(1 for _ in walk(inner)) - 1
    return children


def _alike(node: Node) -> list[Node]:
    """The children of which the node's value is one."""
    if node["class"] == "CASE":
        return [*(check["then_expr"] for check in node["case_checks"]), node["else_expr"]]
    name, children = node.get("function_name"), direct_children(node)
    if node["type"] == "OPERATOR_COALESCE" or node["class"] == "COLLATE" or name in ("nullif", "greatest", "least"):
        return children
    return children[1:] if name == "if" else []


def _parameter(node: Node, position: int) -> Use | None:
    if node["class"] == "CASE":
        return "flag"
    if node["class"] != "FUNCTION":
        return None
    signatures = [overload.parameters for overload in overloads(node) if overload.parameters]
    return _of_types({types[min(position, len(types) - 1)] for types in signatures})


def _shared(nodes: list[Node]) -> Use | None:
    uses = {_gives(node) for node in nodes}
    order: tuple[Use, ...] = ("amount", "flag", "text")
    return next((use for use in order if use in uses), None)


def _gives(node: Node) -> Use | None:
    if node["class"] == "CONSTANT":
        kind = node["literal"]["kind"]
        if kind == "STRING":
            return "amount" if ISO_DATE.fullmatch(node["literal"]["text"]) else "text"
        return None if "NULL" in kind else _of_types({kind})
    if node["class"] == "CAST":
        return _of_types({node["type_expr"]["type_name"].upper()})
    if alike := _alike(node):
        return _shared(alike)
    if node["class"] == "FUNCTION":
        return _of_types({overload.result for overload in overloads(node)})
    return None if node["class"] == "COLUMN_REF" else "flag"


def _of_types(types: set[str]) -> Use:
    if any(map(AMOUNT_TYPE.fullmatch, types)):
        return "amount"
    return "flag" if types <= {"BOOLEAN", "BOOL"} else "text"
