"""The keys that describe an outcome, under [history] and under [[other_outcomes]]."""

from itertools import combinations
from typing import Annotated, Self

from pydantic import Field, StrictBool, model_validator

from robustpol._core import (
    TRAITS,
    Amount,
    Frozen,
    Horizon,
    OtherOutcome,
    OutcomeKind,
    check_horizon,
    check_order,
    check_rate,
    label_key,
)
from robustpol._study.values import Label, Name

Labels = Annotated[tuple[Label, ...] | None, Field(min_length=1, max_length=2_000)]


class OutcomeKeys(Frozen):
    outcome_kind: OutcomeKind = "number"
    event: Name | None = None
    censored: Name | None = None
    event_values: Labels = None
    no_event_values: Labels = None
    competing_values: Labels = None
    blank_means_no: StrictBool = False
    horizon: Horizon | None = None
    outcome_order: Labels = None
    lower_is_better: StrictBool = True

    @property
    def ending(self) -> str | None:
        """The column that says how a time ended."""
        return self.event or self.censored

    @model_validator(mode="after")
    def _keys_suit_the_kind(self) -> Self:
        name, kind = self.outcome_kind, TRAITS[self.outcome_kind]
        if kind.has_follow_up and not self.ending:
            raise ValueError(
                f"outcome_kind '{name}' needs event: the column that says whether the time ended in the event. If it "
                "says whether follow-up ended first, name it as censored instead"
            )
        for key in ("event", "censored", "competing_values"):
            if getattr(self, key) and not kind.has_follow_up:
                raise ValueError(f"{key} says how a time ended, and outcome_kind is '{name}'; set that to 'time'")
        check_horizon(name, self.horizon)
        check_order(name, self.outcome_order, self.lower_is_better)
        if (self.event_values or self.no_event_values) and not (kind.is_flag or kind.has_follow_up):
            raise ValueError("event_values are the labels of an event; set outcome_kind to 'event' or 'time'")
        if self.blank_means_no and not (kind.is_flag or kind.has_follow_up):
            raise ValueError("blank_means_no is about the column of an event; set outcome_kind to 'event' or 'time'")
        return self

    @model_validator(mode="after")
    def _each_label_has_one_meaning(self) -> Self:
        if self.censored and (self.event or self.event_values or self.no_event_values):
            raise ValueError("censored takes the place of event and its labels; give one or the other")
        if self.no_event_values and not self.event_values:
            raise ValueError("no_event_values needs event_values too")
        keys = "event_values", "no_event_values", "competing_values"
        for first, second in combinations(keys, 2):
            if {*map(label_key, getattr(self, first) or ())} & {*map(label_key, getattr(self, second) or ())}:
                raise ValueError(f"a label is in both {first} and {second}; choose one")
        if len({*map(label_key, self.competing_values or ())}) < len(self.competing_values or ()):
            raise ValueError("competing_values names one label twice")
        return self


class OtherOutcomeKeys(OutcomeKeys):
    column: Name
    negative_control: StrictBool = False
    margin: Amount | None = None

    @model_validator(mode="after")
    def _margin_suits_it(self) -> Self:
        if self.negative_control and self.margin is not None:
            raise ValueError("a negative_control has no margin, since no option can affect it; remove one of the two")
        traits = TRAITS[self.outcome_kind]
        check_rate("margin", self.margin, traits.is_flag or traits.has_follow_up)
        return self

    @property
    def settings(self) -> OtherOutcome:
        return OtherOutcome(name=self.column, **self.model_dump(include=set(OtherOutcome.model_fields)))
