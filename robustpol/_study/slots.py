"""A source's column or an expression over some, under the fixed name that stands for it in SQL and in the suites."""

from dataclasses import dataclass
from typing import Literal

from robustpol._core import header_key
from robustpol._study.expressions.purposes import Purpose
from robustpol._study.expressions.uses import Use

ValueType = Literal["text", "label", "number", "flag", "date"]
# An "input" feeds a condition, and a "derived input" a derived column: that one is the source's own, even if a derived
# one has its name. Only the user's suite reads a "suite", and a "written", whose cells are left as they are.
# Outside a layout, a slot is a "column" or a "code".
SlotRole = (
    Literal["id", "patient", "lot", "site", "decision", "decided_at", "assigned_at"]
    | Literal["feature", "propensity", "inclusion", "rule"]
    | Literal["outcome", "event", "competing", "worst outcome", "other outcome"]
    | Literal["input", "derived", "derived input", "suite", "written", "column", "code"]
)


@dataclass(frozen=True)
class Slot:
    """A column to read or compute, with its type and its role in the study.

    A flag is staged as 1 or 0, by its ``yes`` and ``no`` labels if it has any, and a date as a TIMESTAMP in UTC. A
    number that only an expression or the user's suite looks at ``may_be_date`` instead. A computed slot has the
    study's key for it as its ``column``, and its ``formula`` reads the ``inputs``: one set for each ``purpose``.
    An input of a ban that is a derived column has the ban's own formula for it as its ``derivation``.

    A flag that ``is_ending`` says how a time ended. Its ``competing`` labels are a no, and if it ``is_censoring`` its
    answer is reversed. One with an ``order`` is staged as its label's place there, from 0.
    """

    name: str
    column: str
    type: ValueType
    role: SlotRole = "column"
    may_be_date: bool = False
    yes: tuple[str, ...] = ()
    no: tuple[str, ...] = ()
    formula: str | None = None
    inputs: tuple["Slot", ...] = ()
    purpose: Purpose = "value"
    derivation: str | None = None
    blank_means_no: bool = False
    is_ending: bool = False
    is_censoring: bool = False
    competing: tuple[str, ...] = ()
    order: tuple[str, ...] = ()

    def as_stored(self) -> "Slot":
        """The flag that reads this one's stored values, under its key."""
        places, yes = tuple(map(str, range(len(self.order)))), ("1",) * (self.role == "competing")
        return Slot(self.name, self.key, "flag", self.role, yes=yes, blank_means_no=self.blank_means_no, order=places)

    @property
    def has_faults(self) -> bool:
        """Whether a cell can fail to be read, which is then staged as ``<name>_fault``."""
        return self.type in ("number", "flag", "date") and not self.formula

    @property
    def result(self) -> Use | None:
        """What an expression must give for it. An event may be told by labels as well."""
        return "amount" if self.type in ("number", "date") else None

    @property
    def takes_dates(self) -> bool:
        return self.type == "date" or self.may_be_date

    @property
    def takes_value_labels(self) -> bool:
        """Whether it is read by a statistics package's labels. An id keeps its code."""
        return self.type not in ("number", "date") and self.role not in (
            "id",
            "patient",
            "lot",
            "suite",
            "written",
            "code",
        )

    @property
    def key(self) -> str:
        """What its stored values are known by. Those of a flag depend on more than the column."""
        if self.type != "flag":
            return header_key(self.column)
        further = [own for own in (self.is_censoring, self.order, self.role == "competing" and self.role) if own]
        return "\0" + repr((self.formula or header_key(self.column), self.yes, self.no, *further)).encode().hex()
