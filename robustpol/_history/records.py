"""Past records, checked and put in an order that depends only on their content and the seed."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from hashlib import sha256
from typing import Any, Self

import numpy as np
import pandas as pd

from robustpol._base.arrays import Floats, Hashes, Ints, Mask
from robustpol._base.errors import InputError
from robustpol._base.labels import label_key, label_order, label_text
from robustpol._base.sizes import MAX_FEATURES, MAX_GROUPS, too_many_categories, too_many_options
from robustpol._conformal.weights import LARGEST_VALUE
from robustpol._history.columns import as_column, refuse
from robustpol._history.dates import as_days
from robustpol._history.features import FeatureSchema, as_categories, as_frame
from robustpol._history.hashing import hash_rows, label_bits, number_bits, uniform
from robustpol._history.observed import FollowUp, Observed
from robustpol._history.outcomes import observe, observe_other
from robustpol._history.propensities import known_propensities
from robustpol._history.rules import allowed_options, check_caps
from robustpol._settings.policy import PolicySettings, check_paper

# Neither a label's spelling nor a number's last digit, about which parsers disagree, may move a record
# to another fold.
_UNSTEADY_BITS = 24

_OPTIONAL = ("propensity", "allowed", "days", "is_lost", "positions")


@dataclass(frozen=True)
class History:
    """``taken`` indexes ``options``, the text of ``labels``. ``draw`` is uniform, and shared by a patient.

    ``others`` are the outcomes that must not get worse. ``allowed`` is by record and option, and ``days`` says when
    each decision was taken. The outcome of a record that ``is_lost`` to follow-up is only a stand-in.
    ``positions`` are the records' places in the input.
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
        return replace(
            self,
            features=self.features.iloc[rows].reset_index(drop=True),
            taken=self.taken[rows],
            draw=self.draw[rows],
            others=tuple(other.take(rows) for other in self.others),
            **vars(self.observed.take(rows)),
            **{name: column[rows] for name in _OPTIONAL if (column := getattr(self, name)) is not None},
        )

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


def prepare_history(
    settings: PolicySettings,
    features: Any,
    decision: Any,
    outcome: Any,
    propensity: Any = None,
    patient: Any = None,
    event: Any = None,
    worst: Any = None,
    others: Sequence[tuple[Any, Any]] = (),
    *,
    allowed: Any = None,
    decided_at: Any = None,
    lost: Any = None,
) -> History:
    """``others`` holds the outcome and the event, or None, for each of the settings' other outcomes."""
    frame = as_frame(features)
    if not len(frame):
        raise InputError("The history has no records. Give at least one past decision with its outcome.")
    schema = FeatureSchema.of(frame, settings.group)
    conformed, unusable = schema.conform(frame)
    _check_sizes(conformed, schema, settings.group)
    for name, rows in unusable.items():
        refuse(rows, f"an infinite or absurdly large '{name}'", "Replace those values with NaN.")

    options, labels, taken = _options(as_column(decision, "decision", frame.index))
    observed, is_lost = observe(settings, frame.index, as_column(outcome, "outcome", frame.index), event, worst, lost)
    pairs = zip(settings.other_outcomes, others, strict=True)
    companions = tuple(observe_other(other, *columns) for other, columns in pairs)

    known = None
    if propensity is not None:
        known, is_invalid = known_propensities(propensity, options, len(frame))
        refuse(is_invalid, "propensities that are not shares adding up to 1", "Correct them.")
        own = known[np.arange(len(taken)), taken]
        refuse(own < 1 / LARGEST_VALUE, "propensity 0 for the option taken", "Check the columns' labels.")

    history = History(
        schema,
        options,
        labels,
        conformed,
        taken,
        propensity=known,
        draw=np.zeros(len(frame)),
        others=companions,
        allowed=None if allowed is None else allowed_options(allowed, options, len(frame)),
        days=None if decided_at is None else as_days(as_column(decided_at, "decided_at", frame.index)),
        is_lost=is_lost,
        positions=np.arange(len(frame)),
        **vars(observed),
    )
    _check_against(settings, history)
    return _shuffled(history, None if patient is None else as_column(patient, "patient", frame.index), settings.seed)


def _check_against(settings: PolicySettings, history: History) -> None:
    if settings.window_days and history.days is None:
        raise InputError("window_days counts back from the newest decision, so it needs decided_at. Give that too.")
    try:
        check_paper(settings.method, decided_at=history.days is not None, lost=history.is_lost is not None)
    except ValueError as error:
        raise InputError(f"The {error}.") from None
    check_caps(settings.max_share, history.options, history.allowed)


def _check_sizes(features: pd.DataFrame, schema: FeatureSchema, group: str | None) -> None:
    if len(features.columns) > MAX_FEATURES:
        raise InputError(f"There are {len(features.columns):,} features; choose at most {MAX_FEATURES}.")
    if group is not None and (groups := features[group].nunique()) > MAX_GROUPS:
        raise InputError(
            f"The group '{group}' has {groups:,} different values, and at most {MAX_GROUPS} are supported. "
            "Each is calibrated on its own records, so choose a coarser column."
        )
    for name in schema.categorical:
        if problem := too_many_categories(name, features[name].nunique(), len(features)):
            raise InputError(problem)


def _options(decision: pd.Series) -> tuple[tuple[str, ...], tuple[Hashable, ...], Ints]:
    refuse(decision.isna().to_numpy(), "no decision", "Leave those records out.")
    positions, distinct = pd.factorize(decision)
    if problem := too_many_options("decision", len(distinct)):
        raise InputError(problem)
    labels = [label.item() if isinstance(label, np.number | np.bool_ | np.str_) else label for label in distinct]
    texts = [label_text(label) for label in labels]
    if len(set(texts)) < len(texts):
        raise InputError("Two options read alike, such as 1 and '1'. Convert the decision to one type.")
    order = sorted(range(len(texts)), key=lambda position: label_order(texts[position]))
    return tuple(texts[k] for k in order), tuple(labels[k] for k in order), np.argsort(order)[positions]


def _shuffled(history: History, patient: pd.Series | None, seed: int) -> History:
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
