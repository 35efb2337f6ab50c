"""The reasons to use a model's advice only with care, each with what to do about it."""

from collections.abc import Iterator
from typing import NamedTuple

from robustpol._assessment import CONTROL, HARM, Evaluation, Look, gate_name
from robustpol._policy import Concern, OtherValue, other_amount, other_change, other_difference, other_subject
from robustpol._report.findings import pilot_finding, pilot_warnings
from robustpol._report.model_card import ModelCard
from robustpol._storage import (
    MIRROR_FLOW,
    capacity_warnings,
    current_stage,
    drift_warning,
    failing_flows,
    looks,
    registry,
    suspensions,
)

# OHDSI's bars for an observational study.
LEAST_EQUIPOISE, MOST_IMBALANCE = 0.2, 0.1
# Below these shares, of patients who get advice and of advice that is clear, a reader should know at once.
LEAST_ANSWERED, LEAST_CLEAR = 0.8, 0.5
# A gain is fragile if a hidden cause below this strength, and weaker than a recorded one, would explain all of it.
FRAGILE_GAMMA = 2.0
# From this share of retracted records, a model says more about them than about the hospital's patients.
MOST_RETRACTED = 0.5


class Reason(NamedTuple):
    """One of a verdict's reasons. If it is a harm of one ``option``, each case that is advised that option is told."""

    text: str
    action: str
    option: str | None = None


RETRAIN = "Run the study, which trains a model without them."
ON_CAPACITY = "Add recent records, so that the next model sets the cap for today's patients."
ON_DRIFT = "Check the extract of cases, and whether the study is still about these patients."
ON_UNEVEN_ARMS = "Find out why, and have every case followed up in the same way."
_WEIGH = "Weigh the advice against side effects, cost and the patient's wishes."
_CHECK_THE_OUTCOME = "Check how the study file describes the outcome."
_ACTIONS = {
    "giveaway": "Remove that feature, unless it was known before the decision.",
    "identifier": "If it is an id, move it from numeric to categorical under [features].",
    "recurring": "If patients recur, set patient under [history].",
    "sites": "Add sites. More patients from the same sites add little.",
    "site habits": "List the site under categorical in [features].",
    "time zero": "Check when each option was given, and when follow-up began.",
    "endings": "`robustpol check` names the labels.",
    "labels": "`robustpol check` names it, and says how to leave it out or merge it.",
}
_OF_HIDDEN_CAUSES = ("sites", "site habits", "time zero", "identifier")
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


def action_for(kind: Concern) -> str:
    """What to do about one of a model's warnings."""
    return _ACTIONS.get(kind) or (_CONCERNS[kind].action if kind in _CONCERNS else _CHECK_THE_OUTCOME)


def cautions(card: ModelCard) -> Iterator[Reason]:
    """The gravest come first, since a reader may see only those."""
    if (look := dismissed_harm(card)) and not is_barred_by(look, card):
        text = f"{pilot_finding(look)} A person resumed the advice, and no later pilot has shown a benefit."
        yield Reason(text, "Keep to a pilot until it does.")
    for kind, text in card.concerns:
        if kind in _ACTIONS and not (card.proof and kind in _OF_HIDDEN_CAUSES):
            yield Reason(text, _ACTIONS[kind])
    if card.evaluation:
        yield from _on_the_gain(card, card.evaluation)
        yield from _on_other_outcomes(card, card.evaluation)
    yield from _on_the_model(card)
    yield from _in_use(card)
    yield from _on_the_design(card)


def dismissed_harm(card: ModelCard) -> Look | None:
    """A pilot's last finding, if it was harm and a person has resumed the advice."""
    look = looks.last_finding(card.connection)
    is_suspended = any(act.cause == "pilot" for act in suspensions.standing(card.connection, None))
    return look if look and look.finding == "harm" and not is_suspended else None


def is_barred_by(harm: Look, card: ModelCard) -> bool:
    """Settings that did harm may go on only in a pilot."""
    return current_stage(card.connection).stage == "live" and card.was_in(harm)


