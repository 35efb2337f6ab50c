"""The report's account of one model: its records, its weights, its gates and its lineage."""

import json
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from robustpol._assessment.harm import HARM
from robustpol._assessment.schema import Gate
from robustpol._kinds import kind_of
from robustpol._kinds.figures import number
from robustpol._kinds.wording import Wording
from robustpol._messages import TWO_VALUES
from robustpol._report.blocks import Picture, Table, option_name
from robustpol._report.disclosure import Disclosure
from robustpol._sql import Connection, one
from robustpol._storage.layouts import load_layout
from robustpol._storage.registry import Entry
from robustpol._storage.windows import window_note
from robustpol._study.deaths import ask_about_deaths
from robustpol._study.layout import Layout
from robustpol._study.schema import Study

MOST_FEATURES = 25

WEIGHT_MODELS = {
    "shares": "Plain shares (no features)",
    "known": "Known from the study's design",
    "mixture": "Gaussian mixture",
    "stratified": "Stratified Gaussian mixture",
    "pca": "PCA and Gaussian mixture",
    "autoencoder": "Autoencoder and Gaussian mixture",
    "logistic": "Logistic regression",
    "boosted": "Boosted trees",
}


def study_words(study: Study) -> Wording:
    settings = study.policy_settings
    return kind_of(settings).wording(settings, study.report.outcome_name or study.history.outcome)


