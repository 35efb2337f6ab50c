"""Whether to use the advice, and why. Each reason follows from a stored figure or flag, and not from any words."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Self

from robustpol._assessment.harm import CONTROL
from robustpol._report.model_card import ModelCard
from robustpol._storage import registry
from robustpol._storage.monitoring import active_alarms, capacity_warnings, drift_warning
from robustpol._storage.state import failing_flows
from robustpol._system.sql import Connection

# OHDSI's bars for an observational study.
LEAST_EQUIPOISE, MOST_IMBALANCE = 0.2, 0.1
# Below these shares, of patients who get advice and of advice that is clear, a reader should know at once.
LEAST_ANSWERED, LEAST_CLEAR = 0.8, 0.5
# Without a gain, advice is of no use unless at least this share of it is clear.
SOME_CLEAR = 0.05
# A gain is fragile if a hidden cause below this strength, and weaker than a recorded one, would explain all of it.
FRAGILE_GAMMA = 2.0


class Level(IntEnum):
    USE, CARE, STOP = range(3)


HEADLINES = {Level.USE: "Use", Level.CARE: "Use with care", Level.STOP: "Do not use"}

_CONCERNS = {
    "too small": "Some groups of patients have too few records, and get no recommendation.",
    "weights": "The weight model that the study forces fits the past decisions poorly, so the limits may not hold.",
    "range": "Many outcomes lie at the worst possible value, so many patients get no recommendation.",
}


@dataclass(frozen=True)
class Verdict:
    """``reasons`` are those that set its level. ``cautions`` are the milder ones beside a "Do not use"."""

    level: Level
    reasons: list[str]
    cautions: list[str]

    @classmethod
    def of(cls, connection: Connection, card: ModelCard | None) -> Self:
        stops = [*(_stops(card) if card else ["No model has been trained."]), *active_alarms(connection).values()]
        cautions = list(dict.fromkeys([*(_cautions(card) if card else ()), *_cautions_in_use(connection, card)]))
        if card:
            stops, cautions = ([*map(card.voice.labelled, own)] for own in (stops, cautions))
        if stops:
            return cls(Level.STOP, stops, cautions)
        assert card
        return cls(Level.CARE, cautions, []) if cautions else cls(Level.USE, _assurances(card), [])

    @property
    def headline(self) -> str:
        return HEADLINES[self.level]


def _stops(card: ModelCard) -> Iterator[str]:
    entry, evaluation = card.entry, card.evaluation
    if entry.stage != "live":
        yield f"Model {entry.version} is {entry.stage}. No model is live, so no new patient gets a recommendation."
    for gate in entry.harms:
        yield f"Model {entry.version} is {entry.stage}. {gate.finding}" if entry.stage == "live" else gate.finding
    others = [gate for gate in entry.gates if not gate.is_passed and gate not in entry.harms]
    if others and entry.stage != "live":
        yield f"It failed these checks: {', '.join(gate.gate for gate in others)}."
    if evaluation is None and not entry.has_fault:
        yield "There are too few records to compare the advice with past practice, so harm is not ruled out."
    elif evaluation and not sum(evaluation.recommended):
        yield "The records support a recommendation for no patient."
    elif evaluation and evaluation.clear is not None and not entry.harms:
        learned, clear = evaluation.policies[0], sum(evaluation.clear) / sum(evaluation.recommended)
        if "gain" not in (learned.verdict, learned.mean_difference.verdict(entry.settings.sign)) and clear < SOME_CLEAR:
            yield "There is no evidence of a gain over past practice, and nearly all the advice is a close call."
    newest = registry.newest_entry(card.connection)
    if newest and newest.version != entry.version and (later := replace(card, entry=newest)).shows_bias:
        knows_no_more = set(card.voice.columns) <= set(later.voice.columns)
        if knows_no_more and card.layout.decision == later.layout.decision:
            yield f"A negative control shows bias in model {newest.version}, and {entry.version} has no more features."


def _cautions(card: ModelCard) -> Iterator[str]:
    evaluation, diagnostics, shown = card.evaluation, card.entry.assessment.diagnostics, card.shown
    if evaluation and (advised := sum(evaluation.recommended)):
        if evaluation.policies[0].verdict == "no evidence":
            yield f"There is no evidence of a gain over past practice in {card.words.gain_in}."
        if advised < LEAST_ANSWERED * evaluation.records:
            yield f"Only {shown.share(advised, evaluation.records)} of the patients would get a recommendation."
        if evaluation.clear is not None and sum(evaluation.clear) < LEAST_CLEAR * advised:
            yield "Most of the advice is a close call, in which another option may be as good or better."
    if _is_fragile(card):
        yield "An unrecorded cause, weaker than one that is recorded, could explain the whole gain."
    if not card.is_randomised and (share := diagnostics.equipoise_share) is not None and share < LEAST_EQUIPOISE:
        yield "The options went to very different patients, so few of them can be compared."
    if uneven := [card.voice.feature(own.feature) for own in diagnostics.balance if own.beyond_chance > MOST_IMBALANCE]:
        yield f"After weighting, the options' patients still differ in {', '.join(uneven[:3])}."
    if card.entry.stage == "live":
        overruled = [gate.gate for gate in card.entry.gates if not gate.is_passed and gate not in card.entry.harms]
        yield from [f"A person made this model live although it failed: {', '.join(overruled)}."] if overruled else ()
    for kind, text in card.concerns:
        yield from [text] if kind == "giveaway" else [_CONCERNS[kind]] if kind in _CONCERNS else ()
    yield from card.outcome_warnings


def _cautions_in_use(connection: Connection, card: ModelCard | None) -> Iterator[str]:
    if failing_flows(connection):
        yield "The latest run failed, so this page and the decisions may be out of date."
    newest = registry.newest_entry(connection)
    if card and newest and newest.stage == "rejected" and card.entry.stage == "live":
        yield f"A newer model failed its checks, so {card.entry.version} is still in use."
        yield from (f"Model {newest.version} is rejected. {gate.finding}" for gate in newest.harms)
    yield from filter(None, [drift_warning(connection, card.voice.names.label if card else str)])
    yield from capacity_warnings(connection)


def _assurances(card: ModelCard) -> list[str]:
    controls = [gate for gate in card.entry.gates if gate.gate.startswith(CONTROL) and gate.value is not None]
    return [
        f"The records show a gain in {card.words.gain_in}, and no sign of harm.",
        "The options were assigned at random."
        if card.is_randomised
        else "The options went to comparable patients" + (", and no negative control shows bias." if controls else "."),
    ]


def _is_fragile(card: ModelCard) -> bool:
    robustness, strongest = (
        card.evaluation and card.evaluation.robustness,
        card.entry.assessment.diagnostics.strongest_feature,
    )
    if card.is_randomised or not robustness or not robustness.gamma_gone or not strongest:
        return False
    return robustness.gamma_gone < min(strongest.gamma, FRAGILE_GAMMA)
