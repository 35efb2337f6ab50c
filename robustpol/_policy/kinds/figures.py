"""Figures as people read them, in the report and in a gate's message."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from robustpol._policy.scoring.values import Difference, OtherValue


ANY_COMPETING = "any competing event"
NO_CHANGE = "none"


def number(value: float, signed: bool = False, digits: int = 3) -> str:
    """A number to so many significant digits, with no exponent for everyday sizes."""
    if not value:
        return "0"
    decimals = digits - 1 - math.floor(math.log10(abs(value)))
    text = (
        f"{round(value, decimals):{'+' if signed else ''},.{max(decimals, 0)}f}"
        if -9 < decimals < 9
        else f"{value:.{digits}g}"
    )
    return (text.rstrip("0").rstrip(".") if "." in text and "e" not in text else text).replace("-", "−", 1)


def told_apart(first: float, second: float) -> tuple[str, str]:
    """Two numbers to three digits, or as many more as show a difference that is small beside them."""
    gap, size = abs(first - second), max(abs(first), abs(second))
    digits = min(max(math.floor(math.log10(size)) - math.floor(math.log10(gap)) + 1, 3), 6) if gap else 3
    return number(first, digits=digits), number(second, digits=digits)


def percent(share: float) -> str:
    """An exact percentage, for a setting."""
    return f"{round(100 * share, 6):g}%"


def interval(change: "Difference", in_words: bool = False, unit: str = "") -> str:
    """An estimate and its interval, whose width sets the digits. The ends are rounded outwards, but never onto 0."""
    unit = f" {unit}" if unit else ""
    if math.isclose(change.low, change.high, abs_tol=1e-12):
        # The tail of an outcome with few values moves in whole steps.
        return f"{number(change.estimate, signed=True)}{unit}" if change.estimate or in_words else NO_CHANGE
    step = _step(change)
    ends = math.floor(change.low / step + 1e-6), math.ceil(change.high / step - 1e-6), round(change.estimate / step)
    low, high, estimate = (number(steps * step, signed=True, digits=len(str(abs(steps)))) for steps in ends)
    if change.low > 0 and not ends[0]:
        low = number(change.low, signed=True, digits=1)
    if change.high < 0 and not ends[1]:
        high = number(change.high, signed=True, digits=1)
    return f"{estimate}{unit} ({'95% interval ' if in_words else ''}{low} to {high})"


def as_sure_as(value: float, change: "Difference") -> str:
    """A value that a difference is taken from, down to the difference's last digit."""
    if math.isclose(change.low, change.high, abs_tol=1e-12):
        return number(value)
    steps = round(value / _step(change))
    return number(steps * _step(change), digits=len(str(abs(steps))))


def _step(change: "Difference") -> float:
    return float(10.0 ** (math.floor(math.log10(change.high - change.low)) - 1))


def points(change: "Difference", in_words: bool = False) -> str:
    """A difference between two rates, in percentage points."""
    scaled = change.model_copy(update={name: 100 * value for name, value in change})
    return interval(scaled, in_words, "points")


def in_points(figure: str) -> str:
    return "1 point" if figure == "1" else f"{figure} points"


def rate(share: float) -> str:
    """An estimate, which may stray beyond 0 or 1."""
    return f"{number(100 * min(max(share, 0), 1), digits=2)}%"


def other_figures(value: "OtherValue", in_words: bool = False) -> tuple[str, str, str]:
    """An outcome's figures under past practice and under the policy, and their difference."""
    if value.is_rate:
        return rate(value.past), rate(value.learned), points(value.difference, in_words)
    return *told_apart(value.past, value.learned), interval(value.difference, in_words)


def other_name(value: "OtherValue", name: str) -> str:
    if value.role == "worst label":
        return f"the worst label {name}"
    if value.role == "competing" and value.outcome != ANY_COMPETING:
        return f"the competing event {name}"
    return f"the event that ends {name} by {value.horizon:,.10g}" if value.horizon else name


def other_amount(value: "OtherValue", size: float, unit: str = "") -> str:
    return in_points(number(100 * size)) if value.is_rate else f"{number(size)} {unit}".rstrip()


def other_subject(value: "OtherValue", label: Callable[[str], str] = str) -> str:
    """As in "the rate of 'bleeding'"."""
    is_named = value.role in ("other", "worst label") or (value.role == "competing" and value.outcome != ANY_COMPETING)
    name = other_name(value, f"'{label(value.outcome)}'") if is_named else value.outcome
    return f"the {'rate' if value.is_rate else 'average'} of {name}"


def other_difference(value: "OtherValue", change: "Difference", in_words: bool = False, unit: str = "") -> str:
    return points(change, in_words) if value.is_rate else interval(change, in_words, unit)


def other_change(value: "OtherValue", label: Callable[[str], str] = str) -> str:
    past, learned, change = other_figures(value, in_words=True)
    return f"{other_subject(value, label)} would go from {past} to {learned}, a difference of {change}."
