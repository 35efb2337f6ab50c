"""What every reader gives the gate, and how the study's columns are found in it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import pandas as pd

from robustpol._errors import InputError
from robustpol._labels import header_key
from robustpol._messages import listing, suggestion

BATCH_ROWS = 50_000


@dataclass
class Table:
    """A source's rows as text.

    ``batches(positions)`` yields frames of ``row_number``, ``is_malformed`` and the columns at those
    positions, in that order. ``facts`` says how the source was understood, for a person to check.
    """

    header: list[str]
    batches: Callable[[Sequence[int]], Iterator[pd.DataFrame]]
    facts: dict[str, str] = field(default_factory=dict)
    # The decimal mark to assume when the numbers themselves do not tell, if the format suggests one.
    usual_decimal: str | None = None


def count_matches(header: Sequence[str], wanted: Sequence[str]) -> int:
    return len({header_key(name) for name in wanted} & {header_key(name) for name in header})


def locate(header: Sequence[str], wanted: Sequence[str]) -> list[int]:
    """Each wanted column's position. Letter case and padding matter only between look-alikes."""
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
        alike = [position for position, key in enumerate(keys) if key == header_key(name)]
        exact = [position for position in alike if header[position].strip() == name]
        if len(exact or alike) > 1:
            raise InputError(f"it has {len(alike)} columns named '{name}'. Rename or drop all but one.")
        positions.append((exact or alike)[0])
    return positions
