"""The report's first page, which stands alone: the question, the gain, who gets what, and what is not yet known."""

from dataclasses import dataclass

from robustpol._assessment import SAMPLE_RECORDS
from robustpol._core import one
from robustpol._policy import other_change, rate
from robustpol._report.bias import Bias
from robustpol._report.blocks import Table
from robustpol._report.close_calls import CloseCalls
from robustpol._report.model_card import ModelCard

MOST_OPTIONS = 5
_OTHERS = "The other options"
_TERMS = {
    "negative control": "A negative control is an outcome that no option can affect, so an effect on it shows bias.",
    "time zero": "Time zero is when follow-up starts, by which the option must be fixed.",
    "gamma": "Gamma is the factor by which an unrecorded cause may have changed the odds of getting an option.",
    "margin": "A margin is the worsening that the study accepts.",
}


@dataclass(frozen=True)
class Front:
    card: ModelCard

    def question(self) -> str:
        card, options = self.card, self._options()
        names = [name for name, _, _ in options if name != _OTHERS]
        choice = f"{', '.join(names[:-1])} or {names[-1]}" if 1 < len(names) == len(options) else card.voice.decision
        landmark = f" {card.time_zero}" if card.layout.assigned_at else ""
        return f"Which is best for each patient: {choice}? {card.words.direction}{landmark}"

    def gain(self) -> list[tuple[str, str, str, str]]:
        """(what changes, by how much, with what interval, what that shows), for the tail and the mean or for a rate."""
        if not (evaluation := self.card.evaluation):
            return []
        learned, words = evaluation.policies[0], self.card.words
        changes = {f"the {words.mean_name.lower()}": learned.mean_difference}
        if not words.tail_name:
            rates = " to ".join(rate(policy.mean) for policy in (evaluation.policies[1], learned))
            changes = {f"the rate, from {rates}": learned.mean_difference}
        elif not learned.tail_difference.is_nil:
            changes = {words.subgroup_change: learned.tail_difference} | changes
        results = {"gain": "better", "no evidence": "no difference shown", "loss": "worse"}
        rows = []
        for name, change in changes.items():
            size, _, rest = words.change(change, in_words=True).partition(" (95% interval ")
            ends = rest and f"95% interval {rest.removesuffix(')')}"
            rows.append((name, size, ends, results[change.verdict(words.settings.sign)]))
        return rows

    def terms(self, page: str) -> list[str]:
        """A sentence for each word on the ``page`` that a newcomer may not know."""
        return [text for term, text in (self.card.words.terms | _TERMS).items() if term in page.lower()]

    def others(self) -> list[str]:
        """The other outcomes that are shown to change, unless the whole comparison is biased."""
        values = self.card.evaluation.others if self.card.evaluation else ()
        shown = [own for own in values if own.verdict != "no evidence" and not self.card.is_too_rare(own)]
        shown = [own for own in shown if own.has_a_gate or own.role in ("risk", "worst label")]
        biased = ["These figures cannot be trusted, since a negative control shows bias."] * self.card.shows_bias
        if not self.card.layout.assigned_at and any(kind == "time zero" for kind, _ in self.card.concerns):
            biased.append("These figures may count the time that patients had to survive to get an option.")
        return biased or [f"Also, {other_change(own, self.card.names.label)}" for own in shown[:2]]

    def who_gets_what(self) -> Table:
        if not (evaluation := self.card.evaluation):
            return Table([], [])
        names, today, advised = map(list, zip(*self._options(), strict=True))
        rest = evaluation.records - sum(evaluation.recommended)
        before, after = self.card.shown.shares(today), self.card.shown.shares([*advised, rest])
        rows = [list(row) for row in zip([*names, "No recommendation"], [*before, ""], after, strict=True)]
        return Table(["Past patients", "Got", "Would be advised"], rows).informative()

    def close_calls(self) -> str:
        card = self.card
        past = CloseCalls.of_records(card).share(card.shown)
        new = CloseCalls.of_cases(card.counts, card.voice).share(card.shown)
        if not past:
            return ""
        fate = "they get no recommendation" if card.entry.settings.only_clear else "another option may do as well"
        lately = f", and {new} for new ones" if new else ""
        return f"Close calls, where {fate}, are {past} of the advice for past patients{lately}."

    def unknowns(self) -> list[str]:
        card, evaluation, unknowns = self.card, self.card.evaluation, []
        seen = one(card.connection, "SELECT outcomes_seen FROM overall_coverage WHERE is_latest") or 0
        if not seen:
            unknowns.append("Whether the limits hold in use: no advised patient's outcome has come back yet.")
        elif seen < 100:
            unknowns.append(f"Whether the limits hold in use: only {card.shown.about(seen)} outcomes have come back.")
        if evaluation and evaluation.power and evaluation.policies[0].verdict == "no evidence" and not card.proof:
            more = evaluation.power.more_records
            # Older models counted on more records than an evaluation takes.
            is_in_reach = more and evaluation.records + more <= SAMPLE_RECORDS
            gain, measure = card.words.amount(evaluation.power.smallest_gain), Bias(card).detected_in
            unknowns.append(f"Whether there is a gain in {measure}. One under {gain} could well be missed.")
            unknowns[-1] += f" About {more:,} more records may settle it." if is_in_reach else ""
        if not card.is_randomised and not card.proof:
            checked = "" if evaluation and evaluation.controls else " No negative control tests for that."
            unknowns.append(f"Whether something unrecorded drove both the choice and the outcome.{checked}")
        has_others = evaluation and any(own.role == "other" for own in evaluation.others)
        unlisted = "outcomes that the study does not list" if has_others else "side effects or any other outcome"
        return [*unknowns, f"What the advice does to {unlisted}."]

    def _options(self) -> list[tuple[str, int, int]]:
        """(name, records, recommendations), with the least used of many in one row."""
        card = self.card
        advised = card.evaluation.recommended if card.evaluation else [0] * len(card.options)
        rows = list(zip(card.options, (own["records"] for own in card.checks["options"]), advised, strict=True))
        if len(rows) <= MOST_OPTIONS:
            return rows
        rows.sort(key=lambda row: (-row[2], -row[1]))
        rest = rows[MOST_OPTIONS - 1 :]
        return [*rows[: MOST_OPTIONS - 1], (_OTHERS, sum(row[1] for row in rest), sum(row[2] for row in rest))]
