"""Pieces of error messages."""

from collections.abc import Iterable
from difflib import get_close_matches

# The report finds the grave ones among a model's stored warnings by these words, so they must not change.
GIVES_AWAY = "gives the decision away"
TOO_SMALL = "too small to calibrate"
TWO_VALUES = "takes only two values"
SHORT_FOLLOW_UP = "too few to learn from"


def listing(names: Iterable[object], most: int = 8) -> str:
    """``'a', 'b' and 3 more``."""
    quoted = [f"'{name}'" for name in names]
    rest = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


def suggestion(name: str, known: Iterable[str]) -> str:
    """`` Did you mean 'x'?``, or nothing if no known name is near."""
    by_fold = {candidate.casefold(): candidate for candidate in known}
    near = get_close_matches(name.casefold(), by_fold, n=1)
    return f" Did you mean '{by_fold[near[0]]}'?" if near else ""


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
