"""All that the study says about how to read one source. When it changes, the source is read again."""

import json
from dataclasses import dataclass
from typing import Literal, Self

from robustpol._frozen import Frozen
from robustpol._labels import header_key, label_order
from robustpol._settings.policy import Range
from robustpol._study.schema import Study
from robustpol._study.sources import Reading
from robustpol._study.user_suite import UserSuite

Role = Literal["history", "cases"]
Kind = Literal["text", "label", "number"]


@dataclass(frozen=True)
class Slot:
    """A source column, and the fixed name that stands for it in SQL and in the suites.

    A number that only the user's suite looks at ``may_be_date`` instead.
    """

    name: str
    column: str
    kind: Kind
    may_be_date: bool = False


class Layout(Frozen, ser_json_inf_nan="strings"):
    role: Role
    id: str | None
    patient: str | None = None
    decision: str | None = None
    outcome: str | None = None
    numeric: tuple[str, ...]
    categorical: tuple[str, ...]
    known: dict[str, float | str]
    ranges: dict[str, Range]
    options: tuple[str, ...] | None = None
    reading: Reading
    suite: UserSuite | None = None

    @classmethod
    def of(cls, study: Study, role: Role) -> Self:
        """Names are sorted, so that reordering the study file changes nothing."""
        features, history, known = study.features, study.history, study.weights.known or {}
        ranges = dict(features.ranges)
        if role == "history" and history.outcome_range:
            ranges[history.outcome] = history.outcome_range
        options = history.options or tuple(known)
        own: dict[str, object] = {"id": study.cases and study.cases.id}
        if role == "history":
            own = history.model_dump(include={"id", "patient", "decision", "outcome"})
            own["options"] = sorted(options) or None
        source = study.source_of(role)
        suite = study.validation.history_suite if role == "history" else study.validation.cases_suite
        return cls.model_validate(
            {
                "role": role,
                "numeric": sorted(features.numeric, key=label_order),
                "categorical": sorted(features.categories, key=label_order),
                "known": {option: known[option] for option in sorted(known, key=label_order)},
                "ranges": dict(sorted(ranges.items())),
                "reading": study.reading.overridden_by(source.reading) if source else study.reading,
                "suite": UserSuite.load(study.folder, suite) if suite else None,
                **own,
            }
        )

    def with_features_of(self, other: Self) -> Self:
        """For reading cases while the live model has other features than the study now lists."""
        if other.signature == self.signature:
            return self
        ranges = {name: bounds for name, bounds in (other.ranges | self.ranges).items() if name in other.numeric}
        features = {"numeric": other.numeric, "categorical": other.categorical, "known": other.known}
        return self.model_copy(update=features | {"ranges": ranges})

    @property
    def slots(self) -> list[Slot]:
        """The stored columns, then any that only the user's suite looks at."""
        stored = self.stored_slots
        own = {header_key(slot.column) for slot in stored}
        extra = [
            entry for entry in (self.suite.columns if self.suite else {}).items() if header_key(entry[0]) not in own
        ]
        return stored + [
            Slot(f"extra_{i}", column, "number" if is_amount else "text", is_amount)
            for i, (column, is_amount) in enumerate(extra)
        ]

    @property
    def stored_slots(self) -> list[Slot]:
        named: list[tuple[str, str | None, Kind]] = [
            ("id", self.id, "text"),
            ("patient", self.patient, "text"),
            ("decision", self.decision, "label"),
            ("outcome", self.outcome, "number"),
        ]
        return [
            *(Slot(name, column, kind) for name, column, kind in named if column),
            *(Slot(f"number_{i}", column, "number") for i, column in enumerate(self.numeric)),
            *(Slot(f"label_{i}", column, "label") for i, column in enumerate(self.categorical)),
            *(
                Slot(f"propensity_{i}", column, "number")
                for i, column in enumerate(self.known.values())
                if isinstance(column, str)
            ),
        ]

    @property
    def propensities_sql(self) -> list[str]:
        """Each known propensity over the staged table: a constant, or its slot."""
        return [
            f"propensity_{i}" if isinstance(share, str) else f"'{share!r}'::DOUBLE"
            for i, share in enumerate(self.known.values())
        ]

    @property
    def signature(self) -> str:
        """What the entries of a stored row's lists mean. A model scores only rows with its own signature."""
        return json.dumps([self.numeric, self.categorical, list(self.known)])
