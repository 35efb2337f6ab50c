"""The gates on harm: a veto on a policy that its evaluation shows to be worse than past practice, or biased.

They alone read the calibration records' outcomes. docs/method.md says what that costs.
"""

from robustpol._assessment.schema import ControlResult, Evaluation, Gate
from robustpol._kinds import kind_of
from robustpol._kinds.figures import interval, other_change, points
from robustpol._kinds.values import Difference, OtherValue, PolicyValue
from robustpol._settings.policy import PolicySettings

HARM, CONTROL = "harm", "negative control"

_UNCHECKED = "Too few records were held out to compare the policy with past practice, so harm is not ruled out."
_REMEDY = (
    "The records may be too few to learn from, or lack something that clinicians went by. Add records or such "
    "features. To accept these figures after review, promote with --force."
)
_OTHER_REMEDY = (
    "The advice gains on one outcome at this one's expense. Make this one the study's outcome, or name it in "
    "worst_when. To accept these figures after review, promote with --force."
)
_WORST_REMEDY = (
    "The advice gains for most patients at the expense of a few. Lower alpha, or make that event the study's "
    "outcome. To accept these figures after review, promote with --force."
)
_CONTROL_UNCHECKED = "The control has too few values, or only one, so it could not show bias."
_CONTROL_REMEDY = (
    "Add the features that clinicians went by. If an option can affect that outcome after all, remove "
    "negative_control. To accept the bias after review, raise gamma and promote with --force."
)


def harm_gate(evaluation: Evaluation | None, settings: PolicySettings) -> Gate:
    """Without an evaluation no harm is shown, so the gate is passed, and has no value."""
    if evaluation is None:
        return Gate(gate=HARM, value=None, threshold=0, is_passed=True, remedy="", finding=_UNCHECKED)
    learned, past = evaluation.policies[:2]
    return judge_harm(learned, past, settings)


def judge_harm(policy: PolicyValue, past: PolicyValue, settings: PolicySettings) -> Gate:
    """The value is the least harm that the 95% intervals allow. A gain in the tail leaves the mean out of it."""
    in_tail, in_mean = (_least_harm(d, settings.sign) for d in (policy.tail_difference, policy.mean_difference))
    harm = in_tail if policy.verdict == "gain" else max(in_tail, in_mean)
    if harm <= 0:
        return Gate(gate=HARM, value=harm, threshold=0, is_passed=True, remedy="")

    words = kind_of(settings).wording(settings, "the outcome")
    finding = f"The evaluation shows harm: {words.harm(past, policy, in_tail > 0, in_mean > 0)}"
    return Gate(gate=HARM, value=harm, threshold=0, is_passed=False, remedy=_REMEDY, finding=finding)


def other_gates(evaluation: Evaluation | None, settings: PolicySettings) -> list[Gate]:
    """One for the worst outcome, each other outcome and each control. One that could not be evaluated has no value."""
    values = [value for value in evaluation.others if value.role != "risk"] if evaluation else []
    evaluated = {value.outcome for value in values if value.role == "other"}
    controls = {result.outcome: result for result in evaluation.controls} if evaluation else {}
    return [*map(_other_gate, values)] + [
        _control_gate(other.name, controls.get(other.name))
        if other.negative_control
        else Gate(
            gate=f"{HARM} to {other.name}", value=None, threshold=0, is_passed=True, remedy="", finding=_UNCHECKED
        )
        for other in settings.other_outcomes
        if other.name not in evaluated
    ]


def _control_gate(outcome: str, result: ControlResult | None) -> Gate:
    """The value is the least apparent effect that the interval allows."""
    name = f"{CONTROL} {outcome}"
    if result is None:
        return Gate(gate=name, value=None, threshold=0, is_passed=True, remedy="", finding=_CONTROL_UNCHECKED)
    least = max(result.difference.low, -result.difference.high)
    if not result.shows_bias:
        return Gate(gate=name, value=least, threshold=0, is_passed=True, remedy="")
    effect = (points if result.is_rate else interval)(result.difference)
    strength = f"at least {result.gamma:.2g}" if result.gamma else "more than 50"
    finding = (
        f"No option can affect '{outcome}', yet the choice of option seems to change it by {effect}. So the options' "
        f"patients differ in something that the features miss. It would take a gamma of {strength} to explain that."
    )
    return Gate(gate=name, value=least, threshold=0, is_passed=False, remedy=_CONTROL_REMEDY, finding=finding)


def _other_gate(value: OtherValue) -> Gate:
    name = f"{HARM} to {value.outcome}" if value.role == "other" else f"{HARM} by {value.outcome}"
    harm = _least_harm(value.difference, 1 if value.lower_is_better else -1)
    if harm <= 0:
        return Gate(gate=name, value=harm, threshold=0, is_passed=True, remedy="")
    finding = f"The evaluation shows harm: under the policy, {other_change(value)}"
    remedy = _OTHER_REMEDY if value.role == "other" else _WORST_REMEDY
    return Gate(gate=name, value=harm, threshold=0, is_passed=False, remedy=remedy, finding=finding)


def _least_harm(change: Difference, sign: float) -> float:
    return min(sign * change.low, sign * change.high) + 0.0
