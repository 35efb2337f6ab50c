"""What every reader hands on for staging, and how the study's columns are found in it."""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, Self

import pandas as pd

from robustpol._core import MAX_COLUMNS, InputError, RobustpolError, header_key, listing, suggestion
from robustpol._ingest.formats.remarks import Remarks
from robustpol._study import Slot

BATCH_ROWS = 50_000

CELL_BREAK = "\x1f"

MULTIPLYING = "a join in the query multiplies ids{}. Reduce each joined table to one row first, with GROUP BY"


@dataclass(frozen=True)
class PlainRows:
    """Sound rows as one text: all their cells, between CELL_BREAKs. An empty line holds no row."""

    first_line: int
    text: str
    rows: int

    def __len__(self) -> int:
        return self.rows


class Quantity(float):
    """A spreadsheet's number, which its format shows with a unit or as a percentage."""

    unit: str

    def __new__(cls, value: float, unit: str) -> Self:
        quantity = super().__new__(cls, value)
        quantity.unit = unit
        return quantity


@dataclass
class Table:
    """A source's rows, with no type guessed: a cell is text unless the format itself says that it is not.

    ``batches(slots)`` yields frames of ``row_number``, ``is_malformed`` and the slots' columns, in that order,
    or plain rows. They need not come in the order of their numbers.
    ``facts`` says how the source was understood, for a person to check. Reading the batches may add ``remarks``.
    """

    header: list[str]
    batches: Callable[[Sequence[Slot]], Iterator[pd.DataFrame | PlainRows]]
    facts: dict[str, str] = field(default_factory=dict)
    # The decimal mark to assume when the numbers themselves do not tell, if the format suggests one.
    usual_decimal: str | None = "."
    is_all_text: bool = False
    remarks: Remarks = field(default_factory=Remarks)
    # A statistics package's label for each code, by column.
    value_labels: dict[str, dict[Any, str]] = field(default_factory=dict)
    # NumPy's type for each column of numbers, where the format states one.
    dtypes: dict[str, str] = field(default_factory=dict)
    # Why several rows may have one id, and what to do about it.
    why_repeated: str | None = None
    # Unpacked files, which last as long as the table.
    copies: Sequence[object] = ()
    # The columns of objects or lists, whose cells come as JSON, and the names in the header that are paths into them.
    nested: Collection[str] = ()
    paths: Collection[str] = ()
    may_lack_columns: bool = False
    # SQL that gives the same rows faster, if it can, and their number if that must be checked.
    bulk: Callable[[Sequence[Slot]], tuple[str, int | None] | None] = lambda slots: None


def numbered(columns: Sequence[Any], first: int, is_malformed: Any = False) -> pd.DataFrame:
    """A batch of equally long columns, whose rows count on from ``first``."""
    frame = pd.DataFrame({position: _series(column) for position, column in enumerate(columns)})
    frame.insert(0, "is_malformed", is_malformed)
    frame.insert(0, "row_number", range(first, first + len(frame)))
    return frame


def _series(column: Any) -> pd.Series:
    """A column as a Series. A list keeps its objects, since pandas would make floats of long integers with a gap."""
    return column.reset_index(drop=True) if isinstance(column, pd.Series) else pd.Series(column, dtype=object)


def first_rows(table: Table) -> Table:
    """A copy of the first batch of a table with types, which outlasts its source."""
    keys = [header_key(name) for name in table.header]
    header = [name for name, key in zip(table.header, keys, strict=True) if keys.count(key) == 1]
    first = islice(table.batches([Slot("", name, "text") for name in header]), 1)
    frames = [frame for frame in first if isinstance(frame, pd.DataFrame)]

    def batches(slots: Sequence[Slot]) -> Iterator[pd.DataFrame]:
        return (numbered([frame[position] for position in locate(header, slots)], 1) for frame in frames)

    return Table(header, batches, nested=table.nested)


def count_matches(header: Sequence[str], wanted: Sequence[str]) -> int:
    return len({header_key(name) for name in wanted} & {header_key(name) for name in header})


def locate(header: Sequence[str], slots: Sequence[Slot]) -> list[int]:
    """Each slot's position in the header. Letter case and padding matter only between look-alikes."""
    if len(header) > MAX_COLUMNS:
        raise InputError(f"it has {len(header):,} columns, and at most {MAX_COLUMNS:,} are read. Send fewer.")
    wanted = [slot.column for slot in slots]
    keys = [header_key(name) for name in header]
    if missing := [name for name in dict.fromkeys(wanted) if header_key(name) not in keys]:
        spare = [name for name in header if not count_matches([name], wanted)]
        hint = suggestion(missing[0], spare) if len(missing) < len(set(wanted)) else ""
        raise InputError(
            f"it has no column {listing(missing)}.{hint} Correct the name in the study file, or have the "
            "column added to the extract."
        )
    positions = []
    for name in wanted:
        own = header_key(name)
        alike = [position for position, key in enumerate(keys) if key == own]
        exact = [position for position in alike if header[position].strip() == name]
        if len(exact or alike) > 1:
            raise InputError(f"it has {len(alike)} columns named '{name}'. Rename or drop all but one.")
        positions.append((exact or alike)[0])
    return positions


@contextmanager
def parsing(kind: str) -> Iterator[None]:
    """Words any error as a damaged file. Readers' libraries raise all sorts, and may quote the content."""
    try:
        yield
    except (RobustpolError, MemoryError, PermissionError):
        raise
    except Exception:
        raise InputError(
            f"it cannot be read as {kind}. It may be damaged, cut short or encrypted: have it sent again."
        ) from None
