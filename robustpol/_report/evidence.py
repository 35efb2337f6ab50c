"""The report's account of a model's evaluation: its gain, and whom it treats how."""

from dataclasses import dataclass

from robustpol._assessment import Evaluation, Subgroup
from robustpol._policy import (
    OtherValue,
    PolicyValue,
    other_amount,
    other_change,
    other_difference,
    other_figures,
    other_name,
    percent,
)
from robustpol._report.blocks import Picture, Table
from robustpol._report.close_calls import CloseCalls, close_call_table
from robustpol._report.comparisons import Comparisons
from robustpol._report.disclosure import HIDDEN
from robustpol._report.model_card import ONE_OPTION_SHARE, ModelCard

MOST_CURVES = 7

_OTHER_VERDICTS = {"gain": "better", "no evidence": "no difference shown", "loss": "WORSE"}


@dataclass(frozen=True)
class Evidence:
    card: ModelCard

    @property
    def evaluation(self) -> Evaluation | None:
        return self.card.entry.assessment.evaluation

    def findings(self) -> list[str]:
        """The gain in plain words, with the verdict first."""
        if not self.evaluation:
            return [
                "There are too few records to compare this policy with past practice. There is no evidence of a gain."
            ]
        (learned, past), words = self.evaluation.policies[:2], self.card.words
        verdict = {
            "gain": f"The records suggest that following the recommendations would improve {words.gain_in}.",
            "no evidence": f"There is no evidence of a gain over past practice in {words.gain_in}.",
            "loss": "The records suggest that following the recommendations would be worse than past practice.",
        }[learned.verdict]
        sign = self.card.entry.settings.sign
        if learned.verdict == "no evidence":
            verdict = {
                "gain": f"{verdict} The records do suggest that the average would improve.",
                "no evidence": verdict,
                "loss": "The records suggest that following the recommendations would be worse than past practice "
                "on average, with no gain shown in the worst outcomes.",
            }[learned.mean_difference.verdict(sign)]
        worsened = [value for value in self.evaluation.others if value.verdict == "loss" and value.has_a_gate]
        harms = "".join(f" But {other_change(value, self.card.names.label)}" for value in worsened)
        findings = [verdict + harms, words.comparison(past, learned)]
        counts = self.evaluation.recommended
        if sum(counts) and max(counts) >= ONE_OPTION_SHARE * sum(counts):
            option = self.card.options[counts.index(max(counts))]
            findings.append(
                f"Where the evidence is clear, the policy in effect always advises {option}."
                if self.evaluation.withheld
                else f"In effect the policy only says “always {option}”: it does not tailor the choice to the patient."
            )
        elif tailoring := Comparisons(self.card).tailoring():
            findings.append(tailoring)
        return findings

    def policies(self) -> Table:
        if not self.evaluation:
            return Table([], [])
        rows, words = [], self.card.words
        for value in self.evaluation.policies:
            is_past = value.policy == "past practice"
            applied = "" if is_past else self.card.shown.share(value.applied, self.evaluation.records)
            tail, mean = (
                "" if is_past else words.change(change) for change in (value.tail_difference, value.mean_difference)
            )
            cut_off, average = words.levels(value, self.evaluation.policies[0])
            of_tail = [cut_off, tail] if words.tail_name else []
            rows.append([self._policy_name(value), applied, *of_tail, average, mean])
        of_tail = [words.tail_name, "Difference (95% interval)"] if words.tail_name else []
        of_mean = [words.mean_name, f"Difference{' in average' * bool(of_tail)} (95% interval)"]
        return Table(["Policy", "Applied to", *of_tail, *of_mean], rows).informative()

    def others(self) -> Table:
        if not self.evaluation:
            return Table([], [])
        rows = []
        for value in self.evaluation.others:
            past, learned, change = other_figures(value)
            figures = [HIDDEN, "", ""] if self.card.is_too_rare(value) else [past, learned, change]
            better = "lower" if value.lower_is_better else "higher"
            rows.append(
                [
                    f"{other_name(value, self.card.names.with_unit(value.outcome))} ({better} is better)",
                    *figures,
                    other_result(value),
                ]
            )
        evaluated = {value.outcome for value in self.evaluation.others}
        for other in self.card.entry.settings.other_outcomes:
            is_shown = other.name in evaluated or other.negative_control
            rows += [] if is_shown else [[self.card.names.label(other.name), "", "", "", "too few values to tell"]]
        return Table(["Outcome", "Past practice", "These recommendations", "Difference (95% interval)", "Result"], rows)

    def pairs(self) -> Table:
        named, rows = self.card.option_names, []
        for value in self.evaluation.others if self.evaluation else ():
            name = other_name(value, self.card.names.with_unit(value.outcome))
            for pair in () if self.card.is_too_rare(value) else value.pairs:
                options = f"{named[pair.option]} against {named[pair.versus]}"
                margin = "" if value.margin is None else other_amount(value, value.margin)
                rows.append([name, options, other_difference(value, pair.difference), margin])
        return Table(["Outcome", "Options", "Difference (95% interval)", "Margin"], rows)

    def close_calls(self) -> Table:
        card = self.card
        sets = {"Past patients": CloseCalls.of_records(card)}
        return close_call_table(card.shown, sets | {"New patients": CloseCalls.of_cases(card.counts, card.voice)})

    def tails_picture(self) -> Picture | None:
        if (
            not self.evaluation
            or not self.card.words.tail_name
            or self.evaluation.levels[0] == self.evaluation.levels[-1]
        ):
            return None
        shares = {self._policy_name(value): value.worse_than for value in self.evaluation.policies[:MOST_CURVES]}
        arguments = {"levels": self.evaluation.levels, "shares": shares, "alpha": self.card.entry.settings.alpha}
        return Picture("tails", arguments | {"outcome": self.card.voice.axis})

    def tree(self) -> Table:
        rows = [
            [
                ", and ".join(map(self.card.voice.condition, leaf.conditions)) or "Everyone",
                "No recommendation" if leaf.option is None else self.card.voice.option(leaf.option),
                self.card.shown.count(leaf.records),
                self.card.shown.share(leaf.agreeing, leaf.records).replace(HIDDEN, ""),
            ]
            for leaf in (self.evaluation.tree if self.evaluation else ())
        ]
        return Table(["Patients", "Mostly get", "Records", "Policy agrees"], rows)

    def tree_agreement(self) -> str:
        assert self.evaluation
        return self.card.shown.portion(sum(leaf.agreeing for leaf in self.evaluation.tree), self.evaluation.records)

    def subgroups(self) -> Table:
        groups = self.evaluation.subgroups if self.evaluation else ()
        return self._breakdown("Group", {f"{self.card.voice.feature(own.feature)}: {own.label}": own for own in groups})

    def sites(self) -> Table:
        return self._breakdown("Site", {own.label: own for own in self.evaluation.sites} if self.evaluation else {})

    def left_out_sites(self) -> str:
        """How the limits hold at a site that had no part in them, in a sentence."""
        sites = [own for own in self.evaluation.sites if own.share_beyond is not None] if self.evaluation else []
        beyond, followed = sum(own.beyond for own in sites), sum(own.followed for own in sites)
        if not followed or self.card.shown.is_small(min(beyond, followed - beyond)):
            return ""
        overall = sum((own.share_beyond or 0) * own.followed for own in sites) / followed
        return f"Over these sites together, the share in the column “{self.card.words.beyond}” is {overall:.0%}."

    def _breakdown(self, heading: str, groups: dict[str, Subgroup]) -> Table:
        if not self.evaluation:
            return Table([], [])
        in_use = [k for k, count in enumerate(self.evaluation.recommended) if not self.card.shown.is_small(count)]
        rows = [
            [
                name,
                self.card.shown.count(group.records),
                *self._advice_in(group, in_use),
                self.card.shown.weighted_share(group.share_beyond, group.beyond, group.followed),
                self.card.words.change(group.tail_difference) if group.tail_difference else HIDDEN,
            ]
            for name, group in groups.items()
            if not self.card.shown.is_small(group.records // 2)
        ]
        advice = [f"Advised {self.card.options[k]}" for k in in_use]
        header = [heading, "Records", *advice, "No advice", self.card.words.beyond, "Difference (95% interval)"]
        return Table(header, rows).informative(labels=2)

    def worst_group(self) -> str:
        """Where the limits hold worst, in a sentence. Empty if no subgroup can be judged."""
        alpha, shown = self.card.entry.settings.alpha, self.card.shown
        if not self.evaluation or not (group := self.evaluation.worst_group(alpha)) or shown.is_small(group.beyond):
            return ""
        finding = "is more than chance explains" if self.evaluation.fails_for(group, alpha) else "could be chance"
        return (
            f"The strongest sign of limits that fail is for {self.card.voice.feature(group.feature)}: {group.label}. "
            f"There {shown.weighted_share(group.share_beyond, group.beyond, group.followed)} of patients did worse "
            f"than their limit, where {percent(alpha)} may. Among so many groups, that {finding}. A higher share "
            "below rests on fewer records."
        )

    def sensitivity(self) -> Table:
        if not self.evaluation:
            return Table([], [])
        rows = [
            [
                f"{row.gamma:g}",
                self.card.shown.share(row.answered, self.evaluation.records),
                "none" if row.median_limit is None else self.card.words.limit(row.median_limit),
            ]
            for row in self.evaluation.sensitivity
        ]
        return Table(["Γ", "Patients who still get a limit", "Median limit, for past patients"], rows)

    def _advice_in(self, group: Subgroup, options: list[int]) -> list[str]:
        *shares, rest = self.card.shown.shares([*group.recommended, group.records - sum(group.recommended)])
        return [*(shares[k] for k in options), rest if rest[0].isdigit() else ""]

    def _policy_name(self, value: PolicyValue) -> str:
        names = {
            "learned": "These recommendations",
            "past practice": "Past practice",
            "mean-optimal": "Best on average (linear)",
        }
        return names.get(value.policy) or f"Always {self.card.voice.option(str(value.option))}"


def other_result(value: OtherValue) -> str:
    if value.verdict == "loss" and value.role == "competing" and not value.is_caused:
        return "higher, as more patients may live to meet it" if value.is_caused is False else "higher"
    if value.margin is None:
        return _OTHER_VERDICTS[value.verdict]
    within = "a worsening past its margin is not ruled out" if value.may_pass_margin else "within its margin"
    return f"{_OTHER_VERDICTS[value.verdict].lower()}; {within}"
