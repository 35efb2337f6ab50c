"""The hospital's rules: the keys under [rules], and the bans that a layout carries."""

from collections.abc import Mapping
from typing import Annotated, Self

from pydantic import Field, StrictBool, model_validator

from robustpol._base.frozen import Frozen
from robustpol._base.labels import header_key, label_key
from robustpol._expressions.expression import expression
from robustpol._study.values import Condition


class Ban(Frozen):
    """One entry of ``never``: the option is not advised where the expression is true, or cannot be decided.

    ``derived`` has the derived columns that it reads, since it is another rule once one of them changes.
    """

    option: str
    when: str
    derived: dict[str, str] = Field(default_factory=dict)


class Rules(Frozen):
    never: dict[str, Condition] = Field(default_factory=dict)
    max_share: dict[str, Annotated[float, Field(ge=0, le=1, strict=True)]] = Field(default_factory=dict)
    only_clear: StrictBool = False

    @model_validator(mode="after")
    def _one_cap_for_an_option(self) -> Self:
        if len({label_key(option) for option in self.max_share}) < len(self.max_share):
            raise ValueError("max_share names one option twice")
        return self

    def bans(self, derived: Mapping[str, str]) -> tuple[Ban, ...]:
        """``derived`` goes by header key."""
        bans = []
        for option, when in sorted(self.never.items()):
            keys = sorted(derived.keys() & map(header_key, expression(when).columns))
            bans.append(Ban(option=option, when=when, derived={key: derived[key] for key in keys}))
        return tuple(bans)
