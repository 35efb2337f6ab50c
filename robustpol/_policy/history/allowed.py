"""Which options the hospital's rules leave each patient, and whether its caps can be met."""

from collections.abc import Mapping, Sequence

import numpy as np

from robustpol._core import InputError, Mask, listing
from robustpol._policy.history.columns import option_columns
from robustpol._policy.history.features import as_numbers

# Caps count as met within this share of the patients, so that three of 0.333 pass.
CAP_TOLERANCE = 0.005


def allowed_options(allowed: object, options: Sequence[str], rows: int) -> Mask:
    """The mask of allowed options, in order. A missing value forbids, since the rule cannot be decided."""
    columns = []
    for option, column in zip(options, option_columns(allowed, "allowed", options, rows), strict=False):
        values = as_numbers(column)
        if (column.notna().to_numpy() & ~np.isin(values, (0, 1))).any():
            raise InputError(f"allowed's column '{option}' holds something other than true and false. Give booleans.")
        columns.append(values == 1)
    return np.column_stack(columns)


def check_usual(usual: str | None, options: Sequence[str]) -> None:
    if usual is not None and usual not in options:
        raise InputError(f"usual names '{usual}', which no record has as its decision. Spell it as the history does.")


def check_caps(max_share: Mapping[str, float], options: Sequence[str], allowed: Mask | None) -> None:
    """Refuse caps under which some patient whom the rules leave an option could not get one."""
    if unknown := [option for option in max_share if option not in options]:
        raise InputError(
            f"max_share names {listing(unknown)}, which no record has as its decision. Spell it as the history does."
        )
    caps = np.array([max_share.get(option, 1.0) for option in options])
    rows = np.ones((1, len(options)), dtype=bool) if allowed is None else allowed
    dependent = rows[rows.any(axis=1) & ~rows[:, caps == 1].any(axis=1)]
    if not len(dependent):
        return
    patterns, counts = np.unique(dependent, axis=0, return_counts=True)

    from scipy.optimize import linprog
    from scipy.sparse import csr_array, vstack

    # The most patients who can be placed, with one variable for each kind of patient and option left to them.
    row, option = np.nonzero(patterns)
    ones, places = np.ones(len(row)), np.arange(len(row))
    totals = vstack([csr_array((ones, (row, places))), csr_array((ones, (option, places)), (len(caps), len(row)))])
    unplaced = len(dependent) / len(rows) + linprog(-ones, totals, np.append(counts / len(rows), caps)).fun
    if unplaced > CAP_TOLERANCE:
        named = listing(options[k] for k in np.unique(option))
        raise InputError(
            f"The caps in max_share cannot all be met: with those on {named}, {unplaced:.0%} of the patients would "
            f"have no option left. Raise a cap{'' if allowed is None else ', or loosen a rule'}."
        )
