"""The report's account of how a model was made and checked: its records, its weights and its gates."""

from dataclasses import dataclass
from typing import Any

from robustpol._assessment import Gate, is_on_harm_or_bias
from robustpol._core import one
from robustpol._policy import number
from robustpol._report.blocks import Table
from robustpol._report.model_card import ModelCard

_WEIGHT_MODELS = {
    "shares": "Plain shares (no features)",
    "known": "Known from the study's design",
    "mixture": "Gaussian mixture",
    "stratified": "Stratified Gaussian mixture",
    "pca": "PCA and Gaussian mixture",
    "autoencoder": "Autoencoder and Gaussian mixture",
    "logistic": "Logistic regression",
    "boosted": "Boosted trees",
}
_CALIBRATIONS = {
    "cross": "cross: learned from all the records, with limits from fits that left each record out",
    "split": "split: learned from a part of the records, with limits from the rest",
}
# This gate's figure is not the baseline table's, and must not be taken for it.
_TITLES = {"balance": "Imbalance beyond chance, among those advised an option"}


@dataclass(frozen=True)
class Lineage:
    card: ModelCard

    def method(self) -> dict[str, str]:
        checks, method = self.card.checks, {"Weights": _WEIGHT_MODELS[self.card.checks["weight_model"]]}
        if self.card.entry.settings.method == "on-policy":
            method["Calibration"] = _CALIBRATIONS[checks.get("calibration", "split")]
        return method

    def facts(self) -> Table:
        entry, settings = self.card.entry, self.card.entry.settings
        query = "SELECT strftime(trained_at, '%Y-%m-%d %H:%M %Z') FROM store.models WHERE model_version = ?"
        facts = {
            "Model": f"{entry.version} ({entry.stage}), trained {one(self.card.connection, query, [entry.version])}",
            **self.method(),
            "Method": f"{settings.method}, α = {settings.alpha:g}, Γ = {settings.gamma:g}, seed {settings.seed}",
            "Guarantee holds within": settings.group or "all patients together",
            "Run": entry.lineage.run_id,
            "Data fingerprint": entry.data_fingerprint,
            "Manifest checksum": entry.manifest_checksum,
        }
        return Table(["", ""], [list(fact) for fact in facts.items()])

    def option_records(self) -> Table:
        shown = self.card.shown
        rows = [
            [
                name,
                shown.count(own["records"]),
                shown.count(round(own["effective_records"])),
                "Never recommended: too few records" if own["excluded_because"] else "",
            ]
            for name, own in zip(self.card.options, self.card.checks["options"], strict=True)
        ]
        return Table(["Option", "Records used", "Effective records behind its limits", "Remark"], rows).informative()

    def passed_gates(self) -> list[str]:
        return [gate.gate for gate in self.card.entry.gates if gate.is_passed and not gate.finding]

    def gates(self, only_doubtful: bool = False) -> Table:
        rows = [
            [
                _TITLES.get(gate.gate, gate.title),
                self._value(gate),
                "" if gate.threshold is None else f"{gate.threshold:g}",
                "FAILED" if not gate.is_passed else "not checked" if gate.finding else "passed",
                gate.finding,
            ]
            for gate in self.card.entry.gates
            if not only_doubtful or gate.gate not in self.passed_gates()
        ]
        return Table(["Gate", "Value", "Threshold", "Result", "Finding"], rows).informative()

    def candidates(self) -> Table:
        """Each kind of weight model at its own best settings."""
        best: dict[str, dict[str, Any]] = {}
        weights = [score for score in self.card.checks["candidates"] if score["purpose"] == "weights"]
        for score in sorted(
            weights, key=lambda s: (not s["is_chosen"], -(s["feature_log_likelihood"] or 0), s["decision_log_loss"])
        ):
            best.setdefault(score["candidate"], score)
        rows = [
            [_WEIGHT_MODELS[own["candidate"]], f"{own['decision_log_loss']:.3f}", "chosen" * own["is_chosen"]]
            for own in sorted(best.values(), key=lambda own: own["decision_log_loss"])
        ]
        return Table(["Weight model", "Log-loss of held-out decisions (lower is better)", "Result"], rows)

    def _value(self, gate: Gate) -> str:
        if gate.value is None or gate.threshold is None:
            return ""
        if gate.gate == "effective sample size":
            return self.card.shown.count(round(gate.value))
        return number(gate.value, digits=2) if is_on_harm_or_bias(gate) else f"{round(gate.value, 2) + 0.0:.2f}"
