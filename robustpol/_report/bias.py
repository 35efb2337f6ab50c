"""The report's signs of a biased or a too small study: who got each option, negative controls, power and Γ."""

import math
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist

from robustpol._assessment import Characteristic
from robustpol._policy import interval, number, points
from robustpol._report.blocks import Picture, Table
from robustpol._report.cautions import LEAST_EQUIPOISE, MOST_IMBALANCE
from robustpol._report.disclosure import HIDDEN
from robustpol._report.model_card import ModelCard

MOST_OPTIONS = 6

# A few heavy records can make any difference look like chance, so none above this many SD is put down to it.
MOST_BY_CHANCE = 1 / 3


@dataclass(frozen=True)
class Bias:
    card: ModelCard

    def baseline(self) -> Table:
        """Each option's patients as they were, and their largest difference before and after weighting."""
        rows = []
        for trait in self._traits:
            cells = [self._cell(trait, k) for k in self._common]
            gaps = [f"{self._gap(trait, own):.2f}" for own in (trait.before, trait.after)]
            if any(map(_is_a_figure, cells)):
                rows.append([self._name(trait), *cells, *(gaps if self._is_shown(trait) else ["", ""])])
        options = [self.card.options[k] for k in self._common]
        table = Table(["Feature", *options, "Largest difference (SD)", "After weighting (SD)"], rows)
        return table.informative()

    @property
    def is_unlike(self) -> bool:
        """Whether the options' patients stay so unlike that option against option cannot be relied on."""
        gap = max((self._gap(own, own.after) for own in self._traits), default=0)
        is_rare = (self.card.entry.assessment.diagnostics.equipoise_share or 0) < LEAST_EQUIPOISE
        return not self.card.is_randomised and gap > (MOST_IMBALANCE if is_rare else MOST_BY_CHANCE)

    def balance(self) -> str:
        """What the baseline table comes to."""
        baseline, traits = self.card.entry.assessment.diagnostics.baseline, list(filter(self._is_shown, self._traits))
        if not baseline or not traits:
            return ""
        worst = max(traits, key=lambda own: self._gap(own, own.after))
        gap = round(self._gap(worst, worst.after), 2)
        found = f"The largest difference that weighting leaves is {gap:.2f} SD, in {self._name(worst)}."
        if self.is_unlike:
            return f"{found} So weighting has not made the options' patients alike."
        if gap <= MOST_IMBALANCE:
            return f"{found} So the options can be compared."
        sizes = sorted((baseline.effective_records or baseline.records)[k] for k in self._common)
        # The largest of so many differences passes this many standard errors in one history in 20.
        tried = len(traits) * math.comb(len(self._common), 2)
        if gap <= -NormalDist().inv_cdf(0.025 / tried) * math.sqrt(1 / sizes[0] + 1 / sizes[1]):
            return f"{found} Chance explains that much among so few records, and the intervals allow for it."
        return f"{found} That is more than chance explains, so option against option also leans on the outcome model."

    def overlap_picture(self) -> Picture | None:
        card = self.card
        options = {
            name: [self._histogram(counts) for counts in histograms]
            for name, option, histograms in zip(
                card.options, card.checks["options"], card.entry.assessment.diagnostics.overlap, strict=False
            )
            if not option["excluded_because"] and not card.shown.is_small(min(map(sum, histograms)))
        }
        options = {name: own for name, own in list(options.items())[:MOST_OPTIONS] if all(shares for _, shares in own)}
        return Picture("overlap", {"options": options}) if options and not card.is_randomised else None

    def equipoise(self) -> str:
        if (share := self.card.entry.assessment.diagnostics.equipoise_share) is None:
            return ""
        records = self.card.records_used
        if (found := self.card.shown.share(round(share * records), records)) == HIDDEN:
            return ""
        return (
            f"Past practice had no strong preference among the options for {found} of the patients. They are in "
            f"equipoise, and a comparison is usually trusted from {LEAST_EQUIPOISE:.0%}."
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

    @property
    def detected_in(self) -> str:
        """What the smallest detectable gain is a gain in."""
        power, words = self.card.evaluation and self.card.evaluation.power, self.card.words
        return "the average" if power and power.measure == "mean" and words.tail_name else words.gain_in

    def power(self) -> str:
        if not (power := self.card.evaluation and self.card.evaluation.power):
            return ""
        gain = self.card.words.amount(power.smallest_gain)
        return f"These records would show a true gain of {gain} in {self.detected_in} 4 times in 5."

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

    @cached_property
    def _common(self) -> list[int]:
        """The options with the records for a column."""
        baseline = self.card.entry.assessment.diagnostics.baseline
        records = baseline.records if baseline else ()
        common = [k for k, count in enumerate(records) if count and not self.card.shown.is_small(count // 2)]
        return sorted(sorted(common, key=lambda k: -records[k])[:MOST_OPTIONS])

    @property
    def _traits(self) -> tuple[Characteristic, ...]:
        baseline = self.card.entry.assessment.diagnostics.baseline
        return baseline.traits if baseline and len(self._common) > 1 else ()

    def _name(self, trait: Characteristic) -> str:
        name = self.card.voice.feature(trait.feature)
        return f"mean {name}" if trait.level is None else f"{name}: {trait.level}"

    def _gap(self, trait: Characteristic, means: tuple[float, ...]) -> float:
        return (max(means[k] for k in self._common) - min(means[k] for k in self._common)) / trait.spread

    def _is_shown(self, trait: Characteristic) -> bool:
        """A difference would give a hidden share away."""
        return all(_is_a_figure(self._cell(trait, k)) for k in self._common)

    def _cell(self, trait: Characteristic, option: int) -> str:
        shown, known, value = self.card.shown, trait.known[option], trait.before[option]
        if trait.level is not None:
            return shown.share(round(value * known), known)
        # The mean's digits go down to a hundredth of the spread or so.
        digits = len(str(round(30 * abs(value) / trait.spread)))
        return HIDDEN if shown.is_small(known) or not known else number(value, digits=max(digits, 2))

    def _histogram(self, counts: tuple[int, ...]) -> tuple[list[float], list[float]]:
        """The edges and the shares of bins that are merged until none is small. None reaches past the records."""
        filled = [k for k, count in enumerate(counts) if count] or [0]
        first, own = filled[0], counts[filled[0] : filled[-1] + 1]
        runs = self.card.shown.merged(own) if sum(own) else []
        sizes = [self.card.shown.rounded(sum(own[run])) for run in runs]
        edges = [first, *(first + run.stop for run in runs)]
        return [edge / len(counts) for edge in edges], [round(size / sum(sizes), 4) for size in sizes]


def _is_a_figure(cell: str) -> bool:
    return cell[0] in "−0123456789"


def _gamma(gamma: float | None) -> str:
    return "more than 50" if gamma is None else f"{gamma:.1f}"
