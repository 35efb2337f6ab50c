"""What kind of outcome a column holds, and which way is better."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from robustpol._core.frozen import Frozen
from robustpol._core.settings.changes import Change
from robustpol._core.settings.kinds import TRAITS, OutcomeKind, Traits

Horizon = Annotated[float, Field(gt=0, le=1e15)]


def check_horizon(kind: str, horizon: float | None) -> None:
    if TRAITS[kind].has_follow_up and horizon is None:
        raise ValueError(f"outcome_kind '{kind}' needs a horizon: the time after which nothing counts, such as 365")
    if horizon is not None and not TRAITS[kind].has_follow_up:
        raise ValueError(f"outcome_kind '{kind}' has no horizon; remove it, or set outcome_kind to 'time'")


class OutcomeSettings(Frozen):
    outcome_kind: Annotated[OutcomeKind, Change.NEW_QUESTION] = "number"
    horizon: Annotated[Horizon | None, Change.NEW_QUESTION] = None
    lower_is_better: Annotated[bool, Change.NEW_QUESTION]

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
