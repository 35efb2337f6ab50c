"""Pieces of error messages."""

from collections.abc import Iterable
from difflib import get_close_matches


def listing(names: Iterable[object], most: int = 8) -> str:
    """Names in a sentence, as in ``'a', 'b' and 3 more``."""
    quoted = [f"'{name}'" for name in names]
    rest = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


def suggestion(name: str, known: Iterable[str]) -> str:
    """A hint such as `` Did you mean 'x'?``, or nothing if no known name is near."""
    by_fold = {candidate.casefold(): candidate for candidate in known}
    near = get_close_matches(name.casefold(), by_fold, n=1)
    return f" Did you mean '{by_fold[near[0]]}'?" if near else ""


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def marked(column: str) -> str:
    """A column's name in a stored text, where its label is put later."""
    return f"\2{column}\3"
