"""An outcome on an ordered scale of labels. It is a number, the steps below the best, that is worded in its labels."""

import math
from typing import TYPE_CHECKING

from robustpol._policy.kinds.blanks import LABEL
from robustpol._policy.kinds.figures import interval, number
from robustpol._policy.kinds.number import Number
from robustpol._policy.kinds.wording import Wording

if TYPE_CHECKING:
    from robustpol._policy.scoring.values import Difference, PolicyValue


def label_at(order: tuple[str, ...], steps: float) -> str:
    """The worst label that lies within so many steps of the best."""
    return order[min(max(math.floor(steps + 1e-6), 0), len(order) - 1)]


class OrdinalWording(Wording):
    mean_name = "Average step"
    gain_in = "the outcomes along the scale"

    @property
    def _order(self) -> tuple[str, ...]:
        assert self.settings.outcome_order
        return self.settings.outcome_order

    @property
    def good_side(self) -> str:
        return "no worse than"

    @property
    def direction(self) -> str:
        return f"The scale of {self.outcome} runs from “{self._order[0]}”, the best, to “{self._order[-1]}”."

    @property
    def estimand(self) -> str:
        return "the average step on the scale"

    def claims(self) -> dict[str, str]:
        claims = super().claims()
        if self.settings.has_worst:
            return claims
        lowest = (
            f"the limit for this patient is {self.limit(len(self._order))}, the worst on the scale, so it rules "
            "nothing out; the advice is the option under which such patients do better along the scale"
        )
        return {f"outcome_limit >= {len(self._order) - 1}": lowest} | claims

    @property
    def own_limit(self) -> str:
        return f"“{LABEL}”"

    def amount(self, size: float) -> str:
        return f"{number(size, digits=2)} steps"

    def limit(self, limit: float) -> str:
        return f"“{label_at(self._order, limit)}”"

    def levels(self, policy: "PolicyValue", learned: "PolicyValue") -> tuple[str, str]:
        tail, mean = super().levels(policy, learned)
        return tail if policy.tail == self.worst else self.limit(policy.tail), mean

    def change(self, difference: "Difference", in_words: bool = False) -> str:
        return interval(difference, in_words, "steps")

    def comparison(self, past: "PolicyValue", learned: "PolicyValue") -> str:
        (old_tail, before), (new_tail, after) = (self.levels(own, learned) for own in (past, learned))
        return (
            f"In past practice, {self.held} of patients did no worse than {old_tail}. Under the "
            f"recommendations the estimate is {new_tail}. On average patients would go from {before} "
            f"to {after} steps below {self.limit(0)}, a difference of {self.change(learned.mean_difference, True)}."
        )


class Ordinal(Number):
    counts_a_shift = True
    wording = OrdinalWording
