"""The report's account of one model: its records, its weights, its gates and its lineage."""

import json
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from robustpol._assessment import CONTROL, HARM, Evaluation, Gate, Look
from robustpol._core import Connection, one
from robustpol._policy import Concern, OtherValue, Wording, concerns, number
from robustpol._report.blocks import Picture, Table
from robustpol._report.disclosure import Disclosure
from robustpol._report.voice import Voice
from robustpol._storage import Entry, looks, registry, window_note
from robustpol._study import Layout, Report, ask_about_deaths

# A policy that gives this share of its recommendations to one option does not personalise.
ONE_OPTION_SHARE = 0.98
MOST_FEATURES = 25

_CALIBRATIONS = {
    "cross": "cross: learned from all the records, with limits from fits that left each record out",
    "split": "split: learned from a part of the records, with limits from the rest",
}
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


@dataclass(frozen=True)
class ModelCard:
    connection: Connection
    shown: Disclosure
    entry: Entry
    names: Report

    @cached_property
    def checks(self) -> dict[str, Any]:
        checks: dict[str, Any] = json.loads(
            one(self.connection, "SELECT checks FROM store.models WHERE model_version = ?", [self.entry.version])
        )
        return checks

    @cached_property
    def voice(self) -> Voice:
        return Voice.of_model(self.connection, self.entry, self.names)

    @property
    def layout(self) -> Layout:
        return self.voice.layout

    @cached_property
    def words(self) -> Wording:
        return self.voice.words

    @property
    def evaluation(self) -> Evaluation | None:
        return self.entry.assessment.evaluation

    @property
    def is_randomised(self) -> bool:
        return bool(self.checks["weight_model"] == "known")

    @cached_property
    def proof(self) -> Look | None:
        """The look that shows a benefit, if this model differs from one in the pilot by no more than its records."""
        look, own = looks.latest_look(self.connection), self.entry
        if not look or look.finding != "benefit" or look.imbalances:
            return None
        entries = filter(None, (registry.find_entry(self.connection, version) for version in look.versions))
        is_like = any((e.settings, e.lineage.layout_id) == (own.settings, own.lineage.layout_id) for e in entries)
        return look if is_like else None

    @property
    def shows_bias(self) -> bool:
        return bool(self.evaluation and any(control.shows_bias for control in self.evaluation.controls))

    @property
    def concerns(self) -> list[tuple[Concern, str]]:
        return concerns(self.checks)

    def is_too_rare(self, value: OtherValue) -> bool:
        """A rate on few records would give its count away."""
        return value.is_rate and self.shown.is_small(round(value.records * min(value.past, 1 - value.past)))

    def use(self) -> dict[str, int]:
        """From the records that the model was given to those that it rests on, for the end of the flow of rows."""
        given, window, lost = self.checks["records"], self.checks.get("window"), self.checks.get("lost", 0)
        older = given - window["records"] if window else 0
        steps = {f"Given to model {self.entry.version}": given}
        steps |= {"− older than its window": older} if older else {}
        steps |= {"− lost to follow-up, and weighted for": lost} if lost else {}
        return steps | ({"= used": given - older - lost} if older or lost else {})

    @property
    def certainty(self) -> str:
        """A sentence on how far off the limit with the fewest records may be."""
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
        warnings = [text for kind, text in self.concerns if kind == "outcome"]
        return warnings + ask_about_deaths(self.entry.settings, str(self.layout.outcome), self.names.outcome_name)

    @property
    def options(self) -> list[str]:
        """A label that only a few records have may be a stray cell, so it is not named."""
        return [
            f"rare option {k + 1}" if self.shown.is_small(o["records"]) else self.voice.option(o["option"])
            for k, o in enumerate(self.checks["options"])
        ]

    @property
    def option_names(self) -> dict[str, str]:
        return dict(zip((own["option"] for own in self.checks["options"]), self.options, strict=True))

    @property
    def advised_usual(self) -> int:
        """The evaluation's records that keep the usual care."""
        counts = dict(zip(self.option_names, self.evaluation.recommended, strict=True)) if self.evaluation else {}
        return counts.get(self.entry.settings.usual or "", 0)

    @property
    def changes_nothing(self) -> bool:
        return bool(self.evaluation and 0 < self.advised_usual >= ONE_OPTION_SHARE * sum(self.evaluation.recommended))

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
            Picture(
                "balance",
                {"features": {self.voice.feature(b.feature): (round(b.before, 2), round(b.after, 2)) for b in worst}},
            )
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

    @property
    def time_zero(self) -> str:
        if (days := self.entry.settings.grace_days) is not None:
            return (
                f"The options are compared from a landmark {days:g} days after the decision. The advice is for "
                "patients who reach it without an event, and get the option by then."
            )
        return "Every option was fixed when follow-up began." * self.entry.settings.assigned_at_start

    def design(self) -> dict[str, str]:
        """Under the source's own names, for whoever has to find them there."""
        layout, is_on_policy = self.layout, self.entry.settings.method == "on-policy"
        return {
            "Decision": f"{layout.decision}: {', '.join(self.options)}",
            "Outcome": replace(self.words, outcome=str(layout.outcome)).direction,
            **({"Event": " or ".join(labels)} if (labels := layout.main_outcome.event_values) else {}),
            **({"Worst outcome": layout.worst_when} if layout.worst_when else {}),
            **({"Competing events": ", ".join(labels)} if (labels := layout.main_outcome.competing_values) else {}),
            **({"Scale, best first": ", ".join(labels)} if (labels := layout.main_outcome.outcome_order) else {}),
            **({"Site": layout.site} if layout.site else {}),
            **({"Time zero": self.time_zero} if self.time_zero else {}),
            "Features": ", ".join([*layout.numeric, *layout.categorical]),
            **({"Patients": layout.include_when} if layout.include_when else {}),
            **({"Date of the decision": layout.decided_at} if layout.decided_at else {}),
            "Weights": WEIGHT_MODELS[self.checks["weight_model"]],
            **({"Calibration": _CALIBRATIONS[self.checks.get("calibration", "split")]} if is_on_policy else {}),
        }

    def lineage(self) -> Table:
        settings = self.entry.settings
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
            **self.design(),
            "Method": f"{settings.method}, α = {settings.alpha:g}, Γ = {settings.gamma:g}, seed {settings.seed}",
            "Guarantee holds within": settings.group or "all patients together",
            **({"Close calls": "get no recommendation (only_clear)"} if settings.only_clear else {}),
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
        return (
            number(gate.value, digits=2)
            if gate.gate.startswith((HARM, CONTROL))
            else f"{round(gate.value, 2) + 0.0:.2f}"
        )

    def _finalists(self) -> list[dict[str, Any]]:
        """Each kind of weight model at its own best settings."""
        best: dict[str, dict[str, Any]] = {}
        weights = [score for score in self.checks["candidates"] if score["purpose"] == "weights"]
        for score in sorted(
            weights, key=lambda s: (not s["is_chosen"], -(s["feature_log_likelihood"] or 0), s["decision_log_loss"])
        ):
            best.setdefault(score["candidate"], score)
        return sorted(best.values(), key=lambda score: score["decision_log_loss"])
