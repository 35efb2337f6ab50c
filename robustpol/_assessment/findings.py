"""Findings of harm or bias under repeated looks, as when a study is trained every night.

Each training tests much the same records again. Left alone, a sound study would sooner or later fail a gate by chance,
and a stopped one would pass it. So a model that has passed a gate is suspended only on stronger evidence than the gate
asks for, and a stopped study starts again only when the finding is refuted.
"""

from collections.abc import Sequence
from statistics import NormalDist

from robustpol._assessment.harm import CONTROL, is_on_harm_or_bias
from robustpol._assessment.schema import Evaluation, Gate

# The one-sided level of a later look, shared between the gates. A year of looks amounts to a few independent ones.
LATER_LOOK_LEVEL = 0.001

# A finding is refuted when the new estimate is this many standard errors below this share of the old one. The old one
# was picked for being large, so the truth may well be half of it.
REFUTING_Z, REFUTING_SHARE = 3.0, 0.5

_UNREFUTED = "An earlier model failed the check “{}”, and the records since then do not refute that finding."
_UNREFUTED_REMEDY = (
    "Mend its cause with other features or rules, or retract a faulty delivery. If a review puts it down to chance, "
    "`robustpol resume` gives the next model a fresh hearing."
)


def findings_against(live: Sequence[Gate], candidate: Sequence[Gate], evaluation: Evaluation | None) -> list[Gate]:
    """The failed gates by which a candidate's records show harm in the live model's advice, or bias in both models."""
    passed = {gate.gate for gate in live if gate.is_passed and gate.value is not None}
    z = -NormalDist().inv_cdf(LATER_LOOK_LEVEL / max(sum(map(is_on_harm_or_bias, candidate)), 1))
    biases = [gate for gate in candidate if gate.gate.startswith(CONTROL) and not gate.is_passed]
    return [
        gate
        for gate in (*(evaluation.live_harms if evaluation else ()), *biases)
        if gate.to_refute is None
        and (gate.gate not in passed or gate.estimate is None or gate.estimate > z * (gate.standard_error or 0))
    ]


def standing_findings(gates: Sequence[Gate], evaluation: Evaluation | None) -> dict[str, float]:
    """By gate, the estimate that the next candidate must refute, after one with these gates."""
    return {
        gate.gate: gate.to_refute or gate.estimate or gate.value or 0.0
        for gate in (*(evaluation.live_harms if evaluation else ()), *gates)
        if is_on_harm_or_bias(gate) and not gate.is_passed
    }


def held_to(gates: Sequence[Gate], standing: dict[str, float]) -> list[Gate]:
    """The gates of a candidate in a stopped study. Each also fails unless it refutes its standing finding."""
    return [_held_to(gate, standing[gate.gate]) if gate.gate in standing else gate for gate in gates]


def _held_to(gate: Gate, earlier: float) -> Gate:
    if not gate.is_passed:
        return gate
    if gate.estimate is not None and gate.estimate + REFUTING_Z * (gate.standard_error or 0) < REFUTING_SHARE * earlier:
        return gate
    failure = {"is_passed": False, "finding": _UNREFUTED.format(gate.gate), "remedy": _UNREFUTED_REMEDY}
    return gate.model_copy(update=failure | {"to_refute": earlier})
