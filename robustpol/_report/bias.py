"""The report's signs of a biased or a too small study: who got each option, negative controls, power and Γ."""

from dataclasses import dataclass

from robustpol._assessment import Characteristic
from robustpol._policy import interval, number, points
from robustpol._report.blocks import Table
from robustpol._report.cautions import LEAST_EQUIPOISE
from robustpol._report.disclosure import HIDDEN
from robustpol._report.model_card import ModelCard

MOST_OPTIONS = 6


@dataclass(frozen=True)
class Bias:
    card: ModelCard

    def baseline(self, is_weighted: bool) -> Table:
        baseline, shown = self.card.entry.assessment.diagnostics.baseline, self.card.shown
        common = [k for k, n in enumerate(baseline.records) if n and not shown.is_small(n // 2)] if baseline else []
        if not baseline or len(common) < 2:
            return Table([], [])
        common = sorted(sorted(common, key=lambda k: -baseline.records[k])[:MOST_OPTIONS])
        rows = [["Records", *(shown.count(baseline.records[k]) for k in common), ""]]
        for trait in baseline.traits:
            cells = [self._cell(trait, k, is_weighted) for k in common]
            values = [(trait.after if is_weighted else trait.before)[k] for k in common]
            is_plain = all(cell[0] in "−0123456789" for cell in cells)
            gap = f"{(max(values) - min(values)) / trait.spread:.1f}" if is_plain else ""
            name = self.card.voice.feature(trait.feature)
            rows.append([f"{name}, mean" if trait.level is None else f"{name}: {trait.level}", *cells, gap])
        return Table(["Feature", *(self.card.options[k] for k in common), "Largest difference (SD)"], rows)

    def equipoise(self) -> str:
        if (share := self.card.entry.assessment.diagnostics.equipoise_share) is None:
            return ""
        records = self.card.evaluation.records if self.card.evaluation else 0
        return (
            f"Past practice had no strong preference among the options for "
            f"{self.card.shown.share(round(share * records), records)} of the patients. They are in equipoise, and a "
            f"comparison is usually trusted from {LEAST_EQUIPOISE:.0%}."
        )

    def controls(self) -> Table:
        evaluation, names = self.card.evaluation, self.card.voice.names
        results = {own.outcome: own for own in (evaluation.controls if evaluation else ())}
        named = self.card.option_names
        rows = []
        for control in (own.name for own in self.card.entry.settings.other_outcomes if own.negative_control):
            if not (result := results.get(control)):
                rows.append([names.label(control), "", "", "too few values to tell"])
                continue
            effect = (
                points(result.difference) if result.is_rate else interval(result.difference, unit=names.unit(control))
            )
            finding = f"BIAS: a Γ of {_gamma(result.gamma)} would explain it" if result.shows_bias else "no bias shown"
            rows.append([names.label(control), named[result.option], effect, finding])
        return Table(["Negative control", "Option that stands out most", "Its apparent effect", "Result"], rows)

    def power(self) -> str:
        if not (power := self.card.evaluation and self.card.evaluation.power):
            return ""
        words = self.card.words
        measure = words.gain_in if power.measure == "tail" or not words.tail_name else "the average"
        more = ""
        if power.more_records:
            more = (
                f" If the estimate is right, about {number(power.more_records, digits=1)} more records would settle it."
            )
        gain = words.amount(power.smallest_gain)
        return f"These records would show a true gain of {gain} in {measure} 4 times in 5.{more}"

    def robustness(self) -> str:
        robustness = self.card.evaluation and self.card.evaluation.robustness
        strongest, sentences = self.card.entry.assessment.diagnostics.strongest_feature, []
        if robustness:
            sentences.append(
                f"The gain would no longer be shown at a Γ of {_gamma(robustness.gamma_unclear)}, and would vanish at "
                f"{_gamma(robustness.gamma_gone)}."
            )
        if strongest:
            sentences.append(
                f"For comparison, the feature that did most to sway past decisions is "
                f"{self.card.voice.feature(strongest.feature)}. Had it gone unrecorded, it would amount to a Γ of "
                f"{_gamma(strongest.gamma)}."
            )
        return " ".join(sentences)

    def _cell(self, trait: Characteristic, option: int, is_weighted: bool) -> str:
        shown, known = self.card.shown, trait.known[option]
        value = (trait.after if is_weighted else trait.before)[option]
        if trait.level is None:
            # The mean's digits go down to a hundredth of the spread or so.
            digits = len(str(round(30 * abs(value) / trait.spread)))
            return HIDDEN if shown.is_small(known) or not known else number(value, digits=max(digits, 2))
        part = round(trait.before[option] * known)
        return shown.weighted_share(value, part, known) if is_weighted else shown.share(part, known)


def _gamma(gamma: float | None) -> str:
    return "more than 50" if gamma is None else f"{gamma:.1f}"
