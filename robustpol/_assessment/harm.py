"""The gates on harm and bias: a veto on a policy that its evaluation shows to be worse than past practice, or biased.

They read the calibration records' outcomes. docs/method.md says what that costs.
"""

from collections.abc import Iterable
from statistics import NormalDist

from robustpol._assessment.schema import ControlResult, Evaluation, Gate
from robustpol._core import PolicySettings
from robustpol._policy import (
    Z_95,
    Difference,
    OtherValue,
    PolicyValue,
    Role,
    interval,
    kind_of,
    other_amount,
    other_change,
    other_difference,
    other_subject,
    points,
)

HARM, CONTROL = "harm", "negative control"


# Usual care forgoes gains that are unclear or under min_gain by design, so it takes more to show harm in it.
_USUAL_Z = NormalDist().inv_cdf(0.999)

_UNCHECKED = "There are too few records to compare the policy with past practice, so harm is not ruled out."
_OTHER_UNCHECKED = "Too few records have a value in '{}', or all have the same, so harm to it is not ruled out."
_REMEDY = (
    "The records may be too few to learn from, or lack something that clinicians went by. Add records or features. "
    "A model that is promoted with --force can be studied, and its advice is withheld."
)
_REMEDIES = {
    "other": "The advice gains on one outcome at this one's expense. If some of that is acceptable, say how much in "
    "its margin. Otherwise make it the study's outcome, name it in worst_when, or add a rule for the patients at risk.",
    "worst": "The advice gains for most patients at the expense of a few. Lower alpha, or make that event the "
    "study's outcome.",
    "competing": "The advice trades the event for a competing one. Make that one the study's outcome, or add a "
    "rule for the patients at risk.",
}
_CONTROL_UNCHECKED = "The control has too few values, or only one, so it could not show bias."
_CONTROL_REMEDY = (
    "Add the features that clinicians went by. If an option can affect that outcome after all, remove negative_control."
)


def is_on_harm_or_bias(gate: Gate) -> bool:
    return gate.gate.startswith((HARM, CONTROL))


def harm_gate(evaluation: Evaluation | None, settings: PolicySettings) -> Gate:
    """The gate on the study's outcome. Without an evaluation no harm is shown, so it is passed, and has no value."""
    if evaluation is None:
        return _unchecked(HARM, _UNCHECKED)
    learned, past = evaluation.policies[:2]
    return judge_harm(learned, past, settings)


def judge_harm(policy: PolicyValue, past: PolicyValue, settings: PolicySettings) -> Gate:
    """The value is the least harm that the 95% intervals allow. A gain in the tail leaves the mean out of it."""
    margin, stretch = (0.0, 1.0) if settings.usual is None else (settings.min_gain or 0.0, _USUAL_Z / Z_95)
    in_tail, in_mean = (
        _gate(HARM, d, settings.sign, margin, stretch) for d in (policy.tail_difference, policy.mean_difference)
    )
    gate = in_tail if policy.verdict == "gain" else max(in_tail, in_mean, key=lambda gate: gate.value or 0)
    if gate.is_passed:
        return gate
    words = kind_of(settings).wording(settings, "the outcome")
    finding = f"The evaluation shows harm: {words.harm(past, policy, not in_tail.is_passed, not in_mean.is_passed)}"
    return gate.model_copy(update={"finding": finding, "remedy": _REMEDY})


def other_gates(evaluation: Evaluation | None, settings: PolicySettings) -> list[Gate]:
    """One for the worst outcome, each other outcome and each control. One that could not be evaluated has no value."""
    values = evaluation.others if evaluation else ()
    evaluated = {value.outcome for value in values if value.role == "other"}
    controls = {result.outcome: result for result in evaluation.controls} if evaluation else {}
    return judge_others(values) + [
        _control_gate(other.name, controls.get(other.name))
        if other.negative_control
        else _unchecked(gate_name(other.name), _OTHER_UNCHECKED.format(other.name))
        for other in settings.other_outcomes
        if other.name not in evaluated
    ]


def judge_others(values: Iterable[OtherValue]) -> list[Gate]:
    return [_other_gate(value) for value in values if value.has_a_gate]


def _control_gate(outcome: str, result: ControlResult | None) -> Gate:
    """The value is the least apparent effect that the interval allows."""
    name = f"{CONTROL} {outcome}"
    if result is None:
        return _unchecked(name, _CONTROL_UNCHECKED)
    gate = _gate(name, result.difference, 1 if result.difference.estimate > 0 else -1)
    gate = gate.model_copy(update={"standard_error": result.standard_error})
    if gate.is_passed:
        return gate
    effect = (points if result.is_rate else interval)(result.difference)
    strength = f"at least {result.gamma:.2g}" if result.gamma else "more than 50"
    finding = (
        f"No option can affect '{outcome}', yet the choice of option seems to change it by {effect}. So the options' "
        f"patients differ in something that the features miss. It would take a gamma of {strength} to explain that."
    )
    return gate.model_copy(update={"finding": finding, "remedy": _CONTROL_REMEDY})


def gate_name(outcome: str, role: Role = "other") -> str:
    return f"{HARM} {'to' if role == 'other' else 'by'} {'a competing event' if role == 'competing' else outcome}"


def _other_gate(value: OtherValue) -> Gate:
    """With a margin, the advised options must also keep it against each other option."""
    name, margin, pair = gate_name(value.outcome, value.role), value.margin or 0.0, value.worst_pair
    gate, change = _gate(name, value.difference, value.sign, margin), f"under the policy, {other_change(value)}"
    if value.margin is not None and pair and value.least_harm(pair) > (gate.value or 0):
        gate = _gate(name, pair.difference, value.sign, margin, value.widening)
        size = other_difference(value, pair.difference, in_words=True)
        change = f"an option that is advised changes {other_subject(value)} by {size} against another option."
    if gate.is_passed:
        return gate
    if value.is_caused is False:
        return gate.model_copy(update={"is_passed": True, "value": 0.0, "estimate": 0.0})
    past_margin = f" Its margin is {other_amount(value, margin)}." if margin else ""
    finding = f"The evaluation shows harm: {change}{past_margin}"
    return gate.model_copy(update={"finding": finding, "remedy": _REMEDIES[value.role]})


def _gate(name: str, change: Difference, sign: float, margin: float = 0.0, stretch: float = 1.0) -> Gate:
    """A gate that fails if the whole interval, times ``stretch``, is past the margin. Change × ``sign`` is harm."""
    estimate = sign * change.estimate
    least = min(sign * change.low, sign * change.high)
    least -= (stretch - 1) * (estimate - least)
    return Gate(
        gate=name,
        value=least + 0.0,
        threshold=margin,
        is_passed=least <= margin,
        remedy="",
        estimate=estimate - margin + 0.0,
        standard_error=(change.high - change.low) / (2 * Z_95),
    )


def _unchecked(name: str, finding: str) -> Gate:
    return Gate(gate=name, value=None, threshold=0, is_passed=True, remedy="", finding=finding)
