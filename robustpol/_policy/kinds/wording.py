"""How an outcome and its limits are put into words. These are the words for a number, which other kinds change."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

from robustpol._policy.kinds.blanks import LIMIT
from robustpol._policy.kinds.figures import as_sure_as, interval, number, percent, told_apart

if TYPE_CHECKING:
    from robustpol._core import PolicySettings
    from robustpol._policy.scoring.values import Difference, PolicyValue

WORST_OUTCOME = "the worst outcome"


@dataclass(frozen=True)
class Wording:
    """The words for the ``outcome`` of this name. In an evaluation, the value ``worst`` stands for the worst one.

    An outcome that ``is_signed`` has values below 0, as a change does.
    """

    settings: "PolicySettings"
    outcome: str
    worst: float | None = None
    measured_in: str = ""
    is_signed: bool = False

    beyond: ClassVar[str] = "Beyond the limit"
    were_beyond: ClassVar[str] = "beyond their limit"
    did_badly: ClassVar[str] = "did worse than their limit"
    mean_name: ClassVar[str] = "Average"
    gain_in: ClassVar[str] = "the worst outcomes"
    loss_name: ClassVar[str] = "pinball loss"
    # In a figure, a difference is multiplied by this.
    scale: ClassVar[float] = 1

    @property
    def held(self) -> str:
        return percent(1 - self.settings.alpha)

    @property
    def good_side(self) -> str:
        return "at or below" if self.settings.lower_is_better else "at or above"

    @property
    def better(self) -> str:
        return "lower" if self.settings.lower_is_better else "higher"

    @property
    def direction(self) -> str:
        example = ": −10 beats −5" if self.settings.lower_is_better else ": −5 beats −10"
        return f"The {self.better} the value of {self.outcome}, the better{example * self.is_signed}."

    @property
    def aim(self) -> str:
        return (
            "Each patient is advised the option whose poor outcomes are least bad, which may not be the best one on "
            "average."
        )

    @property
    def tail_name(self) -> str | None:
        return f"{self.held} of patients {self.good_side}"

    @property
    def subgroup_change(self) -> str:
        return f"the cut-off for the worst {percent(self.settings.alpha)}"

    @property
    def terms(self) -> dict[str, str]:
        """The words that a newcomer needs to have explained, each in a sentence."""
        return {
            "cut-off": f"Only {percent(self.settings.alpha)} of patients do worse than the cut-off.",
            "limit": f"Each recommendation has a limit, and {self.held} of patients should do no worse than theirs.",
        }

    @property
    def estimand(self) -> str:
        """What is compared between the options."""
        return f"the average of {self.outcome}"

    @property
    def allowed(self) -> str:
        """What monitoring expects."""
        return f"The share beyond the limit should be about {percent(self.settings.alpha)} or less."

    @property
    def expected_share(self) -> float | None:
        """The share of outcomes beyond the limit, if that is the same for all patients."""
        return self.settings.alpha

    def promise(self) -> list[str]:
        settings = self.settings
        claim = f"at least {self.held} should have {self.outcome} {self.good_side} their limit."
        paragraphs = [
            f"Each recommendation comes with a limit. Of the patients given that recommendation and treated "
            f"accordingly, {claim}"
        ]
        if settings.method == "paper":
            paragraphs = [
                f"Each option comes with a limit. If all patients were given that option, {claim} With this method, "
                "that need not hold among just the patients who are advised the option."
            ]
        if settings.has_worst:
            paragraphs.append(
                f"The worst outcome is beyond every limit. Where more than {percent(settings.alpha)} of like patients "
                "may end so, there is no limit, and the advice is the option under which fewer do."
            )
        return [
            *paragraphs,
            f"It is no promise to any one patient. Up to {percent(settings.alpha)} may do worse, and the limit does "
            "not say by how much.",
        ]

    def certainty(self, effective_records: float) -> str:
        """How far this very model may be off, if its thinnest limit rests on so many records."""
        alpha, confidence = self.settings.alpha, self.settings.confidence
        if confidence:
            return f"The limits of this very model keep that promise with {percent(confidence)} confidence."
        most = min(alpha + 1.645 * math.sqrt(alpha * (1 - alpha) / max(effective_records, 1)), 1)
        return (
            f"That promise is an average over the histories that the hospital might have had. This model may be off: "
            f"by the luck of its records, up to about {math.ceil(100 * most)}% may pass their limit (95% confidence). "
            "The study's setting “confidence” makes the promise hold for the very model that is live."
        )

    def claims(self) -> dict[str, str]:
        """What is said of one recommendation, with blanks for its figures, by the first SQL condition that it meets."""
        settings = self.settings
        sure = f", with {percent(settings.confidence)} confidence" if settings.confidence else ""
        has_worst = settings.has_worst or (settings.competing_values and settings.lower_is_better)
        spared = "escape the worst outcome and " if has_worst else ""
        claim = (
            f"of patients given this recommendation, at least {self.held} are expected to {spared}have {self.outcome} "
            f"{self.good_side} their own limit if it is followed{sure}; this patient's limit is "
            f"{self.own_limit}, which is no promise for the individual"
        )
        if settings.method == "paper":
            claim += (
                ", and the method 'paper' assures that share only over all patients, "
                "not among those advised this option"
            )
        unlimited = (
            f"more than {percent(settings.alpha)} of patients like this one may end in the worst outcome, so no "
            f"limit on {self.outcome} can be given; the advice leans to the option under which fewer do"
        )
        return {"outcome_limit IS NULL": unlimited, "true": claim}

    @property
    def own_limit(self) -> str:
        return self.with_unit(LIMIT)

    def with_unit(self, figure: str) -> str:
        return f"{figure} {self.measured_in}".rstrip()

    def amount(self, size: float) -> str:
        """The rough size of a difference."""
        return self.with_unit(number(size, digits=2))

    def limit(self, limit: float) -> str:
        """A limit for a table: to three digits, and never tighter than the limit itself."""
        sign, step = self.settings.sign, 10.0 ** (math.floor(math.log10(abs(limit) or 1)) - 2)
        return number(sign * math.ceil(sign * limit / step - 1e-5) * step)

    def levels(self, policy: "PolicyValue", learned: "PolicyValue") -> tuple[str, str]:
        """A policy's tail and mean, to the digits that the ``learned`` one's differences are sure of."""
        tail = WORST_OUTCOME if policy.tail == self.worst else as_sure_as(policy.tail, learned.tail_difference)
        return tail, as_sure_as(policy.mean, learned.mean_difference)

    def change(self, difference: "Difference", in_words: bool = False) -> str:
        return interval(difference, in_words, self.measured_in)

    def comparison(self, past: "PolicyValue", learned: "PolicyValue") -> str:
        counted = f" It counts the worst outcome as {number(self.worst)}." if self.worst is not None else ""
        (old_tail, before), (new_tail, after) = (self.levels(own, learned) for own in (past, learned))
        tails = [own if own == WORST_OUTCOME else self.with_unit(own) for own in (old_tail, new_tail)]
        moved = f"the estimate is {tails[1]}, a difference of {self.change(learned.tail_difference, True)}"
        return (
            f"In past practice, {self.held} of patients had {self.outcome} {self.good_side} {tails[0]}. "
            f"Under the recommendations {'that would stay so' if learned.tail_difference.is_nil else moved}. "
            f"The {self.mean_name.lower()} would go from {before} to {after}, a "
            f"difference of {self.change(learned.mean_difference, True)}.{counted}"
        )

    def harm(self, past: "PolicyValue", policy: "PolicyValue", in_tail: bool, in_mean: bool) -> str:
        """The harm gate's finding, which reaches logs and so names no column."""
        where = "on average, with no gain shown in the worst outcomes"
        if in_tail:
            where = "in the worst outcomes" + (" and on average" if in_mean else "")
        return (
            f"the policy does worse than past practice {where} ({self.better} is better). "
            f"The value that {self.held} of patients stay {self.good_side} "
            f"{self._moved(past.tail, policy.tail, policy.tail_difference)} "
            f"The average {self._moved(past.mean, policy.mean, policy.mean_difference)}"
        )

    def _moved(self, before: float, after: float, difference: "Difference") -> str:
        then, now = told_apart(before, after)
        return f"is {then} in past practice and {now} under the policy, a difference of {interval(difference, True)}."
