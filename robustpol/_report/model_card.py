"""The facts about one model that the report's parts and its verdict share."""

import json
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist
from typing import Any

from robustpol._assessment import Evaluation, Look
from robustpol._core import Connection, one
from robustpol._policy import Concern, OptionPair, OtherValue, Wording, concerns
from robustpol._report.disclosure import Disclosure
from robustpol._report.voice import Voice
from robustpol._storage import Count, Entry, current_counts, looks, registry, window_note
from robustpol._study import Layout, Report, ask_about_deaths

# A policy that gives this share of its recommendations to one option does not personalise.
ONE_OPTION_SHARE = 0.98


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
        """The look of the present pilot that shows this model's benefit."""
        look = looks.latest_look(self.connection)
        return look if look and look.finding == "benefit" and not look.imbalances and self.was_in(look) else None

    def was_in(self, look: Look) -> bool:
        """Whether this model differs from one in that pilot by no more than its records."""
        entries = filter(None, (registry.find_entry(self.connection, version) for version in look.versions))
        own = self.entry.settings, self.entry.lineage.layout_id
        return any((entry.settings, entry.lineage.layout_id) == own for entry in entries)

    @cached_property
    def comparisons(self) -> list[OptionPair]:
        """Those between options that have the records to be named."""
        common = {own["option"] for own in self.checks["options"] if not self.shown.is_small(own["records"])}
        pairs = map(OptionPair.model_validate, self.checks.get("comparisons", ()))
        return [pair for pair in pairs if {pair.option, pair.versus} <= common]

    @property
    def shown_leads(self) -> list[OptionPair]:
        """The comparisons that show the first option to be better, allowing for how many there are."""
        pairs, sign = self.comparisons, self.entry.settings.sign
        widening = NormalDist().inv_cdf(0.05 / max(len(pairs), 1)) / NormalDist().inv_cdf(0.025)
        return [own for own in pairs if sign * own.difference.estimate + widening * own.difference.half_width < 0]

    @cached_property
    def counts(self) -> list[Count]:
        """The current cases that this model answered."""
        return current_counts(self.connection, self.entry.version)

    @property
    def records_used(self) -> int:
        """Those in its window, lost ones included."""
        return sum(option["records"] for option in self.checks["options"])

    @property
    def counts_sites(self) -> bool:
        return bool(self.checks.get("sites")) and all(kind != "strata" for kind, _ in self.concerns)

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
        steps = {f"Given to model {self.entry.version}": self.checks["records"]}
        if older := self.checks["records"] - self.records_used:
            steps |= {"− older than its window": older, "= used": self.records_used}
        return steps | {"of them lost to follow-up, and weighted for": self.checks.get("lost", 0)}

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

    @property
    def time_zero(self) -> str:
        if (days := self.entry.settings.grace_days) is not None:
            return (
                f"The options are compared from a landmark {days:g} days after the decision. The advice is for "
                "patients who reach it without an event, and get the option by then."
            )
        return "Every option was fixed when follow-up began." * self.entry.settings.assigned_at_start
