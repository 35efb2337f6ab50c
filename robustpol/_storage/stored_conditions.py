"""Works a condition out from a stored case's features. It is undecided wherever they cannot tell."""

from collections.abc import Mapping
from dataclasses import dataclass

from robustpol._core import header_key
from robustpol._storage.layouts import unpacked_features
from robustpol._study import (
    RULES,
    Layout,
    Purpose,
    Term,
    Uncertain,
    among,
    any_value,
    finite,
    needs_folding,
    rewritten,
    skips_missing,
    terms_of,
    uncertainty,
    value_sql,
)


@dataclass(frozen=True)
class _Cell:
    """SQL for a column over a stored case, and the rows in which that may not be what the source said."""

    sql: str
    uncertain: Uncertain | None = None


def condition_sql(condition: str, derived: Mapping[str, str], layout: Layout, purpose: Purpose) -> str:
    """SQL over a case that was read under ``layout``. ``derived`` has the condition's own formulas."""
    terms = terms_of(condition, derived)
    cells = {
        column: _derived(column, dtype, terms[column], derived[header_key(column)], layout, purpose)
        if column in terms
        else _source(column, dtype, layout, purpose)
        for column, dtype in _column_types(terms[""]).items()
    }
    return f"try({_evaluated(terms[''], cells, layout, purpose).sql})"


def _source(column: str, dtype: str, layout: Layout, purpose: Purpose) -> _Cell:
    """A source's own column. A derived feature of the same name does not tell it."""
    return _unknown(dtype) if header_key(column) in layout.derived else _feature(column, dtype, layout, purpose)


def _derived(column: str, dtype: str, term: Term, formula: str, layout: Layout, purpose: Purpose) -> _Cell:
    """A derived column: the stored feature if that means the same, and otherwise its formula over the others."""
    reading = layout.reading
    differs = needs_folding(term, among(term.columns, reading.case_sensitive))
    if purpose in RULES:
        differs = differs or skips_missing(term, True) or bool(among(term.columns, reading.censored))
    is_feature = among([column], unpacked_features(layout)) and layout.derived.get(header_key(column)) == formula
    if is_feature and not differs:
        return _feature(column, dtype, layout, purpose)
    # Only staging reads a text as a number, or finds the codes for missing in a result.
    is_typed = (term.is_number and dtype == "DOUBLE") or term.type == dtype == "BOOLEAN"
    if not is_typed or among([column], reading.missing_in):
        return _unknown(dtype)
    cells = {name: _source(name, own, layout, purpose) for name, own in _column_types(term).items()}
    return _evaluated(finite(term) if term.type == "DOUBLE" else term, cells, layout, purpose, dtype)


def _feature(column: str, dtype: str, layout: Layout, purpose: Purpose) -> _Cell:
    names = among({"DOUBLE": layout.numeric, "VARCHAR": layout.categorical}.get(dtype, ()), [column])
    if not names:
        return _unknown(dtype)
    name = names.pop()
    cell, reading = unpacked_features(layout)[name], layout.reading.censored.get(name)
    if purpose not in RULES or not reading:
        return _Cell(cell)
    # Whether a number was a bound is not stored.
    was_bound = f"{cell} IS NULL" if reading == "missing" else f"{cell} IS NOT NULL"
    return _Cell(cell, Uncertain(was_bound, "NULL" if reading == "missing" else any_value(dtype)))


def _unknown(dtype: str) -> _Cell:
    return _Cell(f"NULL::{dtype}", Uncertain("true", "NULL"))


def _evaluated(
    term: Term, cells: Mapping[str, _Cell], layout: Layout, purpose: Purpose, dtype: str = "BOOLEAN"
) -> _Cell:
    term = rewritten(term, purpose, among(term.columns, layout.reading.case_sensitive))
    sql = {column: cell.sql for column, cell in cells.items()}
    uncertain = {column: cell.uncertain for column, cell in cells.items() if cell.uncertain}
    return _Cell(f"{value_sql(term, sql, uncertain)}::{dtype}", uncertainty(term, sql, uncertain))


def _column_types(term: Term) -> dict[str, str]:
    return {part.template: part.type for part in term.walk() if part.operator == "column"}
