"""The types of value that several tables of the study file take."""

from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, Field

from robustpol._core import label_text
from robustpol._study.expressions.expression import expression


def _a_condition(text: str) -> str:
    expression(text)
    return text


Name = Annotated[str, Field(pattern=r"\S")]
# TOML lets a label be written as 0 or as "0".
Label = Annotated[str, BeforeValidator(lambda value: label_text(value) if isinstance(value, int | float) else value)]
Condition = Annotated[Name, AfterValidator(_a_condition)]
