"""All that the study says about how to read one source. When it changes, the source is read again."""

import json
import math
from dataclasses import replace
from typing import Annotated, Literal, Self

from pydantic import Field

from robustpol._core import Change, Frozen, Range, header_key, label_order
from robustpol._policy import KINDS
from robustpol._study.conditions import depends_on_folding
from robustpol._study.derived import expanded
from robustpol._study.expressions.expression import expression
from robustpol._study.expressions.purposes import RULES, Purpose
from robustpol._study.expressions.uses import Use
from robustpol._study.outcome_columns import OutcomeColumns
from robustpol._study.rules import Ban
from robustpol._study.schema import Study
from robustpol._study.slots import Slot, SlotRole, ValueType
from robustpol._study.sources import Reading
from robustpol._study.time_units import TimeUnit, named_units
from robustpol._study.user_suite import UserSuite

Role = Literal["history", "cases"]


class Layout(Frozen, ser_json_inf_nan="strings"):
    """How to read one source. Its fields are stored as JSON, and its slots follow from them.

    ``outcome_columns`` is None for a plain number. ``stored`` has the keys of the flags that need no reading.
    ``folded`` has those of worst_when and include_when in which letter case would count without case folding. A stored
    layout that lacks one was read without it.
    """

    role: Role
    id: str | None
    patient: str | None = None
    decision: Annotated[str | None, Change.NEW_QUESTION] = None
    outcome: Annotated[str | None, Change.NEW_QUESTION] = None
    numeric: Annotated[tuple[str, ...], Change.NEW_MODEL]
    categorical: Annotated[tuple[str, ...], Change.NEW_MODEL]
    known: Annotated[dict[str, float | str], Change.NEW_MODEL]
    ranges: dict[str, Range]
    options: tuple[str, ...] | None = None
    reading: Reading
    suite: UserSuite | None = None
    outcome_columns: Annotated[OutcomeColumns | None, Change.NEW_QUESTION] = None
    worst_when: Annotated[str | None, Change.NEW_QUESTION] = None
    others: tuple[OutcomeColumns, ...] = ()
    derived: dict[str, str] = Field(default_factory=dict)
    decided_at: Annotated[str | None, Change.NEW_QUESTION] = None
    outcome_after_days: Annotated[float | None, Change.NEW_MODEL] = None
    include_when: Annotated[str | None, Change.NEW_QUESTION] = None
    bans: Annotated[tuple[Ban, ...], Change.NEW_QUESTION] = ()
    folded: tuple[str, ...] = ()
    site: Annotated[str | None, Change.NEW_QUESTION] = None
    assigned_at: Annotated[str | None, Change.NEW_QUESTION] = None
    grace_days: Annotated[float | None, Change.NEW_QUESTION] = None
    time_unit: Annotated[TimeUnit | None, Change.NEW_QUESTION] = None
    lot_by: str | None = None
    stored: frozenset[str] = Field(default=frozenset(), exclude=True)

    @classmethod
    def of(cls, study: Study, role: Role) -> Self:
        """The study's layout for a role. Names are sorted, so that reordering the study file changes nothing."""
        features, history, known = study.features, study.history, study.weights.known or {}
        ranges = dict(features.ranges)
        outcomes = [OutcomeColumns.of(o.column, o) for o in study.other_outcomes] if role == "history" else []
        main = OutcomeColumns.of(history.outcome, history)
        if role == "history" and history.outcome_range:
            ranges[history.outcome] = history.outcome_range
        for outcome in (main, *outcomes) if role == "history" else ():
            low, high = ranges.get(outcome.column, (-math.inf, math.inf))
            if low < (lowest := KINDS[outcome.outcome_kind].lowest_outcome) < high:
                ranges[outcome.column] = lowest, high
        options = history.options or tuple(known)
        own: dict[str, object] = {"id": study.cases and study.cases.id, "include_when": study.cases_included_when}
        own |= {"patient": study.cases_patient, "lot_by": study.rollout.by}
        if role == "history":
            # A field takes the key of its name under [history].
            own = history.model_dump(include=cls.model_fields.keys() - {"reading"})
            own |= {"outcome_columns": None if main == OutcomeColumns(column=main.column) else main, "others": outcomes}
            own["options"] = sorted(options) or None
        source = study.source_of(role)
        suite = study.validation.history_suite if role == "history" else study.validation.cases_suite
        derived, case_sensitive = expanded(study.derived), study.reading.case_sensitive
        conditions = [str(own[key]) for key in ("worst_when", "include_when") if own.get(key)]
        layout = cls.model_validate(
            {
                "role": role,
                "numeric": sorted(features.numeric, key=label_order),
                "categorical": sorted(features.categories, key=label_order),
                "known": {option: known[option] for option in sorted(known, key=label_order)},
                "ranges": dict(sorted(ranges.items())),
                "reading": study.reading.overridden_by(source.reading) if source else study.reading,
                "suite": UserSuite.load(study.folder, suite) if suite else None,
                "bans": study.rules.bans(derived, study.censored_columns, case_sensitive),
                "folded": [text for text in conditions if depends_on_folding(text, derived, case_sensitive)],
                **own,
            }
        )
        return layout._deriving(derived)

    def for_model(self, other: Self) -> Self:
        """The layout for cases while the live model has other features, or further bans, than the study lists."""
        keys = {header_key(slot.column) for slot in other.slots if slot.role in ("feature", "propensity")}
        derived = {key: text for key, text in self.derived.items() if key not in keys}
        derived |= {key: text for key, text in other.derived.items() if key in keys}
        older = [ban for ban in other.bans if ban not in self.bans]
        bans = {"bans": (*self.bans, *older)}
        if other.signature == self.signature:
            return self.model_copy(update=bans)._deriving(derived)
        ranges = {name: bounds for name, bounds in (other.ranges | self.ranges).items() if name in other.numeric}
        features = {"numeric": other.numeric, "categorical": other.categorical, "known": other.known}
        return self.model_copy(update=features | bans | {"ranges": ranges})._deriving(derived)

    def _deriving(self, derived: dict[str, str]) -> Self:
        """A copy with the derived columns that it uses, so that an edit to the others has nothing read again."""
        used = {header_key(slot.column) for slot in self.slots if slot.role != "derived input"}
        return self.model_copy(update={"derived": {key: derived[key] for key in sorted(used & derived.keys())}})

    def recipe(self, slot: Slot) -> Slot | None:
        """How the slot's column is computed, if it is a derived one."""
        formula = slot.derivation if slot.purpose in RULES else self.derived.get(header_key(slot.column))
        if not formula or slot.role == "derived input" or slot.formula:
            return None
        name, key = f"derived_{slot.name}", f"derived.{slot.column}"
        inputs = self._inputs(name, "derived input", formula, slot.purpose, slot.result)
        return Slot(name, key, "flag", "derived", formula=formula, inputs=inputs, purpose=slot.purpose)

    @property
    def source_slots(self) -> list[Slot]:
        """The slots that the source itself must have."""
        return [slot for slot in self.slots if not self.recipe(slot)]

    @property
    def slots(self) -> list[Slot]:
        """The slots to read: the stored columns, the expressions' inputs, and any that only the suite looks at."""
        stored = [slot for slot in self.stored_slots if not slot.formula]
        own = {slot.key for slot in stored}
        stored += [source for slot in self.stored_slots for source in slot.inputs]
        named = self.suite.columns if self.suite else {}
        for i, column in enumerate(column for column in named if header_key(column) not in own):
            stored.append(Slot(f"extra_{i}", column, "number" if named[column] else "text", "suite", named[column]))
        return stored + [source for recipe in map(self.recipe, stored) if recipe for source in recipe.inputs]

    @property
    def stored_slots(self) -> list[Slot]:
        named: list[tuple[SlotRole, str | None, ValueType]] = [
            ("id", self.id, "text"),
            ("patient", self.patient, "text"),
            ("lot", self.lot_by, "text"),
            ("decision", self.decision, "label"),
            ("decided_at", self.decided_at, "date"),
            ("assigned_at", self.assigned_at, "date"),
            ("site", self.site, "label"),
        ]
        slots = [Slot(role, column, value_type, role) for role, column, value_type in named if column]
        if self.outcome:
            slots += self.main_outcome.slots("outcome", "event", "outcome", "event")
        if self.worst_when:
            slots.append(self._condition("is_worst", "worst_when", "worst outcome", self.worst_when))
        slots += self.other_slots
        if self.include_when:
            slots.append(self._condition("is_included", "include_when", "inclusion", self.include_when))
        slots += [self._ban_slot(f"ban_{i}", ban) for i, ban in enumerate(self.bans)]
        slots += [Slot(f"number_{i}", column, "number", "feature") for i, column in enumerate(self.numeric)]
        slots += [Slot(f"label_{i}", column, "label", "feature") for i, column in enumerate(self.categorical)]
        known = enumerate(self.known.values())
        slots += [Slot(f"propensity_{i}", own, "number", "propensity") for i, own in known if isinstance(own, str)]
        return [slot.as_stored() if slot.key in self.stored else slot for slot in slots]

    @property
    def main_outcome(self) -> OutcomeColumns:
        return self.outcome_columns or OutcomeColumns(column=self.outcome or "")

    @property
    def other_slots(self) -> list[Slot]:
        """The slots of the other outcomes and then of the competing events, as in a record's stored list ``others``."""
        role: SlotRole = "other outcome"
        slots = [
            s for i, own in enumerate(self.others) for s in own.slots(f"other_{i}", f"other_{i}_event", role, role)
        ]
        return slots + [slot for name, own in self.endings.items() for slot in own.competing_slots(name)]

    @property
    def endings(self) -> dict[str, OutcomeColumns]:
        """The outcomes that are times, by the name of the slot that says how each ended."""
        named = {"event": self.main_outcome} | {f"other_{i}_event": own for i, own in enumerate(self.others)}
        return {name: own for name, own in named.items() if own.event}

    @property
    def unit_of_time(self) -> str:
        return self.time_unit or [*named_units(str(self.outcome)), "days"][0]

    @property
    def question(self) -> tuple[OutcomeColumns, str | None]:
        """What a limit is about. Limits on different questions cannot be compared."""
        return self.main_outcome, self.worst_when

    @property
    def conditions(self) -> tuple[str | None, tuple[Ban, ...]]:
        """What a stored row's ``is_included`` and ``rulings`` mean."""
        return self.include_when, self.bans

    def _ban_slot(self, name: str, ban: Ban) -> Slot:
        inputs = [
            replace(own, derivation=ban.derived.get(header_key(own.column)))
            for i, purpose in enumerate(ban.purposes)
            for own in self._inputs(f"{name}_{i}", "input", ban.when, purpose, "flag")
        ]
        key = f"never for '{ban.option}'"
        return Slot(name, key, "flag", "rule", formula=ban.when, inputs=tuple(inputs), purpose="rule")

    def _condition(self, name: str, key: str, role: SlotRole, formula: str) -> Slot:
        inputs = self._inputs(name, "input", formula, "condition", "flag")
        return Slot(name, key, "flag", role, formula=formula, inputs=inputs, purpose="condition")

    def _inputs(
        self, name: str, role: SlotRole, formula: str, purpose: Purpose, result: Use | None
    ) -> tuple[Slot, ...]:
        """The slots that a formula reads, spelled as under [reading] so that the overrides there find them."""
        reading, inputs = self.reading, []
        spellings = {header_key(c): c for c in (*reading.missing_in, *reading.censored, *reading.case_sensitive)}
        for i, (column, use) in enumerate(expression(formula, result).columns.items()):
            value_type: ValueType = "number" if use == "amount" else use
            spelled = spellings.get(header_key(column), column)
            inputs.append(Slot(f"input_{name}_{i}", spelled, value_type, role, use == "amount", purpose=purpose))
        return tuple(inputs)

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
