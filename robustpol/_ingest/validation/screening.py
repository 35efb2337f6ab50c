"""Picks out, in SQL, the rows that may fail an expectation, so that Great Expectations need not look at the others.

The screen refuses nothing. It only clears rows, and clears none for an expectation that it does not know.
"""

from collections.abc import Sequence
from typing import Any

from robustpol._core import literal
from robustpol._ingest.validation.suites import Expectation


def may_fail(expectation: Expectation) -> str:
    """A SQL condition for the rows that may fail. As in Great Expectations, most tests allow a missing value."""
    arguments = dict(expectation.kwargs)
    column = arguments.pop("column")
    match expectation.type.removeprefix("expect_column_values_to_"), sorted(arguments):
        case "not_be_null", []:
            return f"{column} IS NULL"
        case "be_in_set", ["value_set"]:
            return f"NOT list_contains({_listed(arguments['value_set'])}, {column})"
        case "not_be_in_set", ["value_set"]:
            return f"{column} IS NOT NULL"
        case "be_between", ["max_value"] | ["max_value", "min_value"]:
            low, high = arguments.get("min_value", "-inf"), arguments["max_value"]
            return f"{column} NOT BETWEEN '{low}'::DOUBLE AND '{high}'::DOUBLE"
        case "not_match_regex", ["regex"]:
            # Python's $ also matches before a last line break.
            return f"regexp_matches({column}, {literal(arguments['regex'])}) OR suffix({column}, chr(10))"
    return "true"


def _listed(values: Sequence[Any]) -> str:
    return f"[{', '.join(literal(value) if isinstance(value, str) else repr(value) for value in values)}]"
