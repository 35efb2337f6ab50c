"""Everything besides the history that determines a model."""

import math
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from robustpol._frozen import Frozen
from robustpol._settings.weights import WeightSettings


def _ascending(bounds: tuple[float, float]) -> tuple[float, float]:
    if not bounds[0] < bounds[1]:
        raise ValueError("give the lowest value first, then a higher one")
    return bounds


# An end may be infinite, as in [0, inf].
Bound = Annotated[float, Field(allow_inf_nan=True)]
Range = Annotated[tuple[Bound, Bound], AfterValidator(_ascending)]
Alpha = Annotated[float, Field(gt=0, lt=0.5)]
Method = Literal["on-policy", "paper"]
Gamma = Annotated[float, Field(ge=1, le=1000)]
Seed = Annotated[int, Field(ge=0, lt=2**32)]
MinOptionRecords = Annotated[int, Field(ge=6)]

DEFAULT_MIN_OPTION_RECORDS = 10

# Known propensities must add up to 1 within this, so that three arms at 0.33 each pass.
PROPENSITY_SUM_TOLERANCE = 0.015


def check_method(method: str, gamma: float, group: str | None, only_clear: bool = False) -> None:
    if method == "paper" and only_clear:
        raise ValueError(
            "method 'paper' does not support only_clear, since its limit would not hold among the clear cases; "
            "remove only_clear, or use 'on-policy'"
        )
    if method == "paper" and (gamma != 1 or group is not None):
        raise ValueError("method 'paper' supports neither gamma nor group; remove them, or use 'on-policy'")


class PolicySettings(Frozen, ser_json_inf_nan="strings"):
    alpha: Alpha
    method: Method
    outcome_range: Range | None
    lower_is_better: bool
    gamma: Gamma
    group: str | None
    seed: Seed
    min_option_records: MinOptionRecords
    weights: WeightSettings
    only_clear: bool = False

    @model_validator(mode="after")
    def _method_supports_the_settings(self) -> Self:
        check_method(self.method, self.gamma, self.group, self.only_clear)
        return self

    @property
    def sign(self) -> float:
        """Outcome × sign is cost, and cost × sign is outcome."""
        return 1.0 if self.lower_is_better else -1.0

    @property
    def cost_range(self) -> tuple[float, float]:
        low, high = self.outcome_range or (-float("inf"), float("inf"))
        return (low, high) if self.lower_is_better else (-high, -low)

    @property
    def records_for_a_limit(self) -> int:
        """The fewest equally weighted records that can give an informative limit."""
        return math.ceil(1 / self.alpha - 1 - 1e-9)
