"""Counts cases into the bins that a model's history filled, from which the ``drift`` view measures the shift."""

import numpy as np
import pandas as pd

from robustpol._assessment.schema import Reference
from robustpol._core import Floats, Ints
from robustpol._policy import Coded, Model

# Stands for the density of all the features together, which also sees a change in how they go together.
JOINT = "(all features)"

_DECILES = np.arange(1, 10) / 10


def references(model: Model, features: pd.DataFrame, log_density: Floats) -> tuple[Reference, ...]:
    """The ``log_density`` must be of held-out records, since a density finds its own likelier than any new patient."""
    found = []
    for name, (values, size) in (_values(model, features) | {JOINT: (log_density.round(6), 0)}).items():
        edges: Floats = np.arange(size, dtype=np.float64) - 0.5 if size else np.unique(np.nanquantile(values, _DECILES))
        found.append(Reference(feature=name, edges=tuple(edges), records=tuple(_count(values, edges).tolist())))
    return tuple(found)


def count_cases(model: Model, bins: tuple[Reference, ...], features: pd.DataFrame) -> dict[str, Ints]:
    values = _values(model, model.blueprint.features.conform(features)[0])
    return {entry.feature: _count(values[entry.feature][0], np.array(entry.edges)) for entry in bins}


def _values(model: Model, features: pd.DataFrame) -> dict[str, tuple[Floats, int]]:
    """By feature its values, and its number of codes if it is a category. One never seen has code −1."""
    encoder = model.blueprint.encoder
    # Rounding keeps tied densities in one bin, whatever the graph's last digits.
    density = model.blueprint.support.density.log_density(encoder.encode(features), model.graphs).round(6)
    return {
        JOINT: (density, 0),
        **{number.name: (features[number.name].to_numpy(), 0) for number in encoder.scaled},
        **{coded.name: (_codes(coded, features[coded.name]), coded.size) for coded in encoder.coded},
    }


def _codes(coded: Coded, column: pd.Series) -> Floats:
    """Where rare categories share a code, new ones must be expected too, and count with them."""
    codes = coded.encode(column).astype(np.float64)
    if coded.pooled:
        codes[(codes < 0) & column.notna().to_numpy()] = coded.codes[-1]
    return codes


def _count(values: Floats, edges: Floats) -> Ints:
    """The last bin holds the missing values."""
    bins = np.where(np.isnan(values), len(edges) + 1, np.searchsorted(edges, values))
    return np.bincount(bins, minlength=len(edges) + 2)
