"""Past records, in an order that depends only on their content and the seed, and their split into two parts."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from hashlib import sha256
from typing import Self

import numpy as np
import pandas as pd

from robustpol._core import CalibrationMethod, Floats, Hashes, Ints, Mask, PolicySettings, label_key
from robustpol._policy.columnar import Columnar
from robustpol._policy.history.columns import refuse
from robustpol._policy.history.features import FeatureSchema, as_categories
from robustpol._policy.history.hashing import hash_rows, label_bits, number_bits, uniform
from robustpol._policy.history.observed import FollowUp, Observed
from robustpol._policy.history.sites import Sites

# Neither a label's spelling nor a number's last digit, about which parsers disagree, may move a record
# to another fold.
_UNSTEADY_BITS = 24

# Under "split", calibration takes this share of a large history, and no more than the second figure of a small one.
LEAST_CALIBRATION_SHARE = 0.2
HISTORY_SIZES, MOST_CALIBRATION_SHARES = (300, 600), (2 / 3, 1 / 2)

# In between, it takes enough for this many records beyond the limit, for each option and group. An event or a time
# tells less in each record, and so asks for several times as many.
TAIL_RECORDS, TIMES_FOR_EVENTS = 20, 4


@dataclass(frozen=True)
class History(Columnar):
    """Past records, checked and in a seeded random order.

    ``taken`` indexes ``options``, the text of ``labels``. ``draw`` is uniform, and shared by a patient or a site.
    ``others`` are the outcomes that must not get worse. ``allowed`` is by record and option, and ``days`` says when
    each decision was taken. The outcome of a record that ``is_lost`` to follow-up is only a stand-in. ``positions`` are
    the records' places in the input. ``has_patients`` says that their patients' ids were given.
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
    has_patients: bool = False
    sites: Sites | None = None

    @property
    def observed(self) -> Observed:
        return Observed(self.cost, self.follow_up, self.is_worst, self.worst_cost)

    def __len__(self) -> int:
        return len(self.cost)

    def take(self, rows: Ints | Mask) -> Self:
        features = self.features.iloc[rows].reset_index(drop=True)
        return replace(super().take(rows), features=features, others=tuple(other.take(rows) for other in self.others))

    @property
    def counted_sites(self) -> Sites | None:
        """The sites, if the evidence counts them and not the patients."""
        return self.sites if self.sites and not self.sites.are_strata else None

    @property
    def cluster(self) -> Ints:
        """A number for each set of records that are not independent: those of a site, or else of a patient."""
        return sites.number if (sites := self.counted_sites) else np.unique(self.draw, return_inverse=True)[1]

    @property
    def fold_sites(self) -> Ints | None:
        """The sites that folds must keep whole. A patient's records need no such care, since they are neighbours."""
        return self.sites.number if self.sites and self.sites.sets_folds else None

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
    sites = history.sites and history.sites.given(history.taken)
    history, content = replace(history, sites=sites).take(order), content[order]
    # Identical records are different patients, so each gets a draw of its own by counting off.
    repeat = np.arange(len(content)) - np.searchsorted(content, content)
    own = drawn = hash_rows([content, repeat.astype(np.uint64)], len(content), seed)
    if patient is not None:
        refuse(patient.isna().to_numpy(), "no patient", "Give every record its patient's id.")
        drawn = hash_rows([label_bits(pd.Series(as_categories(patient)))[order]], len(content), seed)
    draw = history.sites.draws(seed) if history.sites and history.sites.sets_folds else uniform(drawn)
    return replace(history, draw=draw, has_patients=patient is not None).take(np.lexsort((own, drawn)))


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
        numbers += [] if history.sites is None else [history.sites.number.astype(np.float64)]
        numbers += [] if history.days is None else [history.days]
        numbers += [] if history.allowed is None else list(history.allowed.T.astype(np.float64))
    columns = [number_bits(values, dropped) for values in numbers]
    columns += [label_bits(history.features[name], spell) for name in history.schema.categorical]
    return hash_rows([*columns, history.taken.astype(np.uint64)], len(history), seed)


def calibration_method(history: History, settings: PolicySettings) -> CalibrationMethod:
    """The default is to split only where that buys an exact guarantee. ``paper`` fits and calibrates on all.

    A change from usual care must be shown by the fitting records, and half of a positive trial often shows nothing.
    """
    is_exact = settings.method == "on-policy" and (history.propensity is not None or settings.confidence)
    is_exact = is_exact and not history.counted_sites and (settings.usual is None or settings.confidence)
    return settings.calibration or ("split" if is_exact else "cross")


def fitting_share(history: History, settings: PolicySettings) -> float:
    """The share of the records to fit on. It depends on no outcome."""
    if calibration_method(history, settings) == "cross":
        return 1.0
    groups = history.features[settings.group].nunique(dropna=False) if settings.group else 1
    needed = TAIL_RECORDS / settings.alpha * len(history.options) * groups * settings.gamma
    if settings.traits.is_flag or settings.traits.has_follow_up:
        needed *= TIMES_FOR_EVENTS
    if settings.confidence:
        # Every record narrows the margin that it costs, so none can be spared.
        needed = len(history)
    most = np.interp(len(history), HISTORY_SIZES, MOST_CALIBRATION_SHARES)
    return 1 - float(np.clip(needed / max(len(history), 1), LEAST_CALIBRATION_SHARE, most))


def fits(history: History, settings: PolicySettings) -> Mask:
    return history.draw < fitting_share(history, settings)
