"""Case folding: makes every comparison and search of text blind to letter case.

A text column has the collation NOCASE, but DuckDB applies that in few functions, and loses it in many.
"""

from collections.abc import Collection
from dataclasses import replace

from robustpol._study.expressions.terms import COMPARISONS, Term

_COLLATED = COMPARISONS | {"~~", "!~~", "contains", "starts_with", "^@", "instr", "strpos", "position"}
_KEEP_COLLATION = {"lower", "lcase", "upper", "ucase", "trim", "ltrim", "rtrim", "left", "right", "substr", "substring"}
_KEEP_COLLATION |= {"coalesce", "collate"}

# These cut or change a text where they find their second argument.
_EDITS = {"replace", "translate", "trim", "ltrim", "rtrim", "split_part", "split", "str_split", "string_split"}
_EDITS |= {"string_to_array"}
_SEARCHES = {"~~~", "like_escape", "not_like_escape", "prefix", "suffix", "ends_with", "nullif", "least", "greatest"}
_SEARCHES |= {"levenshtein", "damerau_levenshtein", "editdist3", "hamming", "mismatches", "jaccard", "jaro_similarity"}
_SEARCHES |= {"jaro_winkler_similarity", "&&", "@>", "<@", "grade_up"}
_OF_LISTS = {"contains", "has", "has_any", "has_all", "position", "indexof", "intersect", "distinct", "unique", "sort"}
_OF_LISTS |= {"reverse_sort", "grade_up"}
_SEARCHES |= {f"{kind}_{name}" for kind in ("list", "array") for name in _OF_LISTS}
# Each with the first place at which its options may stand.
_REGULAR_EXPRESSIONS = {
    "regexp_matches": 2,
    "regexp_full_match": 2,
    "regexp_extract": 2,
    "regexp_extract_all": 2,
    "regexp_replace": 3,
    "regexp_split_to_array": 2,
    "string_split_regex": 2,
    "str_split_regex": 2,
}


def folded(term: Term, case_sensitive: Collection[str]) -> Term:
    """The term, in which letter case counts only where all the text comes from ``case_sensitive`` columns."""
    arguments = [folded(argument, case_sensitive) for argument in term.arguments]
    if not _matches_text(term, case_sensitive):
        return replace(term, arguments=tuple(arguments))
    if term.operator not in _REGULAR_EXPRESSIONS:
        matched = 2 if term.operator in _EDITS else len(arguments)
        arguments[:matched] = map(_lowered, arguments[:matched])
    elif len(arguments) > _REGULAR_EXPRESSIONS[term.operator] and arguments[-1].type == "VARCHAR":
        arguments[-1] = _applied("{0} || 'i'", arguments[-1])
    else:
        # Lowering a pattern would turn \D into \d.
        arguments[1] = _applied("'(?i)' || {0}", arguments[1])
    return replace(term, arguments=tuple(arguments))


def needs_folding(term: Term, case_sensitive: Collection[str]) -> bool:
    """Whether the columns' collation alone would let letter case count somewhere."""
    return any(
        _matches_text(part, case_sensitive) and not (part.operator in _COLLATED and _are_collated(part.arguments))
        for part in term.walk()
    )


def _are_collated(terms: tuple[Term, ...]) -> bool:
    return any(map(_has_collation, terms)) and all(term.type == "VARCHAR" for term in terms)


def _has_collation(term: Term) -> bool:
    return term.operator == "column" or (term.operator in _KEEP_COLLATION and _has_collation(term.arguments[0]))


def _matches_text(term: Term, case_sensitive: Collection[str]) -> bool:
    operator, arguments = term.operator, term.arguments
    if operator in _EDITS:
        is_match = len(arguments) > 1 and _may_have_letters(arguments[1])
    else:
        is_match = operator in _COLLATED or operator in _SEARCHES or operator in _REGULAR_EXPRESSIONS
    if not is_match or not any(argument.is_text and not argument.is_constant for argument in arguments):
        return False
    sources = _text_columns(term)
    return not sources or not sources <= set(case_sensitive)


def _may_have_letters(term: Term) -> bool:
    return not term.is_constant or term.template.lower() != term.template.upper()


def _text_columns(term: Term) -> set[str]:
    """The columns whose text reaches the term's arguments."""
    if term.operator == "column":
        return {term.template}
    return {column for argument in term.arguments if argument.is_text for column in _text_columns(argument)}


def _lowered(term: Term) -> Term:
    if not term.is_text:
        return term
    return _applied("lower({0})" if term.type == "VARCHAR" else "list_transform({0}, lambda t: lower(t))", term)


def _applied(template: str, term: Term) -> Term:
    if term.is_constant:
        return replace(term, template=template.format(f"({term.template})"))
    return Term("fold", template, term.type, (term,))
