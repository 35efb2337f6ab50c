"""Whether to use a model's advice, why, and what to do. Each reason follows from a stored figure or flag."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple, Self

from robustpol._assessment import CONTROL, HARM, gates
from robustpol._report.model_card import ModelCard
from robustpol._storage import MIRROR_FLOW, capacity_warnings, drift_warning, failing_flows, registry, suspensions

# OHDSI's bars for an observational study.
LEAST_EQUIPOISE, MOST_IMBALANCE = 0.2, 0.1
# Below these shares, of patients who get advice and of advice that is clear, a reader should know at once.
LEAST_ANSWERED, LEAST_CLEAR = 0.8, 0.5
# Without a gain, advice is of no use unless at least this share of it is clear.
SOME_CLEAR = 0.05
# A gain is fragile if a hidden cause below this strength, and weaker than a recorded one, would explain all of it.
FRAGILE_GAMMA = 2.0
# From this share of retracted records, a model says more about them than about the hospital's patients.
MOST_RETRACTED = 0.5


class Level(IntEnum):
    USE, CARE, STOP = range(3)


HEADLINES = {Level.USE: "Use", Level.CARE: "Use with care", Level.STOP: "Do not use"}


class Reason(NamedTuple):
    text: str
    action: str


_ADD_RECORDS = "Add records, and run the study again."
_RETRAIN = "Run the study, which trains a model without them."
_WEIGH = "Weigh the advice against side effects, cost and the patient's wishes."
_FEATURE_ACTIONS = {
    "giveaway": "Remove that feature, unless it was known before the decision.",
    "identifier": "If it is an id, move it from numeric to categorical under [features].",
    "recurring": "If patients recur, set patient under [history].",
}
_CONCERNS = {
    "too small": Reason(
        "Some groups of patients have too few records, and get no recommendation.", "Add records, or merge the groups."
    ),
    "weights": Reason(
        "The weight model that the study forces fits the past decisions poorly, so the limits may not hold.",
        'Set candidate = "auto" under [weights].',
    ),
    "range": Reason(
        "Many outcomes lie at the worst possible value, so many patients get no recommendation.",
        "Raise alpha, or make that value an event.",
    ),
}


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
        stops, cautions = (
            [Reason(card.voice.labelled(text), action) for text, action in dict.fromkeys(found)]
            for found in (_stops(card), (*_cautions(card), *_cautions_in_use(card)))
        )
        if stops:
            return cls(Level.STOP, stops, cautions)
        return cls(Level.CARE, cautions, []) if cautions else cls(Level.USE, _assurances(card), [])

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
    for gate in entry.harms:
        yield Reason(
            f"Model {entry.version} is {entry.stage}. {gate.finding}" if was_live else gate.finding, gate.remedy
        )
    for act in suspensions.standing(card.connection, entry.version):
        yield Reason(act.reason, str(act.action))
    if registry.retracted_share(card.connection, entry.version) >= MOST_RETRACTED:
        yield Reason(f"Most of the records that model {entry.version} learned from have been retracted.", _RETRAIN)
    if evaluation is None and not entry.has_fault:
        text = "There are too few records to compare the advice with past practice, so harm is not ruled out."
        yield Reason(text, _ADD_RECORDS)
    elif evaluation and not sum(evaluation.recommended):
        yield Reason("The records support a recommendation for no patient.", _ADD_RECORDS)
    elif evaluation and evaluation.clear is not None and not entry.harms:
        learned, clear = evaluation.policies[0], sum(evaluation.clear) / sum(evaluation.recommended)
        has_gain = "gain" in (learned.verdict, learned.mean_difference.verdict(entry.settings.sign))
        options = tuple(option["option"] for option in card.checks["options"])
        if not has_gain and clear < SOME_CLEAR and not evaluation.backs_main_option(options, entry.settings.sign):
            text = "There is no evidence of a gain over past practice, and nearly all the advice is a close call."
            yield Reason(text, "Keep to present practice. More records may show a gain.")


def _cautions(card: ModelCard) -> Iterator[Reason]:
    evaluation, diagnostics, shown = card.evaluation, card.entry.assessment.diagnostics, card.shown
    for gate in card.entry.gates if evaluation else ():
        if gate.gate.startswith(HARM) and gate.value is None:
            yield Reason(gate.finding, "See that the extract records that outcome, for those without it too.")
    if evaluation and (advised := sum(evaluation.recommended)):
        if evaluation.policies[0].verdict == "no evidence":
            yield Reason(f"There is no evidence of a gain over past practice in {card.words.gain_in}.", _WEIGH)
        if advised < LEAST_ANSWERED * evaluation.records:
            text = f"Only {shown.share(advised, evaluation.records)} of the patients would get a recommendation."
            yield Reason(text, "Decide as usual for the others. No advice is no advice against treatment.")
        if evaluation.clear is not None and sum(evaluation.clear) < LEAST_CLEAR * advised:
            yield Reason(
                "Most of the advice is a close call, in which another option may be as good or better.", _WEIGH
            )
    alpha = card.entry.settings.alpha
    if evaluation and (group := evaluation.worst_group(alpha)) and evaluation.fails_for(group, alpha):
        text = f"The limits are exceeded too often in one group: {card.voice.feature(group.feature)}, {group.label}."
        yield Reason(text, "Set group under [features] to a column that tells those patients apart.")
    if _is_fragile(card):
        text = "An unrecorded cause, weaker than one that is recorded, could explain the whole gain."
        yield Reason(text, "Add what clinicians went by to the features, and a negative control.")
    if not card.is_randomised and (share := diagnostics.equipoise_share) is not None and share < LEAST_EQUIPOISE:
        text = "The options went to very different patients, so few of them can be compared."
        yield Reason(text, "Narrow include_when to the patients who could get any of the options.")
    if uneven := [card.voice.feature(own.feature) for own in diagnostics.balance if own.beyond_chance > MOST_IMBALANCE]:
        text = f"After weighting, the options' patients still differ in {', '.join(uneven[:3])}."
        yield Reason(text, "Try other settings under [weights].")
    overruled = [gate for gate in card.entry.gates if not gate.is_passed and gate not in card.entry.harms]
    if overruled and card.entry.stage in ("live", "retired"):
        text = f"A person made this model live although it failed: {', '.join(gate.gate for gate in overruled)}."
        yield Reason(text, "The view model_events says why.")
    for kind, text in card.concerns:
        if kind in _FEATURE_ACTIONS:
            yield Reason(text, _FEATURE_ACTIONS[kind])
        elif kind in _CONCERNS:
            yield _CONCERNS[kind]
    for text in card.outcome_warnings:
        yield Reason(text, "Check how the study file describes the outcome.")


def _cautions_in_use(card: ModelCard) -> Iterator[Reason]:
    connection, version = card.connection, card.entry.version
    for act in suspensions.resumed_by_hand(connection, version):
        cause = "an alarm" if act.cause == "alarm" else f"a finding of {act.cause}"
        yield Reason(f"A person resumed the advice of model {version} after {cause}.", "The view suspensions says why.")
    if 0 < registry.retracted_share(connection, version) < MOST_RETRACTED:
        yield Reason(f"Some of the records that model {version} learned from have been retracted.", _RETRAIN)
    newest = registry.newest_entry(connection)
    if card.entry.stage != "live" or newest is None:
        return
    if set(failing_flows(connection)) - {MIRROR_FLOW}:
        text = "The latest run failed, so this page and the decisions may be out of date."
        yield Reason(text, "`robustpol health` says why it failed.")
    if newest.stage == "rejected":
        yield Reason(f"A newer model failed its checks, so {version} is still in use.", "`robustpol models` says why.")
        yield from (Reason(f"Model {newest.version} is rejected. {gate.finding}", gate.remedy) for gate in newest.harms)
    if drift := drift_warning(connection, card.voice.names.label):
        yield Reason(drift, "Check the extract of cases, and whether the study is still about these patients.")
    for text in capacity_warnings(connection):
        yield Reason(text, "Add recent records, so that the next model sets the cap for today's patients.")


def _assurances(card: ModelCard) -> list[Reason]:
    controls = [gate for gate in card.entry.gates if gate.gate.startswith(CONTROL) and gate.value is not None]
    comparable = "The options went to comparable patients" + (
        ", and no negative control shows bias." if controls else "."
    )
    action = "Keep delivering outcomes, so that the limits are monitored."
    return [
        Reason(f"The records show a gain in {card.words.gain_in}, and no sign of harm.", action),
        Reason("The options were assigned at random." if card.is_randomised else comparable, action),
    ]


def _is_fragile(card: ModelCard) -> bool:
    robustness, strongest = (
        card.evaluation and card.evaluation.robustness,
        card.entry.assessment.diagnostics.strongest_feature,
    )
    if card.is_randomised or not robustness or not robustness.gamma_gone or not strongest:
        return False
    return robustness.gamma_gone < min(strongest.gamma, FRAGILE_GAMMA)