@dataclass(frozen=True)
class ModelCard:
    connection: Connection
    shown: Disclosure
    entry: Entry
    outcome_name: str | None

    @cached_property
    def checks(self) -> dict[str, Any]:
        checks: dict[str, Any] = json.loads(
            one(self.connection, "SELECT checks FROM store.models WHERE model_version = ?", [self.entry.version])
        )
        return checks

    @cached_property
    def layout(self) -> Layout:
        return load_layout(self.connection, self.entry.lineage.layout_id)

    @property
    def outcome(self) -> str:
        return self.outcome_name or str(self.layout.outcome)

    @cached_property
    def words(self) -> Wording:
        settings, evaluation = self.entry.settings, self.entry.assessment.evaluation
        return kind_of(settings).wording(settings, self.outcome, evaluation.worst if evaluation else None)

    @property
    def certainty(self) -> str:
        """For the limit that rests on the fewest records."""
        regions = [r for r in self.checks["regions"] if r["recommendation"] in (None, r["option"])]
        common = [r["effective_records"] for r in regions if r["records"] >= self.entry.settings.records_for_a_limit]
        return self.words.certainty(min(common)) if common else ""

    @property
    def window(self) -> str | None:
        return window_note(self.connection, self.entry.version)

    @property
    def tells_close_calls(self) -> bool:
        return self.entry.learner > 1

    @property
    def outcome_warnings(self) -> list[str]:
        warnings = [warning for warning in self.checks["warnings"] if TWO_VALUES in warning]
        return warnings + ask_about_deaths(self.entry.settings, str(self.layout.outcome), self.outcome_name)

    @property
    def options(self) -> list[str]:
        """A label that only a few records have may be a stray cell, so it is not named."""
        return [
            f"rare option {k + 1}"
            if self.shown.is_small(o["records"])
            else option_name(o["option"], self.layout.decision)
            for k, o in enumerate(self.checks["options"])
        ]

    def option_records(self) -> Table:
        rows = [
            [
                name,
                self.shown.count(o["records"]),
                self.shown.count(round(o["effective_records"])),
                "Never recommended: too few records" if o["excluded_because"] else "",
            ]
            for name, o in zip(self.options, self.checks["options"], strict=True)
        ]
        return Table(["Option", "Records", "Effective records behind its limits", "Remark"], rows)

    def overlap_picture(self) -> Picture | None:
        options = {
            name: [[self.shown.rounded(count) for count in counts] for counts in histograms]
            for name, option, histograms in zip(
                self.options, self.checks["options"], self.entry.assessment.diagnostics.overlap, strict=False
            )
            if not option["excluded_because"]
        }
        return Picture("overlap", {"options": dict(list(options.items())[:9])}) if options else None

    def balance_picture(self) -> Picture | None:
        worst = sorted(self.entry.assessment.diagnostics.balance, key=lambda balance: -balance.before)[:MOST_FEATURES]
        return (
            Picture("balance", {"features": {b.feature: (round(b.before, 2), round(b.after, 2)) for b in worst}})
            if worst
            else None
        )

    def candidates(self) -> Table:
        rows = [
            [
                WEIGHT_MODELS[score["candidate"]],
                score["settings"],
                "" if score["feature_log_likelihood"] is None else f"{score['feature_log_likelihood']:.2f}",
                f"{score['decision_log_loss']:.3f}",
                "chosen" if score["is_chosen"] else "",
            ]
            for score in self._finalists()
        ]
        return Table(
            ["Weight model", "Settings", "Log-likelihood of the features", "Log-loss of the decisions", "Result"], rows
        )

    def candidates_picture(self) -> Picture | None:
        losses = {WEIGHT_MODELS[score["candidate"]]: score["decision_log_loss"] for score in self._finalists()}
        return Picture("likelihoods", {"losses": losses}) if losses else None

    def gates(self) -> Table:
        rows = [
            [
                gate.title,
                self._gate_value(gate),
                "" if gate.threshold is None else f"{gate.threshold:g}",
                "FAILED" if not gate.is_passed else "not checked" if gate.finding else "passed",
                gate.finding,
            ]
            for gate in self.entry.gates
        ]
        table = Table(["Gate", "Value", "Threshold", "Result", "Finding"], rows)
        return table if any(row[-1] for row in rows) else Table(table.header[:-1], [row[:-1] for row in rows])

    def lineage(self) -> Table:
        settings, layout = self.entry.settings, self.layout
        trained = one(
            self.connection,
            "SELECT strftime(trained_at, '%Y-%m-%d %H:%M %Z') FROM store.models WHERE model_version = ?",
            [self.entry.version],
        )
        because = self.entry.lineage.trained_because
        facts = {
            "Model": f"{self.entry.version} ({self.entry.stage}), trained {trained}"
            + (f" because {because}" if because else ""),
            "Records": self.shown.count(self.checks["records"]),
            "Decision": f"{layout.decision}: {', '.join(self.options)}",
            "Outcome": replace(self.words, outcome=str(layout.outcome)).direction,
            **({"Event": " or ".join(labels)} if (labels := layout.main_outcome.event_values) else {}),
            **({"Worst outcome": layout.worst_when} if layout.worst_when else {}),
            "Features": ", ".join([*layout.numeric, *layout.categorical]),
            "Method": f"{settings.method}, α = {settings.alpha:g}, Γ = {settings.gamma:g}, seed {settings.seed}",
            "Guarantee holds within": settings.group or "all patients together",
            **({"Close calls": "get no recommendation (only_clear)"} if settings.only_clear else {}),
            "Weights": WEIGHT_MODELS[self.checks["weight_model"]],
            "Run": self.entry.lineage.run_id,
            "Data fingerprint": self.entry.data_fingerprint,
            "Manifest checksum": self.entry.manifest_checksum,
        }
        return Table(["", ""], [list(fact) for fact in facts.items()])

    def _gate_value(self, gate: Gate) -> str:
        if gate.value is None or gate.threshold is None:
            return ""
        if gate.gate == "effective sample size":
            return self.shown.count(round(gate.value))
        return number(gate.value, digits=2) if gate.gate.startswith(HARM) else f"{round(gate.value, 2) + 0.0:.2f}"

    def _finalists(self) -> list[dict[str, Any]]:
        """Each kind of weight model at its own best settings."""
        best: dict[str, dict[str, Any]] = {}
        weights = [score for score in self.checks["candidates"] if score["purpose"] == "weights"]
        for score in sorted(
            weights, key=lambda s: (not s["is_chosen"], -(s["feature_log_likelihood"] or 0), s["decision_log_loss"])
        ):
            best.setdefault(score["candidate"], score)
        return sorted(best.values(), key=lambda score: score["decision_log_loss"])
