"""Past records, in an order that depends only on their content and the seed, and their split into two parts."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from hashlib import sha256
from typing import Self

import numpy as np
import pandas as pd

from robustpol._core import Floats, Hashes, Ints, Mask, PolicySettings, label_key
from robustpol._policy.columnar import Columnar
from robustpol._policy.history.columns import refuse
from robustpol._policy.history.features import FeatureSchema, as_categories
from robustpol._policy.history.hashing import hash_rows, label_bits, number_bits, uniform
from robustpol._policy.history.observed import FollowUp, Observed

# Neither a label's spelling nor a number's last digit, about which parsers disagree, may move a record
# to another fold.
_UNSTEADY_BITS = 24


# The share of records that on-policy fits on, at these sizes of history and linearly between. In a small
# history calibration is what limits who can get a recommendation, so it takes more.
HISTORY_SIZES, FITTING_SHARES = (300, 600), (1 / 3, 1 / 2)


@dataclass(frozen=True)
class History(Columnar):
    """Past records, checked and in a seeded random order.

    ``taken`` indexes ``options``, the text of ``labels``. ``draw`` is uniform, and shared by a patient. ``others`` are
    the outcomes that must not get worse. ``allowed`` is by record and option, and ``days`` says when each decision was
    taken. The outcome of a record that ``is_lost`` to follow-up is only a stand-in. ``positions`` are the records'
    places in the input.
    """

    schema: FeatureSchema
    options: tuple[str, ...]
    labels: tuple[Hashable, ...]
    features: pd.DataFrame
    taken: Ints
    cost: Floats
    propensity: Floats | None
    draw: Floats
    follow_up: FollowUp | None = None
    is_worst: Mask | None = None
    worst_cost: float | None = None
    others: tuple[Observed, ...] = ()
    allowed: Mask | None = None
    days: Floats | None = None
    is_lost: Mask | None = None
    positions: Ints | None = None

    @property
    def observed(self) -> Observed:
        return Observed(self.cost, self.follow_up, self.is_worst, self.worst_cost)

    def __len__(self) -> int:
        return len(self.cost)

    def take(self, rows: Ints | Mask) -> Self:
        features = self.features.iloc[rows].reset_index(drop=True)
        return replace(super().take(rows), features=features, others=tuple(other.take(rows) for other in self.others))

    @property
    def has_outcome(self) -> Mask:
        return np.ones(len(self), dtype=bool) if self.is_lost is None else ~self.is_lost

    def with_outcomes(self) -> Self:
        return self if self.is_lost is None else self.take(~self.is_lost)

    def head(self, records: int) -> Self:
        """A random sample, since the order is random."""
        return self if len(self) <= records else self.take(np.arange(records))

    def counts(self) -> Ints:
        return np.bincount(self.taken, minlength=len(self.options))

    def fingerprint(self) -> str:
        digest = sha256(repr((self.schema.numeric, self.schema.categorical, self.options)).encode())
        digest.update(_content_hashes(self, seed=0).tobytes())
        digest.update(self.draw.tobytes())
        return digest.hexdigest()


def shuffled(history: History, patient: pd.Series | None, seed: int) -> History:
    content = _content_hashes(history, seed, is_exact=False)
    order = np.lexsort((_content_hashes(history, seed), content))
    history, content = history.take(order), content[order]
    # Identical records are different patients, so each gets a draw of its own by counting off.
    repeat = np.arange(len(content)) - np.searchsorted(content, content)
    own = drawn = hash_rows([content, repeat.astype(np.uint64)], len(content), seed)
    if patient is not None:
        refuse(patient.isna().to_numpy(), "no patient", "Give every record its patient's id.")
        drawn = hash_rows([label_bits(pd.Series(as_categories(patient)))[order]], len(content), seed)
    return replace(history, draw=uniform(drawn)).take(np.lexsort((own, drawn)))


def _content_hashes(history: History, seed: int, is_exact: bool = True) -> Hashes:
    dropped, spell = (0, str) if is_exact else (_UNSTEADY_BITS, label_key)
    numbers = [history.features[name].to_numpy() for name in history.schema.numeric]
    numbers += [
        np.where(history.has_outcome, history.cost, np.nan),
        *([] if history.propensity is None else history.propensity.T),
    ]
    if is_exact:
        # A record stays in its part when these change, so that a rule or another outcome leaves the split as it is.
        numbers += history.observed.details
        numbers += [column for other in history.others for column in (other.cost, *other.details)]
        numbers += [] if history.days is None else [history.days]
        numbers += [] if history.allowed is None else list(history.allowed.T.astype(np.float64))
    columns = [number_bits(values, dropped) for values in numbers]
    columns += [label_bits(history.features[name], spell) for name in history.schema.categorical]
    return hash_rows([*columns, history.taken.astype(np.uint64)], len(history), seed)


def fitting_share(records: int, settings: PolicySettings) -> float:
    return float(np.interp(records, HISTORY_SIZES, FITTING_SHARES)) if settings.method == "on-policy" else 1.0


def fits(history: History, settings: PolicySettings) -> Mask:
    return history.draw < fitting_share(len(history), settings)
