"""Figures as people read them, in the report and in a gate's message."""

import math

from robustpol._assessment.schema import Difference


def number(value: float, signed: bool = False) -> str:
    """Three significant digits, with no exponent for everyday sizes."""
    if not value:
        return "0"
    decimals = 2 - math.floor(math.log10(abs(value)))
    text = (
        f"{round(value, decimals):{'+' if signed else ''},.{max(decimals, 0)}f}"
        if -9 < decimals < 9
        else f"{value:.3g}"
    )
    return (text.rstrip("0").rstrip(".") if "." in text and "e" not in text else text).replace("-", "−", 1)


def percent(share: float) -> str:
    """For a setting, which is shown exactly."""
    return f"{round(100 * share, 6):g}%"


def interval(change: Difference, in_words: bool = False) -> str:
    """The interval's width sets the digits, and its ends are rounded outwards."""
    step = 10.0 ** (math.floor(math.log10(change.high - change.low or abs(change.estimate) or 1)) - 1)
    ends = math.floor(change.low / step + 1e-6), math.ceil(change.high / step - 1e-6), round(change.estimate / step)
    low, high, estimate = (number(steps * step, signed=True) for steps in ends)
    return f"{estimate} ({'95% interval ' if in_words else ''}{low} to {high})"
