"""Says what a database found wrong with a query, and where, in no words but ours and the query's own."""

import re

from robustpol._core import databases
from robustpol._study import place

# By SQLSTATE or its class, and then by the words of the drivers that give none.
_CAUSES = (
    ("25006", "readonly database", "it tries to write, and the connection is read-only"),
    ("42501", "denied|privilege", "the account lacks a permission"),
    ("42601", "syntax|incomplete input|unrecognized token", "it has a syntax error"),
    ("42702", "ambiguous", "it names a column that several of its tables have"),
    ("42703|42S22", "(no such|unknown|invalid) column|invalid identifier", "it names a column that does not exist"),
    ("42P01|42S02", "no such table|invalid object|table .*not exist", "it names a table that does not exist"),
    ("42883", "no such function|number of arguments", "a function or operator does not exist for those types"),
    ("42803", "misuse of aggregate|group by", "a column is neither grouped nor in an aggregate"),
    ("42804", "datatype mismatch", "two types do not match"),
    ("21", "more than (one|1) (row|value)", "a subquery gives several rows where one is needed"),
    ("22012", "by zero", "it divides by zero"),
    ("22", "conver(t|sion)|malformed", "a value cannot be converted"),
)
_NAME = r"[^\W\d]\w*(?:\.\w+)*"


def what_and_where(error: Exception, query: str, preamble: int) -> str:
    """An error's cause and place. ``preamble`` counts the characters that the driver put before the query."""
    original, state = getattr(error, "orig", error), databases.sql_state(error)
    message = str(original).partition("\n")[0]
    causes = [cause for states, _, cause in _CAUSES if re.match(states, state)]
    causes += [cause for _, words, cause in _CAUSES if re.search(words, message, re.IGNORECASE)]
    cause = causes[0] if causes else f"the database raised {type(error).__name__} {state}".strip()
    # Only what lies outside the query's quotes and comments is repeated, since a text there may be an id.
    code = re.sub(r"'[^']*'|--.*", lambda text: re.sub(".", " ", text[0]), query)
    position = int(getattr(getattr(original, "diag", None), "statement_position", None) or 0) - 1 - preamble
    named = re.findall(rf"""(?:["'`]|(?:column|table|function|name): )({_NAME})""", message)
    for name in named if position < 0 and not state.startswith("22") else ():
        if found := re.search(rf"(?<![\w.]){re.escape(name)}\b", code):
            position = found.start()
            break
    if position < 0:
        return cause
    word = re.match(rf'"[^"]+"|{_NAME}', code[position:])
    return f"{cause}{f', at {word[0]}' if word else ''}{place(query, position)}"
