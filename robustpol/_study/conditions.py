"""What a condition reads, by itself and through the columns of [derived]."""

from collections.abc import Collection, Mapping
from functools import cache

from robustpol._core import header_key
from robustpol._study.expressions.expression import expression
from robustpol._study.expressions.letter_case import needs_folding
from robustpol._study.expressions.terms import Term, term_of
from robustpol._study.expressions.uses import Use


def derived_in(condition: str, derived: Mapping[str, str]) -> dict[str, str]:
    """The formulas of the derived columns that it names, by header key."""
    return {key: derived[key] for key in sorted(derived.keys() & map(header_key, expression(condition).columns))}


def terms_of(condition: str, derived: Mapping[str, str]) -> dict[str, Term]:
    """The term of each derived column that it names, and its own under the empty name."""
    terms = {"": _term(condition, "flag")}
    for column, use in expression(condition).columns.items():
        if formula := derived.get(header_key(column)):
            terms[column] = _term(formula, "amount" if use == "amount" else None)
    return terms


def among(columns: Collection[str], names: Collection[str]) -> set[str]:
    """The columns that have one of these names, in any spelling."""
    keys = set(map(header_key, names))
    return {column for column in columns if header_key(column) in keys}


def reads_bounds(condition: str, derived: Mapping[str, str], censored: Collection[str]) -> bool:
    """Whether it takes a number from one of the ``censored`` columns."""
    parts = [part for term in terms_of(condition, derived).values() for part in term.walk()]
    numbers = [part for part in parts if part.operator == "try_cast" or (part.operator == "column" and part.is_number)]
    return any(among(part.columns, censored) for part in numbers)


def depends_on_folding(condition: str, derived: Mapping[str, str], case_sensitive: Collection[str]) -> bool:
    """Whether letter case would count in it without case folding."""
    return any(
        needs_folding(term, among(term.columns, case_sensitive)) and not among([column], case_sensitive)
        for column, term in terms_of(condition, derived).items()
    )


def has_inexact_division(formula: str) -> bool:
    """Whether it has a // that keeps its decimals, as DuckDB's does unless both sides are of a whole type."""
    parts = _term(formula, None).walk() if "//" in formula else ()
    return any(part.operator == "//" and "INT" not in part.type for part in parts)


@cache
def _term(text: str, result: Use | None) -> Term:
    return term_of(expression(text, result))
