"""Strict evaluation: a missing input makes the result missing, unless the expression plainly handles it.

In SQL, ``least`` and ``concat`` skip a NULL, a CASE falls through it, and a division by zero gives infinity.
"""

import re
from dataclasses import replace

from robustpol._study.expressions.terms import COMPARISONS, Term

_TESTS_FOR_NULL = {"is_null", "is_not_null", "distinct_from", "not_distinct_from"}
_HANDLERS = _TESTS_FOR_NULL | {"coalesce"}
_LOGIC = COMPARISONS | {"and", "or", "not"}
# These give a finite number for finite arguments.
_TOTAL = {"+", "-", "*", "abs", "@", "round", "floor", "ceil", "ceiling", "trunc", "sign", "epoch"}
_TOTAL |= {"cast", "try", "finite"}
# These give NULL for a NULL by themselves. Any other function is taken to skip it.
_STRICT = re.compile(
    r"/|//|%|\^|\*\*|pow(er)?|sqrt|exp|ln|log(2|10)?|try_cast|collate|fold|!?~~[*~]?|\^@|(starts|ends)_with|contains|"
    r"lower|upper|[lu]case|[lr]?trim|left|right|substr(ing)?|len(gth)?|instr|strpos|position|replace|regexp_.*|"
    r"date_?(diff|sub|part|trunc|add)|age|year|month|day|hour|minute|str[fp]time|to_(year|month|week|day|hour)s"
)
_NONZERO = re.compile(r"-?[0.]*[1-9][\d.]*")


def strict(term: Term, present: frozenset[Term] = frozenset()) -> Term:
    """The term, with a guard wherever it could skip a missing value. The ``present`` terms are known to have one."""
    if term.operator == "case":
        return _strict_case(term, present)
    term = replace(term, arguments=tuple(strict(argument, present) for argument in term.arguments))
    if _skips_null(term):
        tests = [f"{{{i}}} IS NULL" for i, own in enumerate(term.arguments) if _may_be_missing(own, present)]
        if tests:
            term = replace(term, template=f"CASE WHEN {' OR '.join(tests)} THEN NULL ELSE {term.template} END")
    return finite(term) if _may_be_undefined(term) else term


def finite(term: Term) -> Term:
    """The term, which is missing instead of infinite or NaN."""
    return Term("finite", "list_filter([{0}], lambda x: isfinite(x))[1]", term.type, (term,))


def skips_missing(term: Term, is_derived: bool) -> bool:
    """Whether it needs a guard. A derived column is missing anyway where its own result is not finite."""
    return strict(term) != term and not (is_derived and strict(term) == finite(term))


def handles_missing(term: Term) -> bool:
    """Whether some part of it gives a missing value a meaning."""
    return any(part.operator in _HANDLERS for part in term.walk())


def _strict_case(term: Term, present: frozenset[Term]) -> Term:
    *branches, rest = term.arguments
    arguments: list[Term] = []
    clauses = []
    for test, value in zip(branches[::2], branches[1::2], strict=True):
        i = len(arguments)
        arguments += [strict(test, present), strict(value, present | _tested(test, "is_not_null", "and"))]
        clauses += [f"WHEN {{{i}}} IS NULL THEN NULL"] if _may_be_missing(arguments[i], present) else []
        clauses.append(f"WHEN {{{i}}} THEN {{{i + 1}}}")
        present |= _tested(test, "is_null", "or")
    term = replace(term, arguments=(*arguments, strict(rest, present)))
    if len(clauses) == len(branches) // 2:
        return term
    return replace(term, operator="strict_case", template=f"CASE {' '.join(clauses)} ELSE {{{len(arguments)}}} END")


def _tested(test: Term, operator: str, conjunction: str) -> frozenset[Term]:
    """The terms to which a test applies the operator, by itself or as a part of the conjunction."""
    if test.operator == conjunction:
        return frozenset(term for part in test.arguments for term in _tested(part, operator, conjunction))
    return frozenset(test.arguments if test.operator == operator else ())


def _skips_null(term: Term) -> bool:
    if term.operator == "||":
        return term.type != "VARCHAR"
    if term.operator == "nullif":
        return not term.arguments[1].is_constant
    return term.operator not in _HANDLERS | _LOGIC | _TOTAL and not _STRICT.fullmatch(term.operator)


def _may_be_missing(term: Term, present: frozenset[Term]) -> bool:
    if term.is_constant or term in present or term.operator in _TESTS_FOR_NULL:
        return term.is_constant and term.template == "NULL"
    arguments = [_may_be_missing(argument, present) for argument in term.arguments]
    if term.operator == "coalesce":
        return all(arguments)
    return any(arguments) or term.operator not in _LOGIC | {"+", "-", "*"}


def _may_be_undefined(term: Term) -> bool:
    if term.type not in ("DOUBLE", "FLOAT") or not term.arguments:
        return False
    last = term.arguments[-1]
    if term.operator in ("/", "//", "%"):
        return not (last.is_constant and _NONZERO.fullmatch(last.template))
    if term.operator in ("^", "**", "pow", "power"):
        return not (last.is_constant and last.template.isdecimal())
    return term.operator not in _TOTAL | {"coalesce", "least", "greatest", "nullif"}
