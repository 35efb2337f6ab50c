"""The keys under [report], and the names that they give to columns and options."""

from pydantic import Field

from robustpol._core import Frozen, header_key, label_key
from robustpol._study.values import Name

_ANSWERS = ("yes", "no", "true", "false")


class Report(Frozen):
    intended_use: Name | None = None
    outcome_name: Name | None = None
    suppress_up_to: int = Field(default=10, ge=0, le=1000, strict=True)
    labels: dict[str, Name] = Field(default_factory=dict)
    units: dict[str, Name] = Field(default_factory=dict)
    option_labels: dict[str, Name] = Field(default_factory=dict)

    def label(self, column: str) -> str:
        return _find(self.labels, column) or column

    def unit(self, column: str) -> str:
        return _find(self.units, column) or ""

    def with_unit(self, column: str) -> str:
        return f"{self.label(column)} ({unit})" if (unit := self.unit(column)) else self.label(column)

    def option(self, option: str, decision: str | None) -> str:
        """An option's label. Without one, a bare code such as 0 needs its column to mean anything."""
        labels = {label_key(key): label for key, label in self.option_labels.items()}
        is_bare = len(option) < 2 or option.isdigit() or option.lower() in _ANSWERS
        plain = f"{self.label(str(decision))} = {option}" if is_bare else option
        return self.option_labels.get(option) or labels.get(label_key(option)) or plain


def _find(by_column: dict[str, str], column: str) -> str | None:
    return next((text for name, text in by_column.items() if header_key(name) == header_key(column)), None)
