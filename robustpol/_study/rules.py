"""The hospital's rules: the keys under [rules], and the bans that a layout carries."""

from collections.abc import Collection, Mapping
from typing import Annotated, Self

from pydantic import Field, StrictBool, model_validator

from robustpol._core import Amount, Frozen, label_key
from robustpol._study.conditions import depends_on_folding, derived_in, reads_bounds, terms_of
from robustpol._study.expressions.missing import handles_missing, skips_missing
from robustpol._study.expressions.purposes import RULES, Purpose
from robustpol._study.values import Condition, Label


class Ban(Frozen):
    """One entry of ``never``: the option is not advised where the expression is true, or cannot be decided.

    ``derived`` has its own formulas for the derived columns that it reads, since it is another rule once one of them
    changes. It ``is_guarded`` if plain SQL could misjudge it, through a bound, a missing input or letter case. A
    stored ban without that mark was judged by plain SQL, and so is another rule too.
    """

    option: str
    when: str
    derived: dict[str, str] = Field(default_factory=dict)
    is_guarded: bool = Field(default=False, exclude_if=lambda is_guarded: not is_guarded)

    @property
    def purposes(self) -> tuple[Purpose, ...]:
        """The ways in which it is evaluated. The lenient one matters only where a missing value can decide it."""
        is_handled = any(map(handles_missing, terms_of(self.when, self.derived).values()))
        return RULES if is_handled and self.can_skip_missing else ("rule",)

    @property
    def can_skip_missing(self) -> bool:
        """Whether plain SQL could lose a missing input on the way."""
        return any(skips_missing(term, bool(column)) for column, term in terms_of(self.when, self.derived).items())


class Rules(Frozen):
    never: dict[str, Condition] = Field(default_factory=dict)
    max_share: dict[str, Annotated[float, Field(ge=0, le=1, strict=True)]] = Field(default_factory=dict)
    only_clear: StrictBool = False
    usual: Label | None = None
    min_gain: Amount | None = None

    @model_validator(mode="after")
    def _one_cap_for_an_option(self) -> Self:
        if len({label_key(option) for option in self.max_share}) < len(self.max_share):
            raise ValueError("max_share names one option twice")
        return self

    def bans(
        self, derived: Mapping[str, str], censored: Collection[str] = (), case_sensitive: Collection[str] = ()
    ) -> tuple[Ban, ...]:
        """One ban for each rule.

        ``derived`` goes by header key. ``censored`` has the columns that may hold a bound in any source.
        """
        bans = []
        for option, when in sorted(self.never.items()):
            ban = Ban(option=option, when=when, derived=derived_in(when, derived))
            is_guarded = (
                ban.can_skip_missing
                or reads_bounds(when, derived, censored)
                or depends_on_folding(when, derived, case_sensitive)
            )
            bans.append(ban.model_copy(update={"is_guarded": is_guarded}))
        return tuple(bans)
