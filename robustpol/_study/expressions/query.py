"""What a query over [tables] reads, and how it uses each column.

A file's looks cannot tell a code from a number, but a query's use of it can. Columns are known by their bare names,
and share their uses with their aliases and with whatever they are compared with.
"""

import re
from collections.abc import Mapping
from functools import cache
from typing import Literal

from robustpol._core import header_key
from robustpol._study.expressions.syntax import CLOCK, Node, sandbox, serialised, walk
from robustpol._study.expressions.uses import AMOUNT_TYPE, ISO_DATE, compared

# "amount" is computed with, and "date" too. "cast" and "try" are converted by the query, and "read" by the study.
# "whole" is matched with a whole number, "key" with another column, and "label" is a study's id or category.
QueryUse = Literal["text", "amount", "date", "cast", "try", "read", "order", "whole", "key", "label"]

_PICKING = re.compile(
    r"min|max|(arg_?(min|max)|(min|max)_by).*|(first|last|nth|any)(_value)?|arbitrary|mode|lag|lead|unnest|list|"
    r"array_agg|nullif"
)
_ANY_VALUE = re.compile(r"count|concat(_ws)?|\|\||hash|row|struct_pack|approx_count_distinct|string_agg|typeof")
_TIME_TYPE = re.compile(r"DATE|(DATE)?TIME[A-Z_ ]*|INTERVAL")


class Query:
    """A parsed query over [tables]. ``reads_all`` if it may use columns that it does not name.

    ``results`` says how the study uses the result's columns. Raises a ValueError that words the mistake.
    """

    def __init__(self, text: str, results: Mapping[str, QueryUse] | None = None) -> None:
        tree = serialised(text.replace("\0", " "))
        if tree.get("position"):
            raise ValueError(f"{tree['error_message']}{place(text, int(tree['position']))}")
        if len(tree.get("statements", ())) != 1:
            raise ValueError("give one SELECT statement. A PIVOT needs its values listed with IN")
        parts, nodes = list(walk(tree, key=None)), list(walk(tree))
        self._groups: dict[str, set[str]] = {}
        self._uses: dict[str, set[QueryUse]] = {header_key(name): {use} for name, use in (results or {}).items()}
        self._references = [node["column_names"] for node in nodes if node["class"] == "COLUMN_REF"]
        keys = [name for part in parts for name in part.get("using_columns", ())]
        self._references += [[name] for name in keys]
        sources = [part for part in parts if part.get("type") == "BASE_TABLE"]
        self._aliases = [(s["table_name"].lower(), (s["alias"] or s["table_name"]).lower()) for s in sources]

        self.tables = list(dict.fromkeys(table for table, _ in self._aliases))
        self.subqueries = {entry["key"].lower() for part in parts for entry in part.get("cte_map", {}).get("map", ())}
        self.has_join = any(part.get("type") == "JOIN" for part in parts)
        self.reads_the_clock = any(CLOCK.fullmatch(n.get("function_name") or "".join(_names(n))) for n in nodes)
        self.reads_all = (
            any(node["class"] in ("STAR", "POSITIONAL_REFERENCE") for node in nodes)
            or any(part.get("ref_type") == "NATURAL" or part.get("type") == "PIVOT" for part in parts)
            or any(source.get("column_name_alias") for source in sources)
        )
        self._mark({header_key(name) for name in keys}, "key")
        for part in parts:
            self._note_node(part) if "class" in part else self._note_clause(part)

    def names_in(self, table: str) -> list[str]:
        """The names that may be the table's columns."""
        own = {alias for name, alias in self._aliases if name == table.lower()}
        others = {alias for _, alias in self._aliases} - own
        paths = [path for path in self._references if len(path) == 1 or path[0].lower() not in others]
        return list(dict.fromkeys(name for path in paths for name in path[:2]))

    def alike(self, column: str) -> set[str]:
        return self._groups.get(header_key(column), {header_key(column)})

    def uses(self, column: str) -> set[QueryUse]:
        return {use for name in self.alike(column) for use in self._uses.get(name, ())}

    def _mark(self, names: set[str], use: QueryUse | None) -> None:
        if use:
            for name in names:
                self._uses.setdefault(name, set()).add(use)

    def _link(self, names: set[str]) -> None:
        group = {other for name in names for other in self.alike(name)}
        self._groups |= dict.fromkeys(group, group)

    def _note_clause(self, part: Node) -> None:
        if "null_order" in part:
            self._mark(_names(part["expression"]), "order")
        for order in (order for modifier in part.get("modifiers", ()) for order in modifier.get("orders", ())):
            # ORDER BY 2, and ORDER BY ALL.
            by, number = order["expression"], str(order["expression"].get("literal", {}).get("text"))
            for selected in _select_lists(part):
                chosen = selected[int(number) - 1 : int(number)] if number.isdecimal() else []
                for node in selected if by["class"] == "STAR" else chosen:
                    self._mark(_names(node), "order")
        inner = part.get("query_node") or part.get("subquery", {}).get("node") or part
        columns = [[_names(node) for node in selected] for selected in _select_lists(inner)]
        columns.append([{header_key(name)} for name in part.get("aliases") or part.get("column_name_alias") or ()])
        for place_ in range(max(map(len, columns))):
            self._link({name for listed in columns for names in listed[place_ : place_ + 1] for name in names})

    def _note_node(self, node: Node) -> None:
        names = _names(node)
        self._link(names | ({header_key(node["alias"])} if node.get("alias") else set()))
        if node["class"] == "CAST":
            self._mark(_names(node["child"]), _cast_use(node))
        elif node["class"] == "SUBQUERY" and node.get("child"):
            self._note_comparison([node["child"], node], node["comparison_type"])
        elif sides := compared(node):
            self._note_comparison(sides, node["type"])
        elif "function_name" in node:
            name, arguments = node["function_name"].lower(), _arguments(node)
            for position, argument in enumerate(arguments):
                self._mark(_names(argument), _parameter_use(name, position, len(arguments)))
            if name in ("+", "-") and _is_temporal(arguments[-1]):
                self._mark(_names(arguments[0]), "date")
        if node["type"] == "OPERATOR_COALESCE" or node.get("function_name") == "nullif" or node["class"] == "CASE":
            for other in _arguments(node) if node.get("function_name") else _choices(node):
                self._mark(names, _constant_use(other, is_ordered=other.get("literal", {}).get("kind") != "STRING"))

    def _note_comparison(self, sides: list[Node], kind: str) -> None:
        is_ordered, names = bool(re.search("LESS|GREATER|BETWEEN", kind)), [_names(side) for side in sides]
        together = set().union(*names)
        self._link(together)
        self._mark(together, "order" if is_ordered else "key" if sum(map(bool, names)) > 1 else None)
        for side in sides:
            self._mark(together, _constant_use(side, is_ordered))


