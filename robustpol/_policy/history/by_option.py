"""Checks a caller's table that has a column for each option."""

from collections.abc import Sequence

import pandas as pd

from robustpol._core import InputError, label_text, listing


def option_columns(table: object, name: str, options: Sequence[str], rows: int) -> list[pd.Series]:
    """All its columns, the options' first and in order. ``name`` is the argument's, for errors."""
    if not isinstance(table, pd.DataFrame) or len(table) != rows:
        raise InputError(
            f"{name} must be a DataFrame with one column for each option, and {rows:,} rows like features."
        )
    names = [label_text(label) for label in table.columns]
    if any(names.count(option) != 1 for option in options):
        raise InputError(
            f"{name} needs exactly one column for each of the {len(options)} options, named by the option's label. "
            f"Its columns are {listing(names)}."
        )
    places = [names.index(option) for option in options]
    return [table.iloc[:, place] for place in dict.fromkeys([*places, *range(len(names))])]
