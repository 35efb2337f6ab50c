"""The types of value that several tables of the study file take."""

from typing import Annotated
from zoneinfo import available_timezones

from pydantic import AfterValidator, BeforeValidator, Field

from robustpol._core import label_text, suggestion
from robustpol._study.expressions.expression import expression


def _a_condition(text: str) -> str:
    expression(text)
    return text


def _known_timezone(name: str) -> str:
    if name not in (zones := available_timezones()):
        raise ValueError(f"this is no time zone; give one such as 'Europe/Stockholm'.{suggestion(name, zones)}")
    return name


Name = Annotated[str, Field(pattern=r"\S")]
# TOML lets a label be written as 0 or as "0".
Label = Annotated[str, BeforeValidator(lambda value: label_text(value) if isinstance(value, int | float) else value)]
Condition = Annotated[Name, AfterValidator(_a_condition)]
TimeZone = Annotated[str, AfterValidator(_known_timezone)]
