"""The patients who got each option, as they were and after weighting: a paper's first table."""

from collections.abc import Iterator

import numpy as np

from robustpol._assessment.portrait import levels
from robustpol._assessment.schema import Baseline, Trait
from robustpol._core import Floats, Mask
from robustpol._policy import History

MOST_TRAITS = 60

# A patient who almost never gets an option has no like among those who did, and one record must not stand for them all.
LEAST_PROPENSITY = 0.01


def baseline(records: History, took: Mask, propensity: Floats) -> Baseline:
    """Each option's records are weighted to stand for all patients."""
    weights = took / np.maximum(propensity, LEAST_PROPENSITY)
    traits: list[Trait] = []
    for feature, level, values in _columns(records):
        is_known = ~np.isnan(values)
        known = values[is_known]
        if len(known) and known.std() and len(traits) < MOST_TRAITS:
            before, after = (known @ w[is_known] / np.maximum(w[is_known].sum(axis=0), 1e-9) for w in (took, weights))
            traits.append(
                Trait(
                    feature=feature,
                    level=level,
                    known=tuple(took[is_known].sum(axis=0).tolist()),
                    before=tuple(map(_short, before)),
                    after=tuple(map(_short, after)),
                    spread=_short(known.std()),
                )
            )
    return Baseline(records=tuple(took.sum(axis=0).tolist()), traits=tuple(traits))


def _columns(records: History) -> Iterator[tuple[str, str | None, Floats]]:
    """A number as it is, and an indicator for each common category. Of a pair, the second says it all."""
    for name in (*records.schema.numeric, *records.schema.categorical):
        column, found = records.features[name], {}
        if name in records.schema.numeric:
            yield name, None, column.to_numpy()
        else:
            found = levels(column)
            found = dict([found.popitem()]) if len(found) == 2 and column.notna().all() else found
        for level, rows in (*found.items(), ("missing", column.isna().to_numpy())):
            yield name, level, rows.astype(np.float64)


def _short(value: float) -> float:
    """Every model stores its table."""
    return float(f"{value:.5g}")
