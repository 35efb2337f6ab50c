"""What a reader or staging has to say about a source. It names columns and codes, and no single patient's value."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field


@dataclass
class Remarks:
    """Remarks on one source: ``changes`` where it is not read as stored, and ``doubts`` where it may be misread.

    The first release made none of the changes, and no release made the ``corrections``. So a file that one of them has
    read is read again if it has any. ``joins`` says how many keys matched in each. ``zones`` has the columns of dates,
    by whether their zone is known, and ``shifted`` counts by column those that lie far in the future.
    """

    changes: list[str] = field(default_factory=list)
    corrections: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    joins: list[str] = field(default_factory=list)
    zones: defaultdict[bool, list[str]] = field(default_factory=lambda: defaultdict(list))
    shifted: dict[str, int] = field(default_factory=dict)

    def __iter__(self) -> Iterator[str]:
        return iter(dict.fromkeys([*self.doubts, *self.corrections, *self.changes, *self.notes]))

    def take(self, other: "Remarks", prefix: str = "") -> None:
        self.changes += [prefix + text for text in other.changes]
        self.corrections += [prefix + text for text in other.corrections]
        self.notes += [prefix + text for text in other.notes]
        self.doubts += [prefix + text for text in other.doubts]
        self.shifted |= other.shifted
        for is_known, columns in other.zones.items():
            self.zones[is_known] += columns
