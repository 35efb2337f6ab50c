"""Everything besides the history that determines a model."""

import math
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from robustpol._core.settings.changes import Change
from robustpol._core.settings.kinds import TRAITS
from robustpol._core.settings.outcomes import Amount, OtherOutcome, OutcomeSettings, check_rate
from robustpol._core.settings.weights import WeightSettings


def _ascending(bounds: tuple[float, float]) -> tuple[float, float]:
    if not bounds[0] < bounds[1]:
        raise ValueError("give the lowest value first, then a higher one")
    return bounds


# An end may be infinite, as in [0, inf].
Bound = Annotated[float, Field(allow_inf_nan=True)]
Range = Annotated[tuple[Bound, Bound], AfterValidator(_ascending)]
Alpha = Annotated[float, Field(gt=0, lt=0.5)]
Method = Literal["on-policy", "paper"]
CalibrationMethod = Literal["cross", "split"]
Gamma = Annotated[float, Field(ge=1, le=1000)]
Confidence = Annotated[float, Field(ge=0.5, le=0.999)]
Seed = Annotated[int, Field(ge=0, lt=2**32)]
MinOptionRecords = Annotated[int, Field(ge=6)]
Share = Annotated[float, Field(ge=0, le=1)]
WindowDays = Annotated[float, Field(gt=0, le=1e6)]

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


def check_outcome(method: str, kind: str, has_range: bool, has_worst: bool, confidence: float | None) -> None:
    unsupported = {
        f"outcome_kind '{kind}'": not TRAITS[kind].suits_paper,
        "worst_when": has_worst,
        "confidence": confidence is not None,
    }
    check_paper(method, **unsupported)
    if has_range and TRAITS[kind].is_flag:
        raise ValueError(f"outcome_kind '{kind}' has no outcome_range; remove it")


def check_range(outcome_order: object, outcome_range: object) -> None:
    if outcome_order and outcome_range:
        raise ValueError("outcome_order lists all the values, so it takes no outcome_range; remove that")


def check_paper(method: str, **is_set: object) -> None:
    """Refuses the settings and columns that only ``on-policy`` can allow for."""
    if method == "paper" and (name := next((name for name, value in is_set.items() if value), None)):
        raise ValueError(f"method 'paper' gives no valid limit with {name}; use method 'on-policy'")


class PolicySettings(OutcomeSettings, ser_json_inf_nan="strings"):
    """The settings that a model is trained with, and keeps. A change to any calls for a new model.

    ``has_worst`` says that the history marks some records as having the worst outcome. ``never`` holds the text of each
    option's rule, for the record. What binds is the mask that comes with the patients. Without a
    ``calibration``, the history decides which is used. With ``grace_days``, the records are those at that landmark.
    """

    alpha: Annotated[Alpha, Change.NEW_QUESTION]
    method: Annotated[Method, Change.NEW_QUESTION]
    outcome_range: Annotated[Range | None, Change.NEW_QUESTION]
    gamma: Annotated[Gamma, Change.NEW_QUESTION]
    group: Annotated[str | None, Change.NEW_QUESTION]
    seed: Seed
    min_option_records: MinOptionRecords
    weights: WeightSettings
    only_clear: bool = False
    confidence: Annotated[Confidence | None, Change.NEW_QUESTION] = None
    has_worst: bool = False
    other_outcomes: tuple[OtherOutcome, ...] = ()
    never: dict[str, str] = Field(default_factory=dict)
    max_share: Annotated[dict[str, Share], Change.NEW_QUESTION] = Field(default_factory=dict)
    window_days: Annotated[WindowDays | None, Change.NEW_QUESTION] = None
    calibration: CalibrationMethod | None = None
    usual: Annotated[str | None, Change.NEW_QUESTION] = None
    min_gain: Annotated[Amount | None, Change.NEW_QUESTION] = None
    grace_days: Annotated[float | None, Change.NEW_QUESTION] = None
    assigned_at_start: bool = False

    @model_validator(mode="after")
    def _method_supports_the_settings(self) -> Self:
        check_method(self.method, self.gamma, self.group, self.only_clear)
        check_outcome(self.method, self.outcome_kind, bool(self.outcome_range), self.has_worst, self.confidence)
        check_paper(self.method, max_share=self.max_share, window_days=self.window_days, calibration=self.calibration)
        check_paper(self.method, usual=self.usual, min_gain=self.min_gain, outcome_order=self.outcome_order)
        check_range(self.outcome_order, self.outcome_range)
        check_rate("min_gain", self.min_gain, self.traits.is_flag)
        return self

    @property
    def cost_range(self) -> tuple[float, float]:
        """The worst outcome lies beyond ``outcome_range``, so a limit at its bad end then says something."""
        low, high = sorted(self.sign * end for end in self.outcome_range or (-math.inf, math.inf))
        return low, math.inf if self.has_worst else high

    @property
    def records_for_a_limit(self) -> int:
        """The fewest equally weighted records that can give an informative limit."""
        for_confidence = math.log1p(-self.confidence) / math.log1p(-self.alpha) if self.confidence else 0
        return math.ceil(max(1 / self.alpha - 1, for_confidence) - 1e-9)
