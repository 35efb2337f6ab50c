"""A source's column or an expression over some, under the fixed name that stands for it in SQL and in the suites."""

from dataclasses import dataclass
from typing import Literal

from robustpol._core import header_key
from robustpol._study.expressions.purposes import Purpose

ValueType = Literal["text", "label", "number", "flag", "date"]


@dataclass(frozen=True)
class Slot:
    """A flag is staged as 1 or 0, by its ``yes`` and ``no`` labels if the study gives them, and a date as a
    TIMESTAMP in UTC.

    A number that only an expression or the user's suite looks at ``may_be_date`` instead. A computed slot has the
    study's key for it as its ``column``, and its ``formula`` reads the ``inputs``, which share its ``purpose``.
    A ban that is also evaluated leniently has a second set of inputs for that. An input of a ban that is a derived
    column has the ban's own formula for it as its ``derivation``.
    """

    name: str
    column: str
    type: ValueType
    may_be_date: bool = False
    yes: tuple[str, ...] = ()
    no: tuple[str, ...] = ()
    formula: str | None = None
    inputs: tuple["Slot", ...] = ()
    purpose: Purpose = "value"
    derivation: str | None = None
    blank_means_no: bool = False

    @property
    def has_faults(self) -> bool:
        """Whether a cell can fail to be read, which is then staged as ``<name>_fault``."""
        return self.type in ("number", "flag", "date") and not self.formula

    @property
    def is_derived_input(self) -> bool:
        """It is the source's own column, even if a derived one has its name."""
        return self.name.startswith("input_derived")

    @property
    def takes_dates(self) -> bool:
        return self.type == "date" or self.may_be_date

    @property
    def takes_value_labels(self) -> bool:
        """Those of a statistics package. An id keeps its code."""
        is_code = self.name in ("id", "patient") or self.name.startswith("extra")
        return self.type not in ("number", "date") and not is_code

    @property
    def key(self) -> str:
        """What its stored values are known by. Those of a flag depend on more than the column."""
        if self.type != "flag":
            return header_key(self.column)
        return "\0" + repr((self.formula or header_key(self.column), self.yes, self.no)).encode().hex()
