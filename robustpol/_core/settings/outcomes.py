"""What kind of outcome a column holds, and which way is better."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from robustpol._core.frozen import Frozen
from robustpol._core.labels import label_key
from robustpol._core.settings.changes import Change
from robustpol._core.settings.kinds import TRAITS, OutcomeKind, Traits

Horizon = Annotated[float, Field(gt=0, le=1e15)]
Amount = Annotated[float, Field(ge=0, le=1e15)]

MAX_STEPS = 100


def check_horizon(kind: str, horizon: float | None) -> None:
    if TRAITS[kind].has_follow_up and horizon is None:
        raise ValueError(f"outcome_kind '{kind}' needs a horizon: the time after which nothing counts, such as 365")
    if horizon is not None and not TRAITS[kind].has_follow_up:
        raise ValueError(f"outcome_kind '{kind}' has no horizon; remove it, or set outcome_kind to 'time'")


def check_order(kind: str, order: tuple[str, ...] | None, lower_is_better: bool) -> None:
    if order is None:
        return
    if not TRAITS[kind].may_be_ordered:
        raise ValueError(f"outcome_kind '{kind}' has no outcome_order; remove one of the two")
    if not 2 <= len({*map(label_key, order)}) == len(order) <= MAX_STEPS:
        raise ValueError(f"outcome_order takes from 2 to {MAX_STEPS} different labels, each once")
    if not lower_is_better:
        raise ValueError(
            "outcome_order lists the best label first, which settles the direction; remove lower_is_better"
        )


def check_rate(key: str, amount: float | None, is_rate: bool) -> None:
    if is_rate and amount and amount >= 1:
        raise ValueError(f"{key} is a difference between two rates, so it lies below 1; for two points, give 0.02")


class OutcomeSettings(Frozen):
    outcome_kind: Annotated[OutcomeKind, Change.NEW_QUESTION] = "number"
    horizon: Annotated[Horizon | None, Change.NEW_QUESTION] = None
    lower_is_better: Annotated[bool, Change.NEW_QUESTION]
    competing_values: Annotated[tuple[str, ...] | None, Change.NEW_QUESTION] = None
    outcome_order: Annotated[tuple[str, ...] | None, Change.NEW_QUESTION] = None

    @model_validator(mode="after")
    def _keys_suit_the_kind(self) -> Self:
        check_horizon(self.outcome_kind, self.horizon)
        check_order(self.outcome_kind, self.outcome_order, self.lower_is_better)
        return self

    @property
    def traits(self) -> Traits:
        return TRAITS[self.outcome_kind]

    @property
    def sign(self) -> float:
        """Outcome × sign is cost, and cost × sign is outcome."""
        return 1.0 if self.lower_is_better else -1.0


class OtherOutcome(OutcomeSettings):
    """One that must not get worse by more than its ``margin``, or a ``negative_control``: no option can affect it."""

    name: str
    negative_control: bool = False
    margin: Amount | None = None
