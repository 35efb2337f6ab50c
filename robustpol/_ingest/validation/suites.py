"""The expectations for a source: the base suites in expectations/, then those derived from the study.

They address a column by its slot. A row that fails several is refused with the first one's reason.
"""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.resources import files
from typing import Any

from robustpol._core import FIRST_YEAR, LAST_YEAR, PROPENSITY_SUM_TOLERANCE, header_key, label_text
from robustpol._ingest.staging.spellings import Spellings
from robustpol._policy import LARGEST_VALUE
from robustpol._study import Layout, Slot, UserSuite

# By whether the study gives event_values, and no_event_values.
_UNPLACED = {
    (False, False): "the value is neither yes nor no; event_values says which labels mean that it happened",
    (
        True,
        False,
    ): "the label is unknown or close to one of event_values; list it there, in no_event_values or as missing",
    (True, True): "the label is in neither event_values nor no_event_values",
}


@dataclass(frozen=True)
class Expectation:
    """An expectation's configuration, and what to say of a row that fails it. ``suite`` is the user's file."""

    type: str
    kwargs: dict[str, Any]
    column: str | None
    reason: str
    is_critical: bool = True
    suite: str | None = None

    def __str__(self) -> str:
        return f"the expectation {self.type}" + (f" on '{self.column}'" if self.column else "")


def expectations_for(layout: Layout, spellings: Spellings) -> list[Expectation]:
    names = ["rows", *(["ids"] if layout.id else []), *(["history"] if layout.role == "history" else [])]
    expectations = [expectation for name in names for expectation in _base_suite(name, layout)]
    if layout.patient:
        expectations.append(_expect("not_be_null", "patient", layout.patient, "the patient is missing"))
    if layout.lot_by:
        expectations.append(_expect("not_be_null", "lot", layout.lot_by, "the value that lots are drawn by is missing"))
    if layout.site:
        expectations.append(_expect("not_be_null", "site", layout.site, "the site is missing"))
    if layout.decided_at:
        reason = "the date of the decision is missing"
        expectations.append(_expect("be_in_set", "decided_at_is_given", layout.decided_at, reason, value_set=[True]))
    if layout.decision and layout.options:
        allowed = [spellings.of(layout.decision, option) for option in layout.options]
        reason = "the decision is not one of the study's options"
        expectations.append(_expect("be_in_set", "decision", layout.decision, reason, value_set=allowed))
    for slot in layout.slots:
        if slot.type == "number":
            expectations += _number_expectations(slot, layout)
        elif slot.type == "date":
            expectations.append(_no_fault(slot, "text", f"the value is not a date from {FIRST_YEAR} to {LAST_YEAR}"))
        elif slot.type == "flag" and slot.role != "competing":
            expectations.append(_no_fault(slot, "text", _why_unplaced(slot)))
    return expectations + _propensity_expectations(layout)


def user_expectations(
    suite: UserSuite, slots: Mapping[str, Slot], spellings: Spellings | None = None
) -> list[Expectation]:
    """The user's expectations, for ``slots`` by header key. With ``spellings``, a value set's labels match in any."""
    expectations = []
    for own in suite.expectations:
        kwargs = {key: value for key, value in own.arguments.items() if key not in ("result_format", "batch_id")}
        slot = slots[header_key(own.columns[0])] if own.columns else None
        if spellings and slot and slot.type != "number" and isinstance(kwargs.get("value_set"), list):
            kwargs["value_set"] = [spellings.of(slot.column, label_text(value)) for value in kwargs["value_set"]]
        reason = f"the row fails {own.type} in {suite.file}"
        column = slot.column if slot else None
        expectations.append(Expectation(own.type, kwargs, column, reason, own.severity == "critical", suite.file))
    return expectations


def _why_unplaced(slot: Slot) -> str:
    if slot.order:
        return "the label is not in outcome_order"
    if slot.is_censoring:
        return "the value is neither yes, no nor a number from 0 up"
    third = ". List an ending that rules the event out in competing_values" * slot.is_ending
    return _UNPLACED[bool(slot.yes), bool(slot.no)] + third


def _base_suite(name: str, layout: Layout) -> list[Expectation]:
    suite = json.loads((files("robustpol.expectations") / f"{name}.json").read_bytes())
    columns = {slot.name: slot.column for slot in layout.slots}
    expectations = []
    for own in suite["expectations"]:
        column = columns.get(own["meta"].get("slot", own["kwargs"]["column"]))
        expectations.append(Expectation(own["type"], own["kwargs"], column, own["meta"]["reason"]))
    return expectations


def _number_expectations(slot: Slot, layout: Layout) -> list[Expectation]:
    faults = {
        "censored": "the value is a bound, with < or >; censored under [reading] says how to read those",
        "text": "the value is not a number" + (" or a date such as 2026-01-31" if slot.may_be_date else ""),
    }
    expectations = [_no_fault(slot, fault, reason) for fault, reason in faults.items()]
    if slot.role == "propensity":
        expectations.append(_expect("not_be_null", slot.name, slot.column, "the propensity is missing"))
        low, high = 0.0, 1.0
    else:
        low, high = layout.ranges.get(slot.column, (-math.inf, math.inf))
    low, high = max(low, -LARGEST_VALUE), min(high, LARGEST_VALUE)
    return [*expectations, _between(slot.name, low, high, slot.column, f"the value is outside {low:g} to {high:g}")]


def _propensity_expectations(layout: Layout) -> list[Expectation]:
    if not layout.known:
        return []
    low, high = 1 - PROPENSITY_SUM_TOLERANCE, 1 + PROPENSITY_SUM_TOLERANCE
    expectations = [_between("propensity_total", low, high, None, "the propensities do not add up to 1")]
    if layout.decision:
        reason = "the option taken has no known propensity above 0"
        expectations.append(_between("propensity_taken", 1 / LARGEST_VALUE, 1, layout.decision, reason))
    return expectations


def _no_fault(slot: Slot, fault: str, reason: str) -> Expectation:
    return _expect("not_be_in_set", f"{slot.name}_fault", slot.column, reason, value_set=[fault])


def _between(name: str, low: float, high: float, column: str | None, reason: str) -> Expectation:
    return _expect("be_between", name, column, reason, min_value=low, max_value=high)


def _expect(test: str, name: str, column: str | None, reason: str, **kwargs: Any) -> Expectation:
    return Expectation(f"expect_column_values_to_{test}", {"column": name, **kwargs}, column, reason)
