"""The units in which a time is counted."""

import re
from typing import Literal

TimeUnit = Literal["hours", "days", "weeks", "months", "years"]
DAYS_IN = {"hours": 1 / 24, "days": 1.0, "weeks": 7.0, "months": 30.44, "years": 365.25}

_PATTERNS = {
    "years": r"year|(?<![a-z])yrs?",
    "months": r"month|(?<![a-z])mos?(?![a-z])",
    "weeks": r"week|(?<![a-z])wks?",
    "days": r"(?<!to)(?<!birth)day",
    "hours": r"hour|(?<![a-z])hrs?",
}


def named_units(name: str) -> list[str]:
    """The units that a column's name holds: first those that follow no number, and among equals the longest."""
    found = [unit for unit, pattern in _PATTERNS.items() if re.search(pattern, _words(name))]
    return sorted(found, key=lambda unit: _count_of(unit, name) is not None)


def stated_unit(name: str, horizon: float) -> str | None:
    """The unit that a name leaves no doubt about. The "5yr" of a time says how far it goes, and not what it counts."""
    units = named_units(name)
    return units[0] if len(units) == 1 and _count_of(units[0], name) in (None, horizon) else None


def _count_of(unit: str, name: str) -> float | None:
    found = re.search(rf"(\d+)[\W_]?(?:{_PATTERNS[unit]})", _words(name))
    return float(found[1]) if found else None


def _words(name: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()
