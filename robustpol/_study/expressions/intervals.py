"""Interval arithmetic in SQL, for a value that is known only to lie in a range, as a lab's "<30" is.

An interval is a STRUCT(low, high) that includes its ends, in which false is below true. Both ends are NULL for a
missing value. The struct itself is NULL where nothing is known, not even whether there is a value.

An interval holds every value that its term can take. It may hold more, since each mention of a column is taken by
itself. A root, a logarithm or a fractional power is taken over the part of the range for which it is defined.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

from robustpol._study.expressions.terms import Term

_POWERS = {"^", "**", "pow", "power"}
_OF_POSITIVES = {"sqrt", "ln", "log", "log2", "log10"}
# These rise with all their arguments, or fall with all.
_MONOTONE = {"least", "greatest", "and", "or", "not", "+", "exp", "floor", "ceil", "ceiling", "sign"}
# These rise or fall with each argument while the others are fixed, so that their extremes lie at the corners.
_EXTREME_AT_CORNERS = {"-", "*", "<", "<=", ">", ">="}


class Uncertain(NamedTuple):
    """SQL for the rows in which a column has no exact value, and for its interval there."""

    where: str
    interval: str


@dataclass(frozen=True)
class _Operand:
    """SQL for the ends of an argument's interval, and for whether it has none."""

    low: str
    high: str
    is_unknown: str = "false"

    @property
    def ends(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((self.low, self.high)))

    @property
    def is_point(self) -> str:
        return "true" if self.low == self.high else f"{self.low} IS NOT DISTINCT FROM {self.high}"

    def interval(self, dtype: str) -> str:
        return f"CASE WHEN NOT {self.is_unknown} THEN {interval(self.low, self.high, dtype)} END"


def interval(low: str, high: str, dtype: str) -> str:
    """SQL for the interval with these ends, of this SQL type."""
    return f"struct_pack(low := ({low})::{dtype}, high := ({high})::{dtype})"


def interval_type(dtype: str) -> str:
    return f"STRUCT(low {dtype}, high {dtype})"


def any_value(dtype: str) -> str:
    """SQL for the interval of a value of which it is only known that it is not missing."""
    ends = {"BOOLEAN": ("false", "true"), "VARCHAR": ("''", "chr(1114111)")}
    return interval(*ends.get(dtype, ("'-infinity'", "'infinity'")), dtype)


def value_sql(term: Term, cells: Mapping[str, str], uncertain: Mapping[str, Uncertain]) -> str:
    """The term's value where that is the same for all that its uncertain columns may be, and otherwise NULL."""
    if not (own := uncertainty(term, cells, uncertain)):
        return term.sql(cells)
    value = _let(own.interval, "r", "CASE WHEN r.low = r.high THEN r.low END")
    return f"(CASE WHEN {own.where} THEN {value} ELSE {term.sql(cells)} END)"


def uncertainty(term: Term, cells: Mapping[str, str], uncertain: Mapping[str, Uncertain]) -> Uncertain | None:
    """The term's own, if it reads an uncertain column."""
    if not (columns := sorted(term.columns & uncertain.keys())):
        return None
    where = " OR ".join(uncertain[column].where for column in columns)
    return Uncertain(f"({where})", f"try({_interval_sql(term, cells, uncertain)})")


def _interval_sql(term: Term, cells: Mapping[str, str], uncertain: Mapping[str, Uncertain]) -> str:
    if term.operator == "column":
        own, cell = uncertain[term.template], cells[term.template]
        typed = f"({own.interval})::{interval_type(term.type)}"
        return f"CASE WHEN {own.where} THEN {typed} ELSE {interval(cell, cell, term.type)} END"
    term, fields, operands = _in_primitives(term), [], []
    for i, argument in enumerate(term.arguments):
        if argument.is_constant:
            operands.append(_Operand(argument.sql(cells), argument.sql(cells)))
        elif argument.columns.isdisjoint(uncertain):
            fields.append(f"a{i} := {argument.sql(cells)}")
            operands.append(_Operand(f"v.a{i}", f"v.a{i}"))
        else:
            fields.append(f"a{i} := {_interval_sql(argument, cells, uncertain)}")
            operands.append(_Operand(f"v.a{i}.low", f"v.a{i}.high", f"(v.a{i} IS NULL)"))
    rule = _RULES.get(term.operator, _function)
    return _let(f"struct_pack({', '.join(fields)})", "v", rule(term, operands))


