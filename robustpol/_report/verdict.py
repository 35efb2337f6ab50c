"""Whether to use a model's advice, why, and what to do. Each reason follows from a stored figure or flag."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from typing import Self

from robustpol._assessment import Evaluation, gates
from robustpol._policy import percent
from robustpol._report.cautions import MOST_RETRACTED, RETRAIN, Reason, cautions, dismissed_harm, is_barred_by
from robustpol._report.disclosure import HIDDEN
from robustpol._report.findings import pilot_finding
from robustpol._report.model_card import ModelCard
from robustpol._storage import registry, suspensions

# Without a gain, advice is of no use unless at least this share of it is clear.
SOME_CLEAR = 0.05

_MEND = "Mend the study, and run it."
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
            [own._replace(text=card.voice.labelled(own.text)) for own in dict.fromkeys(found)]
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
    """Each names its model, and gives its figure."""
    entry, connection = card.entry, card.connection
    yield from _on_the_gates(card)
    for own in card.layout.endings.values():
        yield from [Reason(f"Model {entry.version} is misled. {own.reversal}", _MEND)] if own.reversal else []
    of_a_pilot = [act for act in suspensions.standing(connection, None) if act.cause == "pilot"]
    for act in (*of_a_pilot, *suspensions.standing(connection, entry.version)):
        whose = "" if f"odel {entry.version}" in act.reason else f" That stops model {entry.version}."
        yield Reason(act.reason + whose + _exceedance(card) * (act.cause == "alarm"), str(act.action))
    if (harm := dismissed_harm(card)) and is_barred_by(harm, card):
        text = f"{pilot_finding(harm)} Model {entry.version} has the same settings, and no later pilot clears it."
        yield Reason(text, 'Mend the cause in the study, or set stage = "pilot" until a new pilot shows a benefit.')
    if (retracted := registry.retracted_share(connection, entry.version)) >= MOST_RETRACTED:
        text = f"Most of the records that model {entry.version} learned from have been retracted: {retracted:.0%}."
        yield Reason(text, RETRAIN)
    yield from _on_the_evidence(card)


def _on_the_gates(card: ModelCard) -> Iterator[Reason]:
    entry, was_live = card.entry, card.entry.stage in ("live", "retired")
    failed = entry.harms + [gate for gate in entry.gates if not (gate.is_passed or was_live or gate in entry.harms)]
    standing = f"Model {entry.version} is {entry.stage}."
    if not registry.live_entry(card.connection):
        standing += " No model is live, so no new patient gets a recommendation."
    if not was_live and not failed:
        yield Reason(standing, "Review it, and run `robustpol promote`.")
    for gate in failed:
        yield Reason(f"{standing} {gates.failure(gate)}".rstrip(), gate.remedy)
        standing = f"Model {entry.version} fails another check."


def _exceedance(card: ModelCard) -> str:
    """The figure behind an alarm: the latest alarmed model's, or else that of all together."""
    query = (
        "SELECT coalesce('model ' || model_version, 'all models'), share_beyond, outcomes_beyond, outcomes_seen, "
        "alarm_level FROM store.coverage LEFT JOIN store.models USING (model_version) WHERE is_alarm ORDER BY "
        "model_version IS DISTINCT FROM ?, measured_at DESC, model_id DESC NULLS LAST, share_beyond DESC LIMIT 1"
    )
    for whose, share, beyond, seen, level in card.connection.execute(query, [card.entry.version]).fetchall():
        if (figure := card.shown.weighted_share(share, beyond, seen)) != HIDDEN:
            allowed = percent(card.words.expected_share) if card.words.expected_share else f"{level:.0%}"
            return f" Under {whose} so far, {figure} {card.words.did_badly}, where about {allowed} may."
    return ""


def _on_the_evidence(card: ModelCard) -> Iterator[Reason]:
    entry, evaluation, records = card.entry, card.evaluation, card.shown.about(card.records_used)
    add = f"Add records{' or shorten grace_days' * bool(card.layout.assigned_at)}, and run the study again."
    if evaluation is None and not entry.has_fault:
        text = f"Model {entry.version} has too few records ({records}) to compare its advice with past practice"
        yield Reason(f"{text}, so harm is not ruled out.", add)
    elif evaluation and not sum(evaluation.recommended):
        yield Reason(f"The records of model {entry.version} ({records}) support a recommendation for no patient.", add)
    elif (
        evaluation
        and evaluation.clear is not None
        and not entry.harms
        and entry.settings.usual is None
        and not card.proof
    ):
        learned, clear = evaluation.policies[0], sum(evaluation.clear) / sum(evaluation.recommended)
        has_gain = "gain" in (learned.verdict, learned.mean_difference.verdict(entry.settings.sign))
        if not has_gain and clear < SOME_CLEAR and not _backs_main_option(card, evaluation):
            change = card.words.change(learned.mean_difference, in_words=True)
            text = (
                f"There is no evidence of a gain over past practice: model {entry.version} would change the "
                f"{card.words.mean_name.lower()} by {change}, and nearly all its advice is a close call."
            )
            yield Reason(text, "Keep to present practice. More records may show a gain.")


def _backs_main_option(card: ModelCard, evaluation: Evaluation) -> bool:
    """Whether the option that is advised most is shown to beat past practice or a rival, as in a positive trial."""
    options, sign = tuple(card.option_names), card.entry.settings.sign
    main = options[evaluation.recommended.index(max(evaluation.recommended))]
    return evaluation.backs_main_option(options, sign) or any(pair.option == main for pair in card.shown_leads)


def _assurances(card: ModelCard) -> list[Reason]:
    assert card.evaluation
    has_margins = any(own.margin for own in card.evaluation.others)
    harm = "no harm past a margin that the study accepts" if has_margins else "no sign of harm"
    comparable = "The options went to comparable patients from time zero, and no negative control shows bias."
    return [
        Reason(f"The records show a gain in {card.words.gain_in}, and {harm}.", _KEEP_MONITORING),
        Reason("The options were assigned at random." if card.is_randomised else comparable, _KEEP_MONITORING),
    ]
