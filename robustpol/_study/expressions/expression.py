"""A checked expression, and its SQL once the data has shown which of its amounts are dates."""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from itertools import combinations, islice

import duckdb

from robustpol._core import header_key, identifier, literal, one
from robustpol._study.expressions.syntax import Node, parse, sandbox, to_sql, walk
from robustpol._study.expressions.uses import ISO_DATE, Use, column_uses, compared

# So many ways of making dates of its amounts are tried, where the data does not tell.
MOST_TRIES = 64

MARK = "robustpol_column_{}_"
_MARKS = re.compile(MARK.format(r"(\d+)"))
_TYPES = {"text": "VARCHAR", "flag": "BOOLEAN", "amount": "DOUBLE"}


@dataclass(frozen=True)
class Expression:
    """A parsed expression. ``columns`` gives each one's use, as it is first spelled. ``result`` may be open."""

    columns: Mapping[str, Use]
    result: Use | None
    template: str

    def sql(self, cells: Mapping[str, str]) -> str:
        """The expression, with this SQL in place of each column."""
        entries = [cells[column] for column in self.columns]
        return f"({_MARKS.sub(lambda mark: entries[int(mark[1])], self.template)})"

    def types(self, is_date: Mapping[str, bool], either: Collection[str] = ()) -> dict[str, str]:
        """A SQL type for each column, under which the expression makes sense.

        ``is_date`` has those that are known. The numbers in ``either`` are taken for dates only if they must be.
        """
        problems = []
        for types in islice(self._typings({c: a for c, a in is_date.items() if c not in either}), MOST_TRIES):
            columns = ", ".join(f"NULL::{kind} AS {identifier(column)}" for column, kind in types.items())
            query = f"SELECT {self.sql({column: identifier(column) for column in types})} FROM (SELECT {columns})"
            try:
                with sandbox() as connection:
                    result = connection.execute(f"DESCRIBE {query}").fetchall()[0][1]
            except duckdb.Error as error:
                problems.append(
                    re.sub(r"^[A-Za-z ]+ Error: |[.-] (You might|an explicit).*", "", str(error).splitlines()[0])
                )
                continue
            if self.result != "flag" or result == "BOOLEAN":
                return types
            problems.append("it must be true or false for a row, as a comparison is")
        raise ValueError(problems[0].strip())

    def _typings(self, is_date: Mapping[str, bool]) -> Iterator[dict[str, str]]:
        """The ways to type the columns. A day count needs DATE, and anything finer TIMESTAMP."""
        plain = {column: _TYPES[use] for column, use in self.columns.items()}
        known = [column for column in plain if is_date.get(column)]
        open_ = [column for column, use in self.columns.items() if use == "amount" and column not in is_date]
        for count in dict.fromkeys([0, len(open_), *range(len(open_))]):
            for some in combinations(open_, count):
                for kind in ("TIMESTAMP", "DATE") if known or some else ("",):
                    yield plain | dict.fromkeys([*known, *some], kind)


@cache
def expression(text: str, result: Use | None = "flag") -> Expression:
    """Parses and checks an expression. Raises a ValueError that words the mistake."""
    if _MARKS.search(text):
        raise ValueError("this name is taken; rename the column")
    try:
        root = parse(text)
        mentions = list(column_uses(root, result))
        _type_dates(root)
    except RecursionError:
        raise ValueError("the expression is nested too deeply; simplify it") from None
    if not mentions:
        raise ValueError('the expression names no column. A column\'s name takes no quotes, or "double quotes"')
    spellings: dict[str, str] = {}
    uses: dict[str, set[Use | None]] = {}
    for node, use in mentions:
        column = spellings.setdefault(header_key(node["column_names"][0]), node["column_names"][0])
        uses.setdefault(column, set()).add(use)
        node["column_names"] = [MARK.format(list(uses).index(column))]
    found = Expression({column: _one_use(column, own) for column, own in uses.items()}, result, to_sql(root))
    found.types({})
    return found


def _one_use(column: str, uses: set[Use | None]) -> Use:
    definite = sorted(use for use in uses if use)
    if len(definite) > 1:
        words = {"amount": "a number or date", "flag": "true or false", "text": "text"}
        raise ValueError(f"'{column}' is used both as {' and as '.join(words[use] for use in definite)}; choose one")
    return definite[0] if definite else "text"


def _type_dates(root: Node) -> None:
    """Makes a date of each text that is compared as one, so that no number or other text is compared with it."""
    for side in [side for node in walk(root) for side in compared(node) if side["class"] == "CONSTANT"]:
        text = side["literal"].get("text", "") if side["literal"]["kind"] == "STRING" else ""
        if re.match(r"\d\d?[-/.](\d\d?|[A-Za-z]{3})[-/.]\d{4}|\d\d?/\d\d?/\d\d|\d{4}[-/.]\d\d?[-/.]\d", text):
            with sandbox() as connection:
                is_real = one(connection, "SELECT try_cast(? AS TIMESTAMP) IS NOT NULL", [text])
            if not is_real or not ISO_DATE.fullmatch(text):
                raise ValueError(f"write the date '{text}' as in '2026-01-31' or '2026-01-31 08:15', in UTC")
            typed = parse(f"{literal(text)}::TIMESTAMP")
            side.clear()
            side.update(typed)
