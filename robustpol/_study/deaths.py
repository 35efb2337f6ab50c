"""Asks about deaths where a study would otherwise count one as a short stay or a low cost."""

import re

from robustpol._core import PolicySettings

_STAY_OR_COST = re.compile(
    r"stay|cost|charge|bill|spend|spent|expen|paid|payment|duration|length|disch|hospital|ventil|"
    r"(?<![a-z])([aeh]?los|icu|bed|vent|days?|hours?|hrs|nights?|usd|eur|gbp)(?![a-z])"
)


def is_stay_or_cost(name: str) -> bool:
    return bool(_STAY_OR_COST.search(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()))


def ask_about_deaths(settings: PolicySettings, column: str, outcome_name: str | None = None) -> list[str]:
    """The question, if the study needs it."""
    has_others = any(not other.negative_control for other in settings.other_outcomes)
    is_answered = settings.has_worst or has_others or settings.traits.is_flag
    if is_answered or not settings.lower_is_better or not is_stay_or_cost(f"{column} {outcome_name or ''}"):
        return []
    return [deaths_question(column)]


def deaths_question(column: str) -> str:
    return (
        f"Can patients die before '{column}' is complete? A death then counts as a good result, and the advice may "
        "favour an option that kills. If so, name the deaths in worst_when or under [[other_outcomes]]."
    )
