"""What an expression is evaluated for, and how that changes its meaning.

A ``value`` is plain SQL, since saved models were trained on it. In a ``condition``, letter case does not count. A
``rule`` also takes a bound as its range and skips no missing input. A ``lenient rule`` skips them as SQL does.
"""

from collections.abc import Collection
from typing import Literal

from robustpol._study.expressions.letter_case import folded
from robustpol._study.expressions.missing import strict
from robustpol._study.expressions.terms import Term

Purpose = Literal["value", "condition", "rule", "lenient rule"]
RULES: tuple[Purpose, ...] = ("rule", "lenient rule")


def rewritten(term: Term, purpose: Purpose, case_sensitive: Collection[str]) -> Term:
    """The term as it is evaluated for this purpose."""
    if purpose == "value":
        return term
    return folded(strict(term) if purpose == "rule" else term, case_sensitive)


def ruling_sql(rule: str, lenient_rule: str | None = None) -> str:
    """A rule's ruling, which is false only if the lenient one is too.

    Otherwise ``coalesce(least(a, b), 100) < 30`` would overlook an ``a`` of 20 because ``b`` is missing.
    """
    if lenient_rule is None:
        return rule
    return f"(CASE WHEN {rule} THEN true WHEN NOT {rule} AND NOT {lenient_rule} THEN false END)"
