"""Whether to use a model's advice, why, and what to do. Each reason follows from a stored figure or flag."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from typing import Self

from robustpol._assessment import gates
from robustpol._report.cautions import MOST_RETRACTED, RETRAIN, Reason, cautions
from robustpol._report.findings import pilot_finding
from robustpol._report.model_card import ModelCard
from robustpol._storage import registry, suspensions

# Without a gain, advice is of no use unless at least this share of it is clear.
SOME_CLEAR = 0.05

_ADD_RECORDS = "Add records, and run the study again."
_KEEP_MONITORING = "Keep delivering outcomes, so that the limits are monitored."


class Level(IntEnum):
    USE, CARE, STOP = range(3)


HEADLINES = {Level.USE: "Use", Level.CARE: "Use with care", Level.STOP: "Do not use"}


@dataclass(frozen=True)
class Verdict:
    """A model's verdict. ``reasons`` set its level, and ``cautions`` are the milder ones beside a "Do not use"."""

    level: Level
    reasons: list[Reason]
    cautions: list[Reason]

    @classmethod
    def of(cls, card: ModelCard | None) -> Self:
        if card is None:
            return cls(Level.STOP, [Reason("No model has been trained.", "Run `robustpol run`.")], [])
        stops, milder = (
            [Reason(card.voice.labelled(text), action) for text, action in dict.fromkeys(found)]
            for found in (_stops(card), cautions(card))
        )
        if stops:
            return cls(Level.STOP, stops, milder)
        proof = [Reason(card.voice.labelled(pilot_finding(card.proof)), _KEEP_MONITORING)] if card.proof else []
        return cls(Level.CARE, proof + milder, []) if milder else cls(Level.USE, proof or _assurances(card), [])

    @property
    def headline(self) -> str:
        return HEADLINES[self.level]


def _stops(card: ModelCard) -> Iterator[Reason]:
    entry, evaluation = card.entry, card.evaluation
    was_live = entry.stage in ("live", "retired")
    if not was_live:
        others = [gate for gate in entry.gates if not gate.is_passed and gate not in entry.harms]
        nobody = (
            ""
            if registry.live_entry(card.connection)
            else " No model is live, so no new patient gets a recommendation."
        )
        action = "Mend what it failed." if entry.stage == "rejected" else "Review it, and run `robustpol promote`."
        yield Reason(f"Model {entry.version} is {entry.stage}.{nobody}", action)
        if others:
            yield Reason(f"It failed these checks: {', '.join(gate.gate for gate in others)}.", gates.reasons(others))
    yield from (
        Reason(own.reversal, "Mend the study, and run it.") for own in card.layout.endings.values() if own.reversal
    )
    for gate in entry.harms:
        yield Reason(
            f"Model {entry.version} is {entry.stage}. {gate.finding}" if was_live else gate.finding, gate.remedy
        )
    of_a_pilot = [act for act in suspensions.standing(card.connection, None) if act.cause == "pilot"]
    for act in (*of_a_pilot, *suspensions.standing(card.connection, entry.version)):
        yield Reason(act.reason, str(act.action))
    if registry.retracted_share(card.connection, entry.version) >= MOST_RETRACTED:
        yield Reason(f"Most of the records that model {entry.version} learned from have been retracted.", RETRAIN)
    if evaluation is None and not entry.has_fault:
        text = "There are too few records to compare the advice with past practice, so harm is not ruled out."
        yield Reason(text, _ADD_RECORDS)
    elif evaluation and not sum(evaluation.recommended):
        yield Reason("The records support a recommendation for no patient.", _ADD_RECORDS)
    elif (
        evaluation
        and evaluation.clear is not None
        and not entry.harms
        and entry.settings.usual is None
        and not card.proof
    ):
        learned, clear = evaluation.policies[0], sum(evaluation.clear) / sum(evaluation.recommended)
        has_gain = "gain" in (learned.verdict, learned.mean_difference.verdict(entry.settings.sign))
        options = tuple(option["option"] for option in card.checks["options"])
        if not has_gain and clear < SOME_CLEAR and not evaluation.backs_main_option(options, entry.settings.sign):
            text = "There is no evidence of a gain over past practice, and nearly all the advice is a close call."
            yield Reason(text, "Keep to present practice. More records may show a gain.")


def _assurances(card: ModelCard) -> list[Reason]:
    assert card.evaluation
    has_margins = any(own.margin for own in card.evaluation.others)
    harm = "no harm past a margin that the study accepts" if has_margins else "no sign of harm"
    comparable = "The options went to comparable patients from time zero, and no negative control shows bias."
    return [
        Reason(f"The records show a gain in {card.words.gain_in}, and {harm}.", _KEEP_MONITORING),
        Reason("The options were assigned at random." if card.is_randomised else comparable, _KEEP_MONITORING),
    ]
