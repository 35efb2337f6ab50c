"""The report's account of the stage: a silent trial, the plan for a pilot, its looks, and adherence."""

import math
from dataclasses import dataclass
from datetime import date
from functools import cached_property

from robustpol._assessment import ADHERENCE, POWER, USUAL_CORRELATION, Adherence, Effect, Look, patients_needed
from robustpol._core import counted, one
from robustpol._policy import number, percent, rate
from robustpol._report.blocks import Picture, Table
from robustpol._report.disclosure import HIDDEN
from robustpol._report.findings import effect_size, measure_name, pilot_finding, pilot_warnings
from robustpol._report.model_card import ModelCard
from robustpol._storage import current_stage, looks
from robustpol._study import DAYS_IN, Rollout

# The pace of new patients is taken from the cases once they span so many days, and until then from the history's dates.
DAYS_FOR_A_PACE = 14

MOST_GROUPS = 8

_PACE = """
    SELECT sum(cases) FILTER (scored_at > first), (epoch(max(scored_at)) - epoch(min(first))) / 86400
    FROM (SELECT *, min(scored_at) OVER () AS first FROM store.decision_counts WHERE decision IS NOT NULL)
"""
_UNITS = "SELECT count(DISTINCT lower(lot_by)) FROM store.cases"


@dataclass(frozen=True)
class Stages:
    card: ModelCard

    @cached_property
    def rollout(self) -> Rollout:
        return current_stage(self.card.connection)

    @cached_property
    def look(self) -> Look | None:
        return looks.latest_look(self.card.connection)

    def banner(self) -> str:
        """One line on a stage that hides advice."""
        if self.rollout.stage == "shadow":
            return "Shadow: cases are scored and monitored, and no advice is shown."
        if self.rollout.stage == "pilot":
            share = percent(self.rollout.share)
            return f"Pilot: a lot shows the advice for {share} of new cases. {self.finding()}".rstrip()
        return ""

    def finding(self) -> str:
        return " ".join([pilot_finding(self.look), *pilot_warnings(self.look)]) if self.look else ""

    def progress(self) -> str:
        assert self.look
        look, about = self.look, self.card.shown.about
        units = f" Lots were drawn for {look.units:,} values of {self.rollout.by}." if self.rollout.by else ""
        return (
            f"So far {about(look.cases)} cases take part. Outcomes count for {about(look.shown)} whose advice was "
            f"shown, and for {about(look.control)} controls.{units}"
        )

    def effects(self) -> Table:
        rows = []
        for effect in self.look.effects if self.look else ():
            means = [self._mean(effect, side) for side in ("shown", "control")]
            name = self.card.voice.outcome if effect.role == "main" else self.card.voice.labelled(measure_name(effect))
            result = "" if effect.role == "followed" else effect.finding if effect.change else "too early to tell"
            rows.append([name[0].upper() + name[1:], *means, effect_size(effect), result])
        return Table(["Measure", "Shown", "Controls", "Difference (interval)", "Finding"], rows)

    def picture(self) -> Picture | None:
        """The interval of the primary measure at each look."""
        seen = [
            (self.card.shown.rounded(look.shown + look.control), effect, change)
            for look in looks.looks(self.card.connection)
            for effect in look.effects
            if effect.role == look.primary and (change := effect.change)
        ]
        if not seen:
            return None
        effect = seen[-1][1]
        scale, name = (
            100 if effect.is_rate else 1,
            self.card.voice.outcome if effect.role == "main" else "very poor outcomes",
        )
        intervals = [[float(f"{scale * end:.3g}") for end in (own.low, own.estimate, own.high)] for *_, own in seen]
        arguments = {"patients": [count for count, *_ in seen], "intervals": intervals}
        return Picture("impact", arguments | {"name": f"{name}{', points' * effect.is_rate}"})

    def plan(self) -> str:
        """How large a pilot would have to be. Empty once one has found something."""
        evaluation, rollout = self.card.evaluation, self.rollout
        if not evaluation or not (plan := evaluation.pilot) or (self.look and self.look.finding != "open"):
            return ""
        if plan.gain <= 0:
            return "The model expects no gain, so no pilot could be expected to show one."
        units = (one(self.card.connection, _UNITS) or None) if rollout.by else None
        terms = f"{percent(rollout.share)} shown, and {percent(ADHERENCE)} of those led to follow the advice"
        if units:
            assumed = f", whose patients are taken to correlate by {USUAL_CORRELATION:g}" * (plan.correlation is None)
            terms += f". Its lots are for {units:,} values of {rollout.by}{assumed}"
        if not (patients := patients_needed(plan, rollout.share, units)):
            return f"No pilot of a practical size could be expected to show the model's gain. That is with {terms}."
        return (
            f"A pilot would need about {patients:,} patients{self._months(patients)} to show the gain that the model "
            f"expects, with a chance of {percent(POWER)}. That is with {terms}."
        )

    def silent_trial(self) -> str:
        if not (trial := looks.uptake(self.card.connection).silent_trial):
            return ""
        words = self.card.words
        changes = (
            {words.subgroup_change: trial.tail_difference}
            if words.tail_name and not trial.tail_difference.is_nil
            else {}
        )
        changes[f"the {words.mean_name.lower()}"] = trial.mean_difference
        found = ", and ".join(f"{name} by {words.change(change, True)}" for name, change in changes.items())
        return (
            f"On {self.card.shown.about(trial.records)} new patients whose advice nobody saw, following it would have "
            f"changed {found}. Like the model's own estimate, that cannot rule out a hidden cause."
        )

    def adherence(self) -> Table:
        """Each option, and then the groups that take it least."""
        found, shown = looks.uptake(self.card.connection).adherence, self.card.shown
        overall = {(own.was_shown, own.option): own.followed / own.cases for own in found if not own.feature}

        def shortfall(own: Adherence) -> float:
            return (overall[own.was_shown, own.option] - own.followed / own.cases) * math.sqrt(own.cases)

        groups = sorted((own for own in found if own.feature and shortfall(own) > 1), key=shortfall, reverse=True)
        rows = [
            [
                self.card.voice.option(own.option),
                "shown" if own.was_shown else "not shown",
                f"{self.card.voice.feature(own.feature)}: {own.label}" if own.feature else "all",
                shown.count(own.cases),
                shown.share(own.followed, own.cases),
                "RARELY" * own.is_rare,
            ]
            for own in (*(own for own in found if not own.feature), *groups[:MOST_GROUPS])
            if not shown.is_small(own.cases)
        ]
        return Table(["Advised", "The advice was", "Patients", "Cases", "Got that option", "Remark"], rows).informative(
            4
        )

    def _mean(self, effect: Effect, side: str) -> str:
        mean, count, shown = getattr(effect, side), getattr(self.look, side), self.card.shown
        if mean is None:
            return ""
        if shown.is_small(count) or (effect.is_rate and shown.is_small(round(count * min(mean, 1 - mean)))):
            return HIDDEN
        return rate(mean) if effect.is_rate else number(mean)

    def _months(self, patients: int) -> str:
        card, (cases, days) = self.card, self.card.connection.execute(_PACE).fetchall()[0]
        if (days or 0) < DAYS_FOR_A_PACE:
            if not (window := card.checks.get("window")) or not card.evaluation:
                return " (the months are known once cases have come for two weeks)"
            days = (date.fromisoformat(window["newest"]) - date.fromisoformat(window["since"])).days + 1
            cases = window["records"] * sum(card.evaluation.recommended) / card.evaluation.records
        wait = card.layout.outcome_after_days or 0
        if horizon := card.entry.settings.horizon:
            wait = max(wait, horizon * DAYS_IN[card.layout.unit_of_time])
        months = math.ceil((patients * days / cases + wait) / DAYS_IN["months"])
        return f" and {counted(months, 'month')}" if months <= 120 else " and, at the present pace, over ten years"
