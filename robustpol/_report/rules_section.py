"""The report's account of the hospital's rules: whom each affects, and what it costs."""

from dataclasses import dataclass

from robustpol._assessment import RuleEffect
from robustpol._policy import percent
from robustpol._report.blocks import Table
from robustpol._report.disclosure import HIDDEN
from robustpol._report.model_card import ModelCard


@dataclass(frozen=True)
class Rules:
    card: ModelCard

    def stated(self) -> list[str]:
        layout, caps = self.card.layout, self.card.entry.settings.max_share
        rules = [f"The study is only about patients for whom {layout.include_when}."] if layout.include_when else []
        rules += [
            f"{self._name(ban.option)} is never advised where {ban.when}, or where a missing value leaves that open."
            for ban in layout.bans
        ]
        settings = self.card.entry.settings
        if settings.usual is not None:
            rules.append(
                f"{self._name(settings.usual)} is the usual care, and is advised unless another is clearly better."
            )
        if settings.min_gain:
            rules.append(f"A lead of under {self.card.words.amount(settings.min_gain)} is not worth a change.")
        return rules + [
            f"{self._name(option)} is advised for at most about {percent(share)} of the patients: those who gain most."
            for option, share in caps.items()
        ]

    def effects(self) -> Table:
        evaluation, shown, words = self.card.entry.assessment.evaluation, self.card.shown, self.card.words
        if not evaluation:
            return Table([], [])
        rows = []
        for effect in (own for own in evaluation.rules if own.changed):
            changes = [effect.tail_difference, effect.mean_difference] if words.tail_name else [effect.mean_difference]
            rows.append(
                [
                    f"{'Rule' if effect.rule == 'never' else 'Cap'} on {self._name(effect.option)}",
                    shown.share(effect.changed, evaluation.records),
                    shown.share(effect.advised, evaluation.records),
                    shown.share(effect.advised_without, evaluation.records),
                    *(words.change(change) for change in changes),
                ]
            )
        of_tail = [f"Its effect on {words.subgroup_change}"] if words.tail_name else []
        header = ["Rule", "Advice that it changes", "Advised that option", "Without the rule", *of_tail]
        return Table([*header, f"Its effect on the {words.mean_name.lower()}"], rows).informative()

    def whom(self) -> list[str]:
        evaluation = self.card.entry.assessment.evaluation
        sentences = [self._whom(effect, evaluation.records) for effect in evaluation.rules] if evaluation else []
        if evaluation and evaluation.no_option:
            share = self.card.shown.portion(evaluation.no_option, evaluation.records)
            sentences.append(f"Together the rules leave {share} of the patients no option.")
        return list(filter(None, sentences))

    def capacity(self) -> Table:
        shown, query = (
            self.card.shown,
            "SELECT option, max_share, cases, cases_advised, is_over FROM capacity ORDER BY 1",
        )
        rows = [
            [self._name(option), percent(cap), shown.count(cases), shown.share(advised, cases), "OVER" * is_over]
            for option, cap, cases, advised, is_over in self.card.connection.execute(query).fetchall()
        ]
        return Table(["Option", "Cap", "New patients in 30 days", "Advised it", "Remark"], rows).informative()

    def _whom(self, effect: RuleEffect, records: int) -> str:
        shown, name, sentences = self.card.shown, self._name(effect.option), []
        kind = "rule" if effect.rule == "never" else "cap"
        covered, got = shown.share(effect.applies, records), shown.share(effect.taken, effect.applies)
        if effect.rule == "never" and covered != HIDDEN:
            sentences.append(f"The rule on {name} covers {covered} of the patients.")
            sentences += [] if got == HIDDEN else [f"In past practice {got} of them got it."]
        if not effect.changed:
            sentences.append(f"The {kind} on {name} changes no advice.")
        groups = [
            f"{self.card.voice.feature(group.feature)}: {group.label} ({shown.share(group.changed, group.records)})"
            for group in effect.most_affected
            if shown.share(group.changed, group.records)[0].isdigit()
        ]
        if groups:
            subject = "It" if sentences else f"The {kind} on {name}"
            sentences.append(f"{subject} changes the advice most often for {'; '.join(groups)}.")
        return " ".join(sentences)

    def _name(self, option: str) -> str:
        return self.card.voice.option(option)
