"""A backtest's results as people read them: a table, a figure, and what they come to."""

from dataclasses import dataclass

from robustpol._core import counted
from robustpol._pipeline.backtest.judging import Share
from robustpol._pipeline.backtest.replay import Period, overall
from robustpol._policy import Difference, Wording
from robustpol._report import HIDDEN, Disclosure, Picture, Table

Point = tuple[float, float, float]


@dataclass(frozen=True)
class BacktestSummary:
    periods: list[Period]
    words: Wording
    shown: Disclosure

    def findings(self) -> list[str]:
        words, whole = self.words, overall(self.periods).judgement
        failed = [period for period in self.periods if _is_beyond_allowed(period)]
        if whole.beyond is None or whole.tail is None:
            held = "No period has outcomes of advised patients, so nothing is known of the limits."
        elif failed:
            days = " and ".join(_span(period) for period in failed)
            held = f"The limits did NOT hold in {days}: more patients were beyond them than they allow."
        elif _is_beyond_allowed(overall(self.periods)):
            held = "Over all periods together the limits did NOT hold: more patients were beyond them than they allow."
        else:
            held = "No period shows the limits to have failed."
        findings = [held]
        if whole.tail:
            findings.append(
                {
                    "gain": f"Following the advice would have improved {words.gain_in}:",
                    "no evidence": f"There is no evidence of a gain in {words.gain_in}:",
                    "loss": f"Following the advice would have WORSENED {words.gain_in}:",
                }[whole.tail.verdict(words.settings.sign)]
                + f" the change is {words.change(whole.tail, in_words=True)}."
            )
        answers = [self._help(period) for period in self.periods]
        helped, harmed = sum(own in ("yes", "on average") for own in answers), sum("WORSE" in own for own in answers)
        findings.append(
            f"Of {counted(len(answers), 'period')}, the advice is shown to help in {helped}, and to harm in {harmed}."
        )
        if lacking := sum(period.problem is not None for period in self.periods):
            findings.append(f"No model could be trained for {counted(lacking, 'period')}.")
        return findings

    def table(self) -> Table:
        words = self.words
        rows: list[list[str]] = []
        for period in (*self.periods, overall(self.periods)):
            judged, is_all = period.judgement, len(rows) == len(self.periods)
            changes = [judged.tail, judged.mean] if words.tail_name else [judged.mean]
            rows.append(
                [
                    "All periods" if is_all else _span(period),
                    self._help(period),
                    self.shown.count(period.records),
                    "" if is_all else self._training(period),
                    self._share(period.answered),
                    self._share(judged.beyond),
                    "" if judged.allowed is None else f"{judged.allowed:.0%}",
                    *("" if change is None else words.change(change) for change in changes),
                    self._share(period.changed),
                ]
            )
        of_tail = [f"Change in {words.subgroup_change}"] if words.tail_name else []
        header = [
            "Period",
            "Did the advice help?",
            "Patients",
            "Trained on",
            "Answered",
            words.beyond,
            "Allowed",
            *of_tail,
        ]
        return Table([*header, f"Change in the {words.mean_name.lower()}", "Advice changed"], rows).informative()

    def pictures(self) -> dict[str, Picture]:
        words, judged = self.words, [period.judgement for period in self.periods]
        change = f"Change in {words.subgroup_change} ({words.better} is better)"
        series: dict[str, tuple[list[Point | None], list[float | None]]] = {
            change: ([_scaled(own.tail, words.scale) if own.tail else None for own in judged], [0] * len(judged)),
            f"{words.beyond}, and what is allowed": (
                [self._point(own.beyond) for own in judged],
                [own.allowed for own in judged],
            ),
            "Answered": ([self._point(period.answered) for period in self.periods], [None] * len(judged)),
            "Advice changed": ([self._point(period.changed) for period in self.periods], [None] * len(judged)),
        }
        labels = [str(period.first) for period in self.periods]
        return {
            name: Picture(
                "series",
                {"labels": labels, "intervals": points, "name": name, "marks": marks, "is_share": name != change},
            )
            for name, (points, marks) in series.items()
            if any(points)
        }

    def _help(self, period: Period) -> str:
        """What a period shows, by the tail and else by the mean."""
        if not (tail := period.judgement.tail) or not (mean := period.judgement.mean):
            return "cannot be judged"
        in_tail, in_mean = (own.verdict(self.words.settings.sign) for own in (tail, mean))
        if in_tail == "no evidence":
            return {"gain": "on average", "no evidence": "not shown", "loss": "no, WORSE on average"}[in_mean]
        return "yes" if in_tail == "gain" else "no, WORSE"

    def _training(self, period: Period) -> str:
        if period.trained_on is None:
            return "no model"
        if period.window and period.window.chosen_by != "no change":
            return f"{self.shown.count(period.window.records)} since {period.window.since}"
        return self.shown.count(period.trained_on)

    def _share(self, share: Share | None) -> str:
        if share is None:
            return ""
        if self._is_hidden(share):
            return self.shown.share(share.part, share.whole) if share.estimate == share.part / share.whole else HIDDEN
        low, high = share.interval
        return f"{share.estimate:.0%} ({low:.0%} to {high:.0%})"

    def _point(self, share: Share | None) -> Point | None:
        """A share with a small count on one side is drawn as the range that the table gives."""
        if share is None or self.shown.is_small(share.whole // 2):
            return None
        if not self._is_hidden(share):
            return round(share.interval[0], 2), round(share.estimate, 2), round(share.interval[1], 2)
        if share.estimate != share.part / share.whole:
            return None
        bound = self.shown.smallest_shown / self.shown.rounded(share.whole)
        return (0, bound / 2, bound) if self.shown.is_small(share.part) else (1 - bound, 1 - bound / 2, 1)

    def _is_hidden(self, share: Share) -> bool:
        return self.shown.is_small(min(share.part, share.whole - share.part))


def _is_beyond_allowed(period: Period) -> bool:
    beyond, allowed = period.judgement.beyond, period.judgement.allowed
    return beyond is not None and allowed is not None and beyond.interval[0] > allowed


def _span(period: Period) -> str:
    return str(period.first) if period.first == period.last else f"{period.first} to {period.last}"


def _scaled(change: Difference, scale: float) -> Point:
    return scale * change.low, scale * change.estimate, scale * change.high
