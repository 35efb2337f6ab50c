"""The columns of one outcome, and how their labels are read."""

import re
from functools import partial
from typing import Self

from robustpol._core import TRAITS, Frozen, OutcomeKind
from robustpol._study.outcomes import OutcomeKeys
from robustpol._study.slots import Slot, SlotRole

# "cens" is not among them: several well-known data sets use it for the event.
_CENSORING = re.compile(r"cnsr|censor(?!.*(?:status|event|death))")
_HAPPENING = re.compile(r"(?<![a-z])(?:event|died|dead|death|dth(?:fl)?|deceased|observed|relapsed?)(?![a-z])")


def is_named_like_censoring(column: str) -> bool:
    name = column.lower()
    return bool(_CENSORING.search(name)) and not re.search(r"(?:un|not|non)[\W_]?censor", name)


class OutcomeColumns(Frozen):
    """``event`` is the column that says how a time ended. If it ``is_censoring``, its yes means no event."""

    column: str
    outcome_kind: OutcomeKind = "number"
    event: str | None = None
    event_values: tuple[str, ...] = ()
    no_event_values: tuple[str, ...] = ()
    blank_means_no: bool = False
    is_censoring: bool = False
    competing_values: tuple[str, ...] = ()
    outcome_order: tuple[str, ...] = ()

    @classmethod
    def of(cls, column: str, keys: OutcomeKeys) -> Self:
        return cls(
            column=column,
            outcome_kind=keys.outcome_kind,
            event=keys.ending,
            event_values=tuple(sorted(keys.event_values or ())),
            no_event_values=tuple(sorted(keys.no_event_values or ())),
            blank_means_no=keys.blank_means_no,
            is_censoring=bool(keys.censored),
            competing_values=keys.competing_values or (),
            outcome_order=keys.outcome_order or (),
        )

    def slots(self, name: str, event_name: str, role: SlotRole, event_role: SlotRole) -> list[Slot]:
        flag = partial(Slot, yes=self.event_values, no=self.no_event_values, blank_means_no=self.blank_means_no)
        if self.outcome_order or TRAITS[self.outcome_kind].is_flag:
            return [flag(name, self.column, "flag", role, order=self.outcome_order)]
        own = Slot(name, self.column, "number", role)
        if not self.event:
            return [own]
        ending = partial(flag, is_ending=True, is_censoring=self.is_censoring, competing=self.competing_values)
        return [own, ending(event_name, self.event, "flag", event_role)]

    def competing_slots(self, event_name: str) -> list[Slot]:
        """A flag for each competing event."""
        flag = partial(Slot, column=str(self.event), type="flag", role="competing", blank_means_no=self.blank_means_no)
        return [flag(f"{event_name}_competing_{k}", yes=(label,)) for k, label in enumerate(self.competing_values)]

    @property
    def reversal(self) -> str | None:
        """The problem and its remedy, if the name of ``event`` suggests the opposite of what the study says."""
        if not (name := self.event):
            return None
        if not self.is_censoring and not self.event_values and is_named_like_censoring(name):
            return (
                f"'{name}' is named like a flag for censoring, and the study reads its 1 as the event. That would swap "
                f'the patients who had it with those who did not. Set censored = "{name}" in place of event. If 1 '
                "really is the event, say so with event_values = [1]."
            )
        if self.is_censoring and _HAPPENING.search(name.lower()) and not re.search("cens|cnsr|no|free", name.lower()):
            return (
                f"'{name}' is named like an event, and the study reads its 1 as the end of follow-up. Set "
                f'event = "{name}" in place of censored. If 0 really is the event, add event_values = [0].'
            )
        return None