def _let(value: str, name: str, body: str) -> str:
    """Names a value, so that SQL which uses it often does not grow with every level of the tree."""
    return f"list_transform([{value}], lambda {name}: {body})[1]"


def _in_primitives(term: Term) -> Term:
    """The same term, in the operators that have a rule."""
    first, *others = term.arguments
    match term.operator:
        case "between":
            return _logic("and", _logic(">=", first, others[0]), _logic("<=", first, others[1]))
        case "in":
            return _logic("or", *(_logic("=", first, other) for other in others))
        case "not_distinct_from":
            are_missing = _logic("and", *(Term("is_null", "{0} IS NULL", "BOOLEAN", (own,)) for own in term.arguments))
            return Term("coalesce", "coalesce({0}, {1})", "BOOLEAN", (_logic("=", first, *others), are_missing))
        case "!=" | "not_in" | "distinct_from":
            opposite = {"!=": "=", "not_in": "in", "distinct_from": "not_distinct_from"}[term.operator]
            return Term("not", "NOT {0}", "BOOLEAN", (replace(term, operator=opposite, template="{0} = {1}"),))
    return term


def _logic(operator: str, *arguments: Term) -> Term:
    return Term(operator, f" {operator} ".join(f"{{{i}}}" for i in range(len(arguments))), "BOOLEAN", arguments)


def _function(term: Term, operands: Sequence[_Operand]) -> str:
    """The interval of any function: its value at a point, and unknown over a range unless its shape is known."""
    value = term.template.format(*(operand.low for operand in operands))
    is_unknown = " OR ".join(operand.is_unknown for operand in operands)
    if term.operator == "try_cast":
        # A text that is no number may be a bound.
        is_unknown += f" OR ({operands[0].low} IS NOT NULL AND {value} IS NULL)"
    return (
        f"CASE WHEN {is_unknown} THEN NULL WHEN {' AND '.join(operand.is_point for operand in operands)} "
        f"THEN {interval(value, value, term.type)} ELSE {_over_ranges(term, operands)} END"
    )


def _over_ranges(term: Term, operands: Sequence[_Operand]) -> str:
    """The interval where some argument is a range, or NULL if the operator's shape is not known."""
    operator, first, last = term.operator, operands[0], operands[-1]
    if operator in ("is_null", "is_not_null"):
        return _extremes(term, [[first.low]])
    if operator in ("and", "or", "not") and any(own.type != "BOOLEAN" for own in term.arguments):
        return "NULL"
    if not all(_is_ordered(own) or own.is_constant for own in term.arguments) or not _is_ordered(term):
        return "NULL"
    corners = list(product(*(operand.ends for operand in operands[:2])))
    from_zero = [(f"if({low} < 0, 0, {low})", *others) for low, *others in corners]
    if operator == "finite":
        return interval(first.low, first.high, term.type)
    if operator in _MONOTONE:
        return _extremes(term, [[own.low for own in operands], [own.high for own in operands]])
    if operator in _EXTREME_AT_CORNERS:
        return _extremes(term, corners)
    if operator == "=":
        are_equal = f"{first.low} = {last.high} AND {first.high} = {last.low}"
        return interval(are_equal, f"{first.low} <= {last.high} AND {last.low} <= {first.high}", "BOOLEAN")
    if operator in ("abs", "@"):
        return _extremes(term, [*corners, [f"greatest({first.low}, least({first.high}, 0))"]])
    if operator in ("cast", "try_cast") and (term.is_number or term.arguments[0].type == "BOOLEAN"):
        return f"try({_extremes(replace(term, template=f'{{0}}::{term.type}'), corners)})"
    if operator in ("round", "trunc") and all(own.is_constant for own in term.arguments[1:]):
        return _extremes(term, corners)
    if operator == "/":
        return f"CASE WHEN {last.low} > 0 OR {last.high} < 0 THEN {_extremes(term, corners)} END"
    if operator in _OF_POSITIVES and len(operands) == 1:
        return f"CASE WHEN {first.high} > 0 THEN {_extremes(term, from_zero)} END"
    if operator in _POWERS:
        is_fractional = f"{last.is_point} AND {last.low} <> floor({last.low})"
        is_monotone = f"{first.low} >= 0 OR ({first.high} > 0 AND {is_fractional})"
        return f"CASE WHEN {is_monotone} THEN {_extremes(term, from_zero)} END"
    return "NULL"