def place(text: str, position: int) -> str:
    """A position, counted from 0, as in `` (line 2, column 7)``."""
    before = text[:position].split("\n")
    return f" (line {len(before)}, column {len(before[-1]) + 1})"


def _select_lists(query: Node) -> list[list[Node]]:
    if "select_list" in query:
        return [query["select_list"]]
    if query.get("type") not in ("SET_OPERATION_NODE", "RECURSIVE_CTE_NODE") or "NAME" in query.get("setop_type", ""):
        return []
    sides = [query.get("left"), query.get("right"), *query.get("children", ())]
    return [selected for side in sides if side for selected in _select_lists(side)]


def _arguments(node: Node) -> list[Node]:
    return [argument["expression"] for argument in node.get("arguments", ())]


def _choices(node: Node) -> list[Node]:
    """The children of which the node's value is one."""
    name = node.get("function_name", "").lower()
    if node["class"] == "CASE":
        return [*(check["then_expr"] for check in node["case_checks"]), node["else_expr"]]
    if node["class"] == "SUBQUERY":
        lists = _select_lists(node["subquery"]["node"]) if node["subquery_type"] != "EXISTS" else []
        return [selected[0] for selected in lists]
    if node["type"] in ("OPERATOR_COALESCE", "ARRAY_EXTRACT"):
        return list(node["children"] if node["type"] == "OPERATOR_COALESCE" else node["children"][:1])
    if name in ("greatest", "least", "if"):
        return _arguments(node)[name == "if" :]
    return _arguments(node)[:1] if _PICKING.fullmatch(name) else []


def _names(node: Node) -> set[str]:
    """The columns whose value the node passes on."""
    if node["class"] == "COLUMN_REF":
        return {header_key(node["column_names"][-1])}
    if node["type"] == "STRUCT_EXTRACT":
        return {header_key(node["children"][1]["literal"]["text"])}
    return {name for choice in _choices(node) for name in _names(choice)}


def _cast_use(node: Node) -> QueryUse | None:
    kind = node["type_expr"].get("type_name", "").upper()
    if kind in ("TIME", "INTERVAL") or not AMOUNT_TYPE.fullmatch(kind):
        return None
    return "try" if node.get("try_cast") else "date" if _TIME_TYPE.fullmatch(kind) else "cast"


def _is_temporal(node: Node) -> bool:
    """Whether it is an interval, or a value that is cast to a date."""
    if node["class"] == "CAST":
        return bool(_TIME_TYPE.fullmatch(node["type_expr"].get("type_name", "").upper()))
    return bool(re.fullmatch(r"to_(year|month|week|day|hour|minute|second)s", node.get("function_name", "")))


def _constant_use(node: Node, is_ordered: bool) -> QueryUse | None:
    """The use of a column that stands beside this, which is no column."""
    if node["class"] == "CAST":
        return "date" if _cast_use(node) == "date" else "amount" if _cast_use(node) == "cast" else None
    if node["class"] == "FUNCTION":
        return "amount" if node["function_name"] in ("+", "-", "*", "/") else None
    kind, text = (node["literal"].get(key, "") for key in ("kind", "text")) if node["class"] == "CONSTANT" else ("", "")
    if kind == "STRING":
        return "date" if ISO_DATE.fullmatch(text) else "order" if is_ordered and text.isdecimal() else "text"
    return None if not re.match(r"[-.\d]", str(text)) else "whole" if kind == "INTEGER" and not is_ordered else "amount"


def _parameter_use(function: str, position: int, count: int) -> QueryUse | None:
    if _PICKING.fullmatch(function) or function in ("greatest", "least"):
        is_ordering = re.search("min|max|greatest|least", function) and (position or not re.search("arg|by", function))
        return "order" if is_ordering else None
    if _ANY_VALUE.fullmatch(function) or function == "if":
        return None
    if re.match("median|mad|quantile|percentile|date_add", function):
        return "amount"
    if function == "split_part":
        return "text"
    kinds = {own[min(position, len(own) - 1)] for own in _parameters().get(function, ()) if len(own) <= count}
    if amounts := list(filter(AMOUNT_TYPE.fullmatch, kinds)):
        return "date" if all(map(_TIME_TYPE.fullmatch, amounts)) else "amount"
    return "text" if "VARCHAR" in kinds else "whole" if kinds == {"BOOLEAN"} else "order"


@cache
def _parameters() -> dict[str, list[list[str]]]:
    with sandbox() as connection:
        return dict(
            connection.execute(
                "SELECT function_name, list(parameter_types) FROM duckdb_functions() "
                "WHERE function_type IN ('scalar', 'aggregate') AND len(parameter_types) > 0 GROUP BY 1"
            ).fetchall()
        )