def _on_the_gain(card: ModelCard, evaluation: Evaluation) -> Iterator[Reason]:
    if not (advised := sum(evaluation.recommended)):
        return
    learned, settings = evaluation.policies[0], card.entry.settings
    worth = settings.min_gain or 0
    forgone = [own for own in card.shown_leads if own.versus == settings.usual and abs(own.difference.estimate) > worth]
    if card.changes_nothing and forgone:
        named, change = card.option_names, card.words.change(forgone[0].difference, in_words=True)
        text = (
            f"The advice keeps to {named[forgone[0].versus]}, although all the records together favour "
            f"{named[forgone[0].option]}, by {change} in the {card.words.mean_name.lower()}."
        )
        yield Reason(text, 'Review the usual care. With calibration = "cross", all the records decide on a change.')
    elif card.changes_nothing and learned.verdict != "gain":
        usual = card.voice.option(str(settings.usual))
        text = f"Change nothing: the records show no option to be clearly better than {usual}{card.voice.by_enough}."
        yield Reason(text, "Keep to the usual care. More records may show a gain.")
    elif learned.verdict == "no evidence" and not card.proof:
        yield Reason(f"There is no evidence of a gain over past practice in {card.words.gain_in}.", _WEIGH)
    if learned.verdict == "loss" and card.entry.harm.is_passed:
        text = "Keeping to the usual care seems to forgo a gain that past practice had."
        yield Reason(text, "Weigh that against what a change costs, and lower min_gain if it matters.")
    if advised < LEAST_ANSWERED * evaluation.records:
        text = f"Only {card.shown.portion(advised, evaluation.records)} of the patients would get a recommendation."
        yield Reason(text, "Decide as usual for the others. No advice is no advice against treatment.")
    # Usual care needs no clear lead.
    graded = advised - card.advised_usual
    if evaluation.clear is not None and sum(evaluation.clear) < LEAST_CLEAR * graded and not card.changes_nothing:
        yield Reason("Most of the advice is a close call, in which another option may be as good or better.", _WEIGH)


def _on_other_outcomes(card: ModelCard, evaluation: Evaluation) -> Iterator[Reason]:
    for gate in card.entry.gates:
        if gate.gate.startswith(HARM) and gate.value is None:
            yield Reason(gate.finding, "See that the extract records that outcome, for those without it too.")
    failed = {gate.gate for gate in card.entry.harms}
    for value in evaluation.others:
        if value.role == "worst label" and value.verdict == "loss":
            change = "" if card.is_too_rare(value) else f": {other_change(value)}"
            text = f"More patients would end at the bottom of the scale{change or '.'}"
            yield Reason(text, "Weigh that against the gain. To hold it to a margin, list it under [[other_outcomes]].")
        if value.role == "other" and gate_name(value.outcome) not in failed:
            yield from _on_a_side_effect(card, value)


def _on_a_side_effect(card: ModelCard, value: OtherValue) -> Iterator[Reason]:
    """What is left to say of another outcome that has passed its gate."""
    named, subject, unit = card.option_names, other_subject(value), card.voice.names.unit(value.outcome)
    margin, shown = other_amount(value, value.margin or 0, unit), value.harmful_pairs
    for option in dict.fromkeys(pair.option for pair in shown):
        worst, *rest = (pair for pair in shown if pair.option == option)
        rivals = " or ".join(named[pair.versus] for pair in (worst, *rest))
        size = other_difference(value, worst.difference, in_words=True, unit=unit)
        against = f" from {named[worst.versus]}" if rest else ""
        text = f"Under {named[option]}, {subject} is worse than under {rivals}. The difference{against} is {size}."
        action = "Say how much of that is acceptable, as its margin under [[other_outcomes]]."
        yield Reason(text, action if value.margin is None else _WEIGH, option)
    # Without a margin, a group adds nothing to a harm that is shown for all.
    if (harm := value.group_harm) and (value.margin or all(pair.option != harm.pair.option for pair in shown)):
        size = other_difference(value, harm.pair.difference, in_words=True, unit=unit)
        accepted = f", and the study accepts {margin}" if value.margin else ""
        text = (
            f"Under {named[harm.pair.option]}, {subject} is worse than under {named[harm.pair.versus]} for some "
            f"patients, most clearly in one group ({card.voice.feature(harm.feature)}: {harm.label}). There the "
            f"difference is {size}{accepted}."
        )
        action = "Weigh that for such patients, or keep them from it with never under [rules]."
        yield Reason(text, action, harm.pair.option)
    if value.may_pass_margin:
        text = f"It is not ruled out that {subject} worsens by more than its margin of {margin}."
        yield Reason(text, "Weigh that risk for each patient. More records would narrow it down.")


def _on_the_design(card: ModelCard) -> Iterator[Reason]:
    """What an observational study must have before its advice can be trusted without care."""
    if card.is_randomised or card.proof:
        return
    if not card.entry.settings.assigned_at_start and not card.layout.assigned_at:
        text = "The study does not state its time zero, so an option that was given late may look better than it is."
        yield Reason(text, "Under [history], set assigned_at, or assigned_at_start if none was given late.")
    if not any(gate.gate.startswith(CONTROL) and gate.value is not None for gate in card.entry.gates):
        text = "No negative control has tested whether something unrecorded drove both the choice and the outcome."
        yield Reason(text, "Add an outcome that no option can affect to [[other_outcomes]], as a negative_control.")