def _is_ordered(term: Term) -> bool:
    return term.is_number or term.type == "BOOLEAN"


def _extremes(term: Term, points: Sequence[Sequence[str]]) -> str:
    """The interval from the least to the greatest of the term's values at these points."""
    values = ", ".join(f"({term.template.format(*point)})::{term.type}" for point in points)
    # NaN sorts above every number. A term that is missing at only some of the points has no interval either.
    is_defined = f"list_count(e) IN (0, {len(points)})"
    is_defined += " AND isnan(list_max(e)) IS NOT TRUE" if term.type in ("DOUBLE", "FLOAT") else ""
    extremes = interval("list_min(e)", "list_max(e)", term.type)
    return _let(f"[{values}]", "e", f"CASE WHEN {is_defined} THEN {extremes} END")


def _conjunction(term: Term, operands: Sequence[_Operand]) -> str:
    """The interval of an AND, which one false settles, or of an OR, which one true settles."""
    settling = "true" if term.operator == "or" else "false"
    is_settled = " OR ".join(
        f"({own.low} = {settling} AND {own.high} = {settling})"
        for own, argument in zip(operands, term.arguments, strict=True)
        if argument.type == "BOOLEAN"
    )
    settled = interval(settling, settling, "BOOLEAN")
    return f"CASE WHEN {is_settled or 'false'} THEN {settled} ELSE {_function(term, operands)} END"


def _coalesce(term: Term, operands: Sequence[_Operand]) -> str:
    clauses = [f"WHEN {own.is_unknown} OR {own.low} IS NOT NULL THEN {own.interval(term.type)}" for own in operands]
    return f"CASE {' '.join(clauses)} ELSE {interval('NULL', 'NULL', term.type)} END"


def _case(term: Term, operands: Sequence[_Operand]) -> str:
    """The interval of a CASE. Where a test may go either way, it spans that value and the later branches'."""
    dtype, result = term.type, operands[-1].interval(term.type)
    for_missing_test = interval("NULL", "NULL", dtype) if term.operator == "strict_case" else "rest"
    for i in reversed(range(0, len(operands) - 1, 2)):
        test, value = operands[i], operands[i + 1]
        hull = interval(f"least({value.low}::{dtype}, rest.low)", f"greatest({value.high}::{dtype}, rest.high)", dtype)
        clauses = [
            f"WHEN {test.is_unknown} THEN NULL",
            f"WHEN {test.low} IS NULL THEN {for_missing_test}",
            f"WHEN {test.is_point} THEN CASE WHEN {test.low} THEN {value.interval(dtype)} ELSE rest END",
        ]
        if _is_ordered(term):
            clauses.append(f"WHEN {value.low} IS NOT NULL AND rest.low IS NOT NULL THEN {hull}")
        result = _let(result, "rest", f"CASE {' '.join(clauses)} END")
    return result


_RULES: dict[str, Callable[[Term, Sequence[_Operand]], str]] = {
    "and": _conjunction,
    "or": _conjunction,
    "coalesce": _coalesce,
    "case": _case,
    "strict_case": _case,
}
