"""The harm gate: a veto on a policy that its own evaluation shows to be worse than past practice.

It is the one gate that reads the calibration records' outcomes. docs/method.md says what that costs.
"""

from robustpol._assessment.figures import interval, percent, told_apart
from robustpol._assessment.schema import Difference, Evaluation, Gate, PolicyValue
from robustpol._settings.policy import PolicySettings

HARM = "harm"

_UNCHECKED = "Too few records were held out to compare the policy with past practice, so harm is not ruled out."
_REMEDY = (
    "The records may be too few to learn from, or lack something that clinicians went by. Add records or such "
    "features. To accept these figures after review, promote with --force."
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

    where = "on average, with no gain shown in the worst outcomes"
    if in_tail > 0:
        where = "in the worst outcomes" + (" and on average" if in_mean > 0 else "")
    better, side = ("lower", "at or below") if settings.lower_is_better else ("higher", "at or above")
    tail = f"The value that {percent(1 - settings.alpha)} of patients stay {side}"
    finding = (
        f"The evaluation shows harm: the policy does worse than past practice {where} ({better} is better). "
        f"{tail} {_change(past.tail, policy.tail, policy.tail_difference)} "
        f"The average {_change(past.mean, policy.mean, policy.mean_difference)}"
    )
    return Gate(gate=HARM, value=harm, threshold=0, is_passed=False, remedy=_REMEDY, finding=finding)


def _least_harm(change: Difference, sign: float) -> float:
    return min(sign * change.low, sign * change.high) + 0.0


def _change(before: float, after: float, change: Difference) -> str:
    then, now = told_apart(before, after)
    return f"is {then} in past practice and {now} under the policy, a difference of {interval(change, True)}."
