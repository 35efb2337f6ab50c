"""The units in which a time is counted."""

import re
from typing import Literal

TimeUnit = Literal["hours", "days", "weeks", "months", "years"]
DAYS_IN = {"hours": 1 / 24, "days": 1.0, "weeks": 7.0, "months": 30.44, "years": 365.25}

_PATTERNS = {
    "years": r"year|(?<![a-z])yrs?",
    "months": r"month|(?<![a-z])mos?(?![a-z])",
    "weeks": r"week|wks?",
    "days": "day",
    "hours": r"hour|(?<![a-z])hrs?",
}


def named_units(name: str) -> list[str]:
    """The units that a column's name holds, the longest first."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()
    return [unit for unit, pattern in _PATTERNS.items() if re.search(pattern, words)]
