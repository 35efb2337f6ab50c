"""An expression as a typed tree, which can be rewritten and turned back into SQL."""

import copy
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache

from robustpol._core import identifier
from robustpol._study.expressions.expression import MARK, Expression
from robustpol._study.expressions.syntax import Node, sandbox, serialised, to_sql, walk
from robustpol._study.expressions.uses import direct_children

_NUMBER = re.compile(r"U?(TINY|SMALL|BIG|HUGE)?INT(EGER)?|DOUBLE|FLOAT|DECIMAL\([\d, ]+\)")
_OPERATORS = {
    "COMPARE_EQUAL": "=",
    "COMPARE_NOTEQUAL": "!=",
    "COMPARE_LESSTHAN": "<",
    "COMPARE_LESSTHANOREQUALTO": "<=",
    "COMPARE_GREATERTHAN": ">",
    "COMPARE_GREATERTHANOREQUALTO": ">=",
    "CASE_EXPR": "case",
}
COMPARISONS = {"=", "!=", "<", "<=", ">", ">=", "between", "in", "not_in", "distinct_from", "not_distinct_from"}


@dataclass(frozen=True)
class Term:
    """An operator or function with its arguments, and its SQL type.

    ``template`` is its SQL, with ``{0}`` for the first argument. There are two kinds of leaf: a ``column``, whose
    template is its name, and a ``constant``, which is any part without a column. The arguments of ``case`` are each
    test and its value, and then the value for the rest.
    """

    operator: str
    template: str
    type: str
    arguments: tuple["Term", ...] = ()

    def sql(self, cells: Mapping[str, str]) -> str:
        """The term, with this SQL in place of each column."""
        if self.operator == "column":
            return cells[self.template]
        return f"({self.template.format(*(argument.sql(cells) for argument in self.arguments))})"

    def walk(self) -> Iterator["Term"]:
        yield self
        for argument in self.arguments:
            yield from argument.walk()

    @property
    def columns(self) -> set[str]:
        return {term.template for term in self.walk() if term.operator == "column"}

    @property
    def is_constant(self) -> bool:
        return self.operator == "constant"

    @property
    def is_number(self) -> bool:
        return bool(_NUMBER.fullmatch(self.type))

    @property
    def is_text(self) -> bool:
        """Whether it is a text, or a list of texts."""
        return self.type in ("VARCHAR", "VARCHAR[]")


def term_of(formula: Expression, types: Mapping[str, str] | None = None) -> Term:
    """The expression's tree, under these column ``types``. Without them, an amount is a date only if it must be."""
    types = types or formula.types({})
    return _parsed(formula.sql({column: identifier(column) for column in types}), tuple(types.items()))


def verbatim(sql: str) -> Term:
    """A term that is just this SQL, and is not looked into."""
    return Term("constant", _escaped(sql), "ANY")


@cache
def _parsed(sql: str, column_types: tuple[tuple[str, str], ...]) -> Term:
    row = ", ".join(f"NULL::{dtype} AS {identifier(column)}" for column, dtype in column_types)

    def convert(node: Node) -> Term:
        if node["class"] == "COLUMN_REF":
            column = node["column_names"][0]
            return Term("column", column, dict(column_types)[column])
        with sandbox() as connection:
            dtype = connection.execute(f"DESCRIBE SELECT {to_sql(node)} FROM (SELECT {row})").fetchall()[0][1]
        if all(inner["class"] != "COLUMN_REF" for inner in walk(node)):
            return Term("constant", _escaped(to_sql(node)), dtype)
        return Term(_operator(node), _template(node), dtype, tuple(map(convert, _arguments(node))))

    return convert(serialised(f"SELECT {sql}")["statements"][0]["node"]["select_list"][0])


def _arguments(node: Node) -> list[Node]:
    return [child for child in direct_children(node) if child["class"] != "TYPE"]


def _operator(node: Node) -> str:
    if node.get("try_cast"):
        return "try_cast"
    name = str(node.get("function_name") or _OPERATORS.get(node["type"], node["type"]))
    name = re.sub("^(COMPARE|OPERATOR|CONJUNCTION)_", "", name).lower()
    return "case" if name == "if" else name


def _template(node: Node) -> str:
    node = copy.deepcopy(node)
    for i, argument in enumerate(_arguments(node)):
        argument.clear()
        argument.update({"class": "COLUMN_REF", "type": "COLUMN_REF", "column_names": [MARK.format(i)]})
    return re.sub(MARK.format(r"(\d+)"), r"{\1}", _escaped(to_sql(node)))


def _escaped(sql: str) -> str:
    return sql.replace("{", "{{").replace("}", "}}")
