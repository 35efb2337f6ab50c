"""What a method receives and returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from robustpol._core import Floats, Hashes, Ints, Mask, PolicySettings
from robustpol._policy.columnar import Columnar
from robustpol._policy.encoding.encoder import Encoded
from robustpol._policy.history.hashing import hash_rows, number_bits, uniform
from robustpol._policy.outcomes.specs import Prediction
from robustpol._policy.propensity.specs import Graphs

ABSTAIN = -1


@dataclass(frozen=True)
class Batch:
    """Records or cases, with what the models of the features say about them.

    ``propensity`` and ``retention``, the chance of not being lost to follow-up, set the weights. ``mix`` is the mix of
    options among the records with an outcome, which the outcome model takes. With dates, all is as of the newest
    records, and past records also have the batch of their own time in ``then``. Records that the model was fitted on
    bring their own ``prediction`` and ``censoring_scores``, from fits that did not see them.
    """

    features: pd.DataFrame
    encoded: Encoded
    propensity: Floats
    is_supported: Mask
    graphs: Graphs
    allowed: Mask
    retention: Floats
    mix: Floats
    then: "Batch | None" = None
    prediction: Prediction | None = None
    censoring_scores: Floats | None = None

    @property
    def as_it_was(self) -> "Batch":
        return self.then or self


@dataclass(frozen=True)
class Calibration(Columnar):
    """The records that limits rest on. For ``paper`` they all have region 0, quantile 0 and scale 1.

    ``is_close_call`` describes the advice that a record would get, and matters only with ``only_clear``.
    """

    region: Ints
    option: Ints
    cost: Floats
    weight: Floats
    quantile: Floats
    scale: Floats
    is_close_call: Mask

    @classmethod
    def empty(cls) -> "Calibration":
        codes, numbers = np.empty(0, dtype=np.intp), np.empty(0)
        return cls(codes, codes, numbers, numbers, numbers, numbers, np.empty(0, dtype=bool))

    def in_use(self, settings: PolicySettings) -> "Calibration":
        """The records that count. With ``only_clear``, only clear records stand for the clear cases."""
        return self.take(~self.is_close_call) if settings.only_clear else self


@dataclass(frozen=True)
class Certified:
    """The option chosen, or ABSTAIN, and each option's cost limit, which is inf if uninformative.

    ``close`` is as in ``Answers``. A close call that has no choice was withheld for being one. ``risks`` are by
    option: those of the outcome's event, and then of the competing ones. A choice has no limit only where that would
    allow the worst outcome. ``priced_out`` is as in ``Answers``.
    """

    choice: Ints
    limits: Floats
    close: Mask | None = None
    risks: Sequence[Floats] = ()
    priced_out: Ints | None = None


Certifier = Callable[[Batch], Certified]


def close_calls(close: Mask | None, rows: int) -> Mask:
    """Which rows are close calls. A model that does not tell has none."""
    return np.zeros(rows, dtype=bool) if close is None else np.asarray(close.any(axis=1))


def feature_bits(features: Encoded) -> list[Hashes]:
    return [*number_bits(features.numeric).T, *features.codes.astype(np.uint64).T]


def lowest(costs: Floats, features: Encoded, seed: int) -> Ints:
    """Each row's cheapest option, or ABSTAIN if all are infinite.

    A tie is drawn by a hash of the features, so a case gets the same option in any batch.
    """
    least = costs.min(axis=1)
    is_least = costs == least[:, None]
    choice = is_least.argmax(axis=1)
    tied = np.flatnonzero((is_least.sum(axis=1) > 1) & np.isfinite(least))
    columns = feature_bits(features.take(tied))
    rank = np.floor(uniform(hash_rows(columns, len(tied), seed)) * is_least[tied].sum(axis=1))
    choice[tied] = (is_least[tied].cumsum(axis=1) > rank[:, None]).argmax(axis=1)
    return np.where(np.isfinite(least), choice, ABSTAIN)
