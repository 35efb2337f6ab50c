"""What a pilot has found, in words that hold no patient's value, and so may reach a log."""

from robustpol._assessment import Effect, Look
from robustpol._policy import interval, points

_MEASURES = {
    "main": "the main outcome",
    "poor": "the share of very poor outcomes",
    "events": "the events so far, beyond those expected",
    "worst": "the share with the worst outcome",
    "competing": "the competing events",
    "followed": "the share who got the advised option",
}
_IMBALANCES = {"missing": "outcomes are late or lost", "censored": "follow-up ends early"}


def measure_name(effect: Effect) -> str:
    return _MEASURES.get(effect.role) or f"'{effect.outcome}'"


def effect_size(effect: Effect, in_words: bool = False) -> str:
    """The difference with its interval, or nothing while there is none."""
    return (points if effect.is_rate else interval)(effect.change, in_words) if effect.change else ""


def pilot_finding(look: Look) -> str:
    if look.finding == "open":
        return "The pilot has shown neither benefit nor harm so far."
    effects = sorted(look.effects, key=lambda own: own.role != look.primary)
    effect = next(own for own in effects if own.finding == look.finding)
    return (
        f"The pilot shows {'harm' if look.finding == 'harm' else 'a benefit'}: where the advice was shown, by lot, "
        f"{measure_name(effect)} differed from the controls' by {effect_size(effect, in_words=True)}."
    )


def pilot_warnings(look: Look | None) -> list[str]:
    return [
        f"In the pilot, {_IMBALANCES[what]} more often in one arm than in the other, which can bias its finding."
        for what in (look.imbalances if look else ())
    ]
