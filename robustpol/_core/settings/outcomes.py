"""What kind of outcome a column holds, and which way is better."""

from dataclasses import dataclass
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from robustpol._core.frozen import Frozen

OutcomeKind = Literal["number", "event", "time"]
Horizon = Annotated[float, Field(gt=0, le=1e15)]


@dataclass(frozen=True)
class Traits:
    """What a kind of outcome asks of a study: whether its column holds yes and no, and whether it has a horizon."""

    is_flag: bool = False
    has_follow_up: bool = False
    suits_paper: bool = False


TRAITS = {"number": Traits(suits_paper=True), "event": Traits(is_flag=True), "time": Traits(has_follow_up=True)}


def check_horizon(kind: str, horizon: float | None) -> None:
    if TRAITS[kind].has_follow_up and horizon is None:
        raise ValueError(f"outcome_kind '{kind}' needs a horizon: the time after which nothing counts, such as 365")
    if horizon is not None and not TRAITS[kind].has_follow_up:
        raise ValueError(f"outcome_kind '{kind}' has no horizon; remove it, or set outcome_kind to 'time'")


class OutcomeSettings(Frozen):
    outcome_kind: OutcomeKind = "number"
    horizon: Horizon | None = None
    lower_is_better: bool

    @model_validator(mode="after")
    def _has_its_horizon(self) -> Self:
        check_horizon(self.outcome_kind, self.horizon)
        return self

    @property
    def traits(self) -> Traits:
        return TRAITS[self.outcome_kind]

    @property
    def sign(self) -> float:
        """Outcome × sign is cost, and cost × sign is outcome."""
        return 1.0 if self.lower_is_better else -1.0


class OtherOutcome(OutcomeSettings):
    """One that the advice must not make worse, or else a ``negative_control``, which no option can affect."""

    name: str
    negative_control: bool = False