def _on_the_model(card: ModelCard) -> Iterator[Reason]:
    evaluation, diagnostics = card.evaluation, card.entry.assessment.diagnostics
    alpha = card.entry.settings.alpha
    if evaluation and (group := evaluation.worst_group(alpha)) and evaluation.fails_for(group, alpha):
        text = f"The limits are exceeded too often in one group: {card.voice.feature(group.feature)}, {group.label}."
        yield Reason(text, "Set group under [features] to a column that tells those patients apart.")
    if _is_fragile(card):
        text = "An unrecorded cause, weaker than one that is recorded, could explain the whole gain."
        yield Reason(text, "Add what clinicians went by to the features, and a negative control.")
    if (
        not (card.is_randomised or card.proof)
        and (share := diagnostics.equipoise_share) is not None
        and share < LEAST_EQUIPOISE
    ):
        text = "The options went to very different patients, so few of them can be compared."
        yield Reason(text, "Narrow include_when to the patients who could get any of the options.")
    uneven = [card.voice.feature(own.feature) for own in diagnostics.balance if own.beyond_chance > MOST_IMBALANCE]
    if uneven and not card.proof:
        text = f"After weighting, an option's records still differ from those advised it in {', '.join(uneven[:3])}."
        yield Reason(text, "Try other settings under [weights].")
    overruled = [gate for gate in card.entry.gates if not gate.is_passed and gate not in card.entry.harms]
    if overruled and card.entry.stage in ("live", "retired"):
        text = f"A person made this model live although it failed: {', '.join(gate.gate for gate in overruled)}."
        yield Reason(text, "The view model_events says why.")
    yield from (_CONCERNS[kind] for kind, _ in card.concerns if kind in _CONCERNS)
    for text in card.outcome_warnings:
        yield Reason(text, _CHECK_THE_OUTCOME)


def _in_use(card: ModelCard) -> Iterator[Reason]:
    connection, version = card.connection, card.entry.version
    for act in suspensions.resumed_by_hand(connection, version):
        cause = "an alarm" if act.cause == "alarm" else f"a finding of {act.cause}"
        yield Reason(f"A person resumed the advice of model {version} after {cause}.", "The view suspensions says why.")
    if 0 < registry.retracted_share(connection, version) < MOST_RETRACTED:
        yield Reason(f"Some of the records that model {version} learned from have been retracted.", RETRAIN)
    newest = registry.newest_entry(connection)
    if card.entry.stage != "live" or newest is None:
        return
    for flow in (own for own in failing_flows(connection) if own != MIRROR_FLOW):
        stale = "model" if flow == "refresh" else "advice"
        text = f"The last {flow} run failed, so the {stale} may be out of date."
        yield Reason(text, "`robustpol health` says why it failed.")
    if newest.stage == "rejected":
        yield Reason(f"A newer model failed its checks, so {version} is still in use.", "`robustpol models` says why.")
        yield from (Reason(f"Model {newest.version} is rejected. {gate.finding}", gate.remedy) for gate in newest.harms)
    for text in pilot_warnings(looks.latest_look(connection)):
        yield Reason(text, ON_UNEVEN_ARMS)
    rare = [own for own in looks.uptake(connection).adherence if own.is_rare and own.was_shown]
    for own in sorted(rare, key=lambda own: own.followed / own.cases)[:1]:
        group = f"{card.voice.feature(str(own.feature))}, {own.label}"
        text = f"Clinicians rarely follow the advice of {card.voice.option(own.option)} in one group: {group}."
        yield Reason(text, "Ask them why. If it is a contraindication, add it to never under [rules].")
    if drift := drift_warning(connection, card.voice.names.label):
        yield Reason(drift, ON_DRIFT)
    for text in capacity_warnings(connection):
        yield Reason(text, ON_CAPACITY)


def _is_fragile(card: ModelCard) -> bool:
    robustness, strongest = (
        card.evaluation and card.evaluation.robustness,
        card.entry.assessment.diagnostics.strongest_feature,
    )
    if card.is_randomised or card.proof or not robustness or not robustness.gamma_gone or not strongest:
        return False
    return robustness.gamma_gone < min(strongest.gamma, FRAGILE_GAMMA)
