"""How many single models exceed alpha, with and without ``confidence``."""

from collections.abc import Callable
from typing import Any

import numpy as np

from robustpol._experiments.fits import Fitter
from robustpol._experiments.measures import ALPHA, Measurement, measure, name_of
from robustpol._simulations.population import Population

RUNS = 200
RECORDS = 4_000
CONFIDENCE = 0.95
TEST_PATIENTS = 50_000

Draw = Callable[[np.random.Generator, int], Population]


def run(draw: Draw, records: int, rng: np.random.Generator, **params: Any) -> list[Measurement]:
    past, new, fitter = draw(rng, records), draw(rng, TEST_PATIENTS), Fitter(**params)
    rows = []
    for confidence in (CONFIDENCE,):
        row = measure(new, fitter.answer(past, new, confidence=confidence), population=name_of(draw), records=records)
        del row["tail"], row["limits"]
        rows.append(row | {"confidence": str(confidence), "over_alpha": row["beyond"] > ALPHA * row["recommended"]})
    return rows
