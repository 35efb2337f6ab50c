"""The kinds of warning that a model can have, so that nothing has to go by their words."""

from collections.abc import Mapping
from typing import Any, Literal

Concern = Literal[
    "option",
    "giveaway",
    "identifier",
    "recurring",
    "sites",
    "strata",
    "site habits",
    "time zero",
    "endings",
    "labels",
    "outcome",
    "range",
    "weights",
    "too small",
    "all close",
    "window",
    "other",
]

# Those that cast doubt on the advice, and so go to the webhook.
SERIOUS: tuple[Concern, ...] = (
    "giveaway",
    "identifier",
    "recurring",
    "site habits",
    "time zero",
    "endings",
    "outcome",
    "too small",
)

# Models of format 1 stored the words alone.
_FORMAT_1: dict[str, Concern] = {"gives the decision away": "giveaway", "too small to calibrate": "too small"}


def concerns(checks: Mapping[str, Any]) -> list[tuple[Concern, str]]:
    """Each warning with its kind, from the checks as they are stored."""
    kinds = checks.get("warning_kinds") or [
        next((kind for words, kind in _FORMAT_1.items() if words in text), "other") for text in checks["warnings"]
    ]
    return list(zip(kinds, checks["warnings"], strict=True))
