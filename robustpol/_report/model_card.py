"""The report's account of one model: its gain, whom it treats how, its checks and its lineage."""

import json
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from robustpol._assessment.schema import Difference, Evaluation, PolicyValue
from robustpol._report.blocks import Picture, Table, number, option_name, percent
from robustpol._report.disclosure import HIDDEN, Disclosure
from robustpol._sql import Connection, one
from robustpol._storage.layouts import load_layout
from robustpol._storage.registry import Entry
from robustpol._study.layout import Layout

# A policy that gives this share of its recommendations to one option does not personalise.
ONE_OPTION_SHARE = 0.98
MOST_CURVES = 7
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
    def evaluation(self) -> Evaluation | None:
        return self.entry.assessment.evaluation

    @property
    def outcome(self) -> str:
        return self.outcome_name or str(self.layout.outcome)

    @property
    def held(self) -> str:
        return percent(1 - self.entry.settings.alpha)

    @property
    def good_side(self) -> str:
        return "at or below" if self.entry.settings.lower_is_better else "at or above"

    @property
    def options(self) -> list[str]:
        """A label that only a few records have may be a stray cell, so it is not named."""
        return [
            f"rare option {k + 1}"
            if self.shown.is_small(o["records"])
            else option_name(o["option"], self.layout.decision)
            for k, o in enumerate(self.checks["options"])
        ]

    def findings(self) -> list[str]:
        """The gain in plain words, with the verdict first."""
        if not self.evaluation:
            return [
                "Too few records were held out to compare this policy with past practice. There is no "
                "evidence of a gain."
            ]
        learned, past = self.evaluation.policies[:2]
        verdict = {
            "gain": "The records suggest that following the recommendations would improve the worst outcomes.",
            "no evidence": "There is no evidence of a gain over past practice in the worst outcomes.",
            "loss": "The records suggest that following the recommendations would be worse than past practice.",
        }[learned.verdict]
        findings = [
            verdict,
            f"In past practice, {self.held} of patients had {self.outcome} {self.good_side} {number(past.tail)}. "
            f"Under the recommendations the estimate is {number(learned.tail)}, a difference of "
            f"{_interval(learned.tail_difference, True)}. "
            f"The average would go from {number(past.mean)} to {number(learned.mean)}, a difference of "
            f"{_interval(learned.mean_difference, True)}.",
        ]
        counts = self.evaluation.recommended
        if sum(counts) and max(counts) >= ONE_OPTION_SHARE * sum(counts):
            option = self.options[counts.index(max(counts))]
            findings.append(
                f"In effect the policy only says “always {option}”: it does not tailor the choice to the patient."
            )
        else:
            sign = self.entry.settings.sign
            rules = [value for value in self.evaluation.policies if value.policy == "always"]
            best = min(rules, key=lambda value: sign * value.tail, default=None)
            if best and sign * best.tail <= sign * learned.tail:
                findings.append(f"The simpler rule “{self._policy_name(best)}” is estimated to do at least as well.")
        return findings

    def policies(self) -> Table:
        if not self.evaluation:
            return Table([], [])
        rows = []
        for value in self.evaluation.policies:
            is_past = value.policy == "past practice"
            applied = "" if is_past else self.shown.share(value.applied, self.evaluation.records)
            tail, mean = (
                "" if is_past else _interval(change) for change in (value.tail_difference, value.mean_difference)
            )
            rows.append([self._policy_name(value), applied, number(value.tail), tail, number(value.mean), mean])
        of_tail = [f"{self.held} of patients {self.good_side}", "Difference (95% interval)"]
        return Table(["Policy", "Applied to", *of_tail, "Average", "Difference in average (95% interval)"], rows)

    def tails_picture(self) -> Picture | None:
        if not self.evaluation or self.evaluation.levels[0] == self.evaluation.levels[-1]:
            return None
        shares = {self._policy_name(value): value.worse_than for value in self.evaluation.policies[:MOST_CURVES]}
        arguments = {"levels": self.evaluation.levels, "shares": shares, "alpha": self.entry.settings.alpha}
        return Picture("tails", arguments | {"outcome": self.outcome})

    def tree(self) -> Table:
        rows = [
            [
                ", and ".join(leaf.conditions) or "Everyone",
                "No recommendation" if leaf.option is None else option_name(leaf.option, self.layout.decision),
                self.shown.count(leaf.records),
                self.shown.share(leaf.agreeing, leaf.records),
            ]
            for leaf in (self.evaluation.tree if self.evaluation else ())
        ]
        return Table(["Patients", "Mostly get", "Records", "Policy agrees"], rows)

    def tree_agreement(self) -> str:
        assert self.evaluation
        return self.shown.share(sum(leaf.agreeing for leaf in self.evaluation.tree), self.evaluation.records)

    def subgroups(self) -> Table:
        if not self.evaluation:
            return Table([], [])
        in_use = [k for k, count in enumerate(self.evaluation.recommended) if not self.shown.is_small(count)]
        rows = [
            [
                f"{group.feature}: {group.label}",
                self.shown.count(group.records),
                *(self.shown.share(group.recommended[k], group.records) for k in in_use),
                self.shown.share(group.records - sum(group.recommended), group.records),
                self.shown.weighted_share(group.share_beyond, group.beyond, group.followed),
                _interval(group.tail_difference) if group.tail_difference else HIDDEN,
            ]
            for group in self.evaluation.subgroups
            if not self.shown.is_small(group.records // 2)
        ]
        advice = [f"Advised {self.options[k]}" for k in in_use]
        return Table(
            ["Subgroup", "Records", *advice, "No advice", "Beyond the limit", "Difference (95% interval)"], rows
        )

    def sensitivity(self) -> Table:
        if not self.evaluation:
            return Table([], [])
        rows = [
            [
                f"{row.gamma:g}",
                self.shown.share(row.answered, self.evaluation.records),
                "none" if row.median_limit is None else number(row.median_limit),
            ]
            for row in self.evaluation.sensitivity
        ]
        return Table(["Γ", "Patients who still get a limit", "Typical limit"], rows)

    def sensitivity_picture(self) -> Picture | None:
        rows = [row for row in (self.evaluation.sensitivity if self.evaluation else ()) if row.median_limit is not None]
        arguments = {"gammas": [row.gamma for row in rows], "limits": [row.median_limit for row in rows]}
        return Picture("sensitivity", arguments | {"outcome": self.outcome}) if len(rows) > 1 else None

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
        def figure(name: str, value: float | None) -> str:
            if value is None:
                return ""
            return self.shown.count(round(value)) if name == "effective sample size" else f"{round(value, 2) + 0.0:.2f}"

        rows = [
            [
                gate.title,
                figure(gate.gate, gate.value) if gate.threshold is not None else "",
                "" if gate.threshold is None else f"{gate.threshold:g}",
                "passed" if gate.is_passed else "FAILED",
            ]
            for gate in self.entry.assessment.gates
        ]
        return Table(["Gate", "Value", "Threshold", "Result"], rows)

    def lineage(self) -> Table:
        settings, layout = self.entry.settings, self.layout
        trained = one(
            self.connection,
            "SELECT strftime(trained_at, '%Y-%m-%d %H:%M %Z') FROM store.models WHERE model_version = ?",
            [self.entry.version],
        )
        facts = {
            "Model": f"{self.entry.version} ({self.entry.stage}), trained {trained}",
            "Records": self.shown.count(self.checks["records"]),
            "Decision": f"{layout.decision}: {', '.join(self.options)}",
            "Outcome": f"{layout.outcome}; {'lower' if settings.lower_is_better else 'higher'} is better",
            "Features": ", ".join([*layout.numeric, *layout.categorical]),
            "Method": f"{settings.method}, α = {settings.alpha:g}, Γ = {settings.gamma:g}, seed {settings.seed}",
            "Guarantee holds within": settings.group or "all patients together",
            "Weights": WEIGHT_MODELS[self.checks["weight_model"]],
            "Run": self.entry.lineage.run_id,
            "Data fingerprint": self.entry.data_fingerprint,
            "Manifest checksum": self.entry.manifest_checksum,
        }
        return Table(["", ""], [list(fact) for fact in facts.items()])

    def _policy_name(self, value: PolicyValue) -> str:
        names = {
            "learned": "These recommendations",
            "past practice": "Past practice",
            "mean-optimal": "Best on average (linear)",
        }
        return names.get(value.policy) or f"Always {option_name(str(value.option), self.layout.decision)}"

    def _finalists(self) -> list[dict[str, Any]]:
        """Each kind of weight model at its own best settings."""
        best: dict[str, dict[str, Any]] = {}
        weights = [score for score in self.checks["candidates"] if score["purpose"] == "weights"]
        for score in sorted(
            weights, key=lambda s: (not s["is_chosen"], -(s["feature_log_likelihood"] or 0), s["decision_log_loss"])
        ):
            best.setdefault(score["candidate"], score)
        return sorted(best.values(), key=lambda score: score["decision_log_loss"])


def _interval(change: Difference, in_words: bool = False) -> str:
    """The interval's width sets the digits, and its ends are rounded outwards."""
    step = 10.0 ** (math.floor(math.log10(change.high - change.low or abs(change.estimate) or 1)) - 1)
    ends = math.floor(change.low / step + 1e-6), math.ceil(change.high / step - 1e-6), round(change.estimate / step)
    low, high, estimate = (number(steps * step, signed=True) for steps in ends)
    return f"{estimate} ({'95% interval ' if in_words else ''}{low} to {high})"
