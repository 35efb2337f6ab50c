"""The gates that a candidate must pass to go live. Those on harm and bias are in harm.py."""

from typing import TYPE_CHECKING

from robustpol._assessment.schema import Diagnostics, Gate
from robustpol._core import GateSettings

if TYPE_CHECKING:
    from robustpol._policy import Checks


def judge(checks: "Checks", new: Diagnostics, settings: GateSettings) -> list[Gate]:
    """The gates on the candidate's own fit."""
    name = "finite weights" if checks.fault and checks.onnx_difference is not None else "ONNX parity"
    gates = [
        Gate(
            gate=name,
            value=checks.onnx_difference,
            threshold=None,
            is_passed=not checks.fault,
            remedy=checks.fault or "",
        )
    ]
    if checks.fault:
        return gates

    def add(name: str, value: float, key: str, remedy: str) -> None:
        gates.append(_gate(name, value, settings, key, remedy))

    if checks.decision_log_loss is not None and checks.baseline_log_loss is not None:
        excess = checks.decision_log_loss - checks.baseline_log_loss
        add("held-out likelihood", excess, "max_excess_log_loss", 'Set candidate = "auto" under [weights]')
    worst = max(new.balance, key=lambda balance: balance.beyond_chance, default=None)
    if worst:
        remedy = f"Weighting leaves '{worst.feature}' uneven between the options. Try other settings under [weights]"
        add("balance", worst.beyond_chance, "max_imbalance", remedy)
    add("effective sample size", new.effective_records, "min_effective_records", "Add records or merge rare options")
    remedy = "Add records, raise alpha, lower gamma, coarsen the group, remove a feature that gives the decision away"
    add("share answered", new.answered_share, "min_answered_share", remedy)
    return gates


def against_live(
    new: Diagnostics, live: Diagnostics, loss_ratios: dict[str, float | None], settings: GateSettings
) -> list[Gate]:
    """The gates that set a candidate against a live model of the same question. ``loss_ratios`` go by gate."""
    remedy = "Look for a fault in the latest extracts, and promote with --force if there is none"
    drop = live.answered_share - new.answered_share
    return [_gate("answered against live", drop, settings, "max_answered_drop", remedy)] + [
        _gate(name, ratio, settings, "max_loss_ratio", remedy)
        for name, ratio in loss_ratios.items()
        if ratio is not None
    ]


def history_gate(records: int, live_records: int, settings: GateSettings) -> Gate:
    """The gate on a shrinking history. It holds whatever the question, since an edit to the study can cause that."""
    drop = 1 - records / live_records
    is_passed = drop <= settings.max_history_drop
    return Gate(
        gate="history against live",
        value=drop,
        threshold=settings.max_history_drop,
        is_passed=is_passed,
        finding="" if is_passed else f"The history has shrunk from {live_records:,} records to {records:,}.",
        remedy="An edit to the study reads the sources again, and they may no longer hold the older records. Put "
        "those back, or widen the query. If the smaller history is meant, promote with --force.",
    )


def reasons(gates: list[Gate]) -> str:
    """Why the gates that failed did so. Empty if all are passed."""
    return " ".join(f"{failure(gate)} {gate.remedy}".lstrip() for gate in gates if not gate.is_passed)


def failure(gate: Gate) -> str:
    """What a failed gate found. A fault in the model itself has only its remedy."""
    if gate.threshold is None:
        return ""
    return gate.finding or f"{gate.title} is {gate.value:.3g}, against a threshold of {gate.threshold:g}."


def _gate(name: str, value: float, settings: GateSettings, key: str, remedy: str) -> Gate:
    threshold = getattr(settings, key)
    is_passed = value >= threshold if key.startswith("min") else value <= threshold
    remedy = f"{remedy}, or change {key} under [gates]."
    return Gate(gate=name, value=value, threshold=threshold, is_passed=is_passed, remedy=remedy)
