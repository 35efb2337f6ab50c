"""The keys that describe an outcome, under [history] and under [[other_outcomes]]."""

from typing import Self

from pydantic import Field, StrictBool, model_validator

from robustpol._core import TRAITS, Frozen, Horizon, OtherOutcome, OutcomeKind, check_horizon, label_key
from robustpol._study.values import Label, Name


class OutcomeKeys(Frozen):
    outcome_kind: OutcomeKind = "number"
    event: Name | None = None
    event_values: tuple[Label, ...] | None = Field(default=None, min_length=1)
    no_event_values: tuple[Label, ...] | None = Field(default=None, min_length=1)
    blank_means_no: StrictBool = False
    horizon: Horizon | None = None
    lower_is_better: StrictBool = True

    @model_validator(mode="after")
    def _keys_suit_the_kind(self) -> Self:
        name, kind = self.outcome_kind, TRAITS[self.outcome_kind]
        if kind.has_follow_up and not self.event:
            raise ValueError(
                f"outcome_kind '{name}' needs event: the column that says whether the time ended in the event"
            )
        if self.event and not kind.has_follow_up:
            raise ValueError(f"event says how a time ended, and outcome_kind is '{name}'; set that to 'time'")
        check_horizon(name, self.horizon)
        if (self.event_values or self.no_event_values) and not (kind.is_flag or kind.has_follow_up):
            raise ValueError("event_values are the labels of an event; set outcome_kind to 'event' or 'time'")
        if self.blank_means_no and not (kind.is_flag or kind.has_follow_up):
            raise ValueError("blank_means_no is about the column of an event; set outcome_kind to 'event' or 'time'")
        if self.no_event_values and not self.event_values:
            raise ValueError("no_event_values needs event_values too")
        if {*map(label_key, self.event_values or ())} & {*map(label_key, self.no_event_values or ())}:
            raise ValueError("a label is in both event_values and no_event_values; choose one")
        return self


class OtherOutcomeKeys(OutcomeKeys):
    column: Name
    negative_control: StrictBool = False

    @property
    def settings(self) -> OtherOutcome:
        keys = {"outcome_kind", "horizon", "lower_is_better", "negative_control"}
        return OtherOutcome(name=self.column, **self.model_dump(include=keys))
