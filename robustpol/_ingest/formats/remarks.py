"""What a reader or staging has to say about a source. It names columns and codes, and no single patient's value."""

from collections.abc import Iterator
from dataclasses import dataclass, field


@dataclass
class Remarks:
    """Remarks on one source: ``changes`` where it is not read as stored, and ``doubts`` where it may be misread.

    The first release made none of the changes, so a file that it has read is read again if it has any.
    """

    changes: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def __iter__(self) -> Iterator[str]:
        return iter(dict.fromkeys([*self.doubts, *self.changes, *self.notes]))

    def take(self, other: "Remarks", prefix: str = "") -> None:
        self.changes += [prefix + text for text in other.changes]
        self.notes += [prefix + text for text in other.notes]
        self.doubts += [prefix + text for text in other.doubts]
