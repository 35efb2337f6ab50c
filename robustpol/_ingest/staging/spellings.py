"""Gives every option and category one spelling, so that "Yes", "yes " and "YES" are the same label."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from robustpol._core import label_key


@dataclass
class Spellings:
    """The spelling of each (column, key). The first extract to hold a label fixes it, by its commonest form."""

    case_sensitive: Sequence[str]
    known: dict[tuple[str, str], str] = field(default_factory=dict)

    def key(self, column: str, text: str) -> str:
        return text if column in self.case_sensitive else label_key(text)

    def remember(self, column: str, texts: Iterable[str]) -> None:
        for text in texts:
            self.known.setdefault((column, self.key(column, text)), text)

    def has(self, column: str, text: str) -> bool:
        return (column, self.key(column, text)) in self.known

    def of(self, column: str, text: str) -> str:
        return self.known.get((column, self.key(column, text)), text)
