"""The report's account of option against option, and of whether tailoring adds to the best of them."""

import math
from dataclasses import dataclass

from robustpol._policy import Difference, OptionPair, number
from robustpol._report.blocks import Picture, Table
from robustpol._report.model_card import ModelCard

# The first page has so many pairs, and a figure so many curves.
FRONT_PAIRS, MOST_CURVES = 3, 7


@dataclass(frozen=True)
class Comparisons:
    card: ModelCard

    def pairs(self) -> list[OptionPair]:
        """Each pair once, with the better option first. Those with the usual care, or else the best option, lead."""
        settings, pairs = self.card.entry.settings, self.card.comparisons
        ahead = [own for own in pairs if (settings.sign * own.difference.estimate, own.option) < (0, own.versus)]
        wins = {own.option: sum(other.option == own.option for other in ahead) for own in pairs}
        return sorted(
            ahead, key=lambda own: (settings.usual not in (own.option, own.versus), -wins[own.option], wins[own.versus])
        )

    def rows(self, is_front: bool) -> list[list[str]]:
        """The first page's pairs, or the others."""
        card, named, rows = self.card, self.card.option_names, []
        for pair in self.pairs()[:FRONT_PAIRS] if is_front else self.pairs()[FRONT_PAIRS:]:
            among = card.shown.share(pair.records, card.records_used)
            some = f", in {among} of patients" if among[0].isdigit() and pair.records < 0.95 * card.records_used else ""
            needed = _needed_to_treat(pair.difference) if card.entry.settings.traits.is_flag else ""
            options = f"{named[pair.option]} against {named[pair.versus]}{some}"
            rows.append([options, card.words.change(pair.difference), needed])
        return rows

    def table(self, is_front: bool) -> Table:
        header = [
            "Options",
            "Mean difference" if self.card.words.tail_name else "Rate difference",
            "Number needed to treat",
        ]
        return Table(header, self.rows(is_front)).informative()

    def gaps(self) -> str:
        """Why some pair or the curves are missing, if they are."""
        checks = self.card.checks
        if "comparisons" not in checks:
            return ""
        options = sum(not own["excluded_because"] for own in checks["options"])
        pairs = ["some pairs of options"] * (len(self.card.comparisons) < options * (options - 1))
        missing = pairs + ["the adjusted curves"] * bool(self.card.entry.settings.horizon and not self.curves())
        return f"Too few records are comparable to give {' or '.join(missing)}." * bool(missing)

    def tailoring(self) -> str:
        if not self.card.evaluation or not (test := self.card.evaluation.tailoring):
            return ""
        best, words = f"the best single option, {self.card.option_names[test.option]}", self.card.words
        if test.p_value is None or test.mean_difference is None:
            return f"Tailoring adds nothing here: the advice hardly differs from {best}."
        p_value = "p < 0.001" if test.p_value < 0.001 else f"p = {number(test.p_value, digits=2)}"
        change = words.change(test.mean_difference, in_words=True)
        return (
            f"Tailoring {'adds' if test.is_shown else 'is not shown to add'} to {best} (rank-weighted test, "
            f"{p_value}). Against that, the advice changes the {words.mean_name.lower()} by {change}."
        )

    def curves(self) -> Picture | None:
        card, horizon = self.card, self.card.entry.settings.horizon
        compared = {pair.option for pair in card.comparisons}
        curves = [(option, own) for option, own in card.checks.get("curves", {}).items() if option in compared]
        if not curves or not horizon:
            return None
        shares = {card.option_names[option]: [1, *own] for option, own in curves[:MOST_CURVES]}
        stretches = len(curves[0][1])
        times = [0, *(horizon * (number + 0.5) / stretches for number in range(stretches))]
        return Picture("curves", {"times": times, "shares": shares, "outcome": card.voice.axis})


def _needed_to_treat(change: Difference) -> str:
    """Rounded up, as is the custom. An interval that holds no effect has no upper end."""
    if change.verdict(1) == "no evidence":
        return "no difference shown"
    needed, *ends = (math.ceil(1 / abs(own) - 1e-9) for own in (change.estimate, change.low, change.high))
    return f"{needed:,} ({min(ends):,} to {max(ends):,})"
