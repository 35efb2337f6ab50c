"""What a policy is estimated to do to an outcome. Each kind of outcome puts these into its own words."""

from statistics import NormalDist
from typing import Literal

from robustpol._core import Frozen

Direction = Literal["gain", "no evidence", "loss"]
Role = Literal["other", "worst", "risk", "competing", "worst label"]


# A 95% interval reaches so many standard errors to each side.
Z_95 = NormalDist().inv_cdf(0.975)

# An option is advised for many from this share of the records of the one that is advised most.
MANY_ADVISED = 0.2


class Difference(Frozen):
    """A difference, in the outcome's units, with its 95% interval."""

    estimate: float
    low: float
    high: float

    @property
    def half_width(self) -> float:
        return (self.high - self.low) / 2

    @property
    def is_nil(self) -> bool:
        """Whether the interval holds nothing but 0, as where two tails tie."""
        return self.low == self.high == 0

    def verdict(self, sign: float) -> Direction:
        """What the interval shows. Outcome × ``sign`` is cost."""
        least, most = sorted((sign * self.low, sign * self.high))
        return "gain" if most < 0 else "loss" if least > 0 else "no evidence"


class PolicyValue(Frozen):
    """A policy's estimated outcomes. ``worse_than`` is the share beyond each of the evaluation's ``levels``."""

    policy: Literal["learned", "past practice", "mean-optimal", "always"]
    option: str | None = None
    applied: int
    tail: float
    mean: float
    tail_difference: Difference
    mean_difference: Difference
    verdict: Direction
    worse_than: tuple[float, ...]


class OptionPair(Frozen):
    """An outcome under an ``option`` less that under another, among so many ``records``."""

    option: str
    versus: str
    records: int
    difference: Difference

    def reversed(self) -> "OptionPair":
        own = self.difference
        change = Difference(estimate=-own.estimate, low=-own.high, high=-own.low)
        return OptionPair(option=self.versus, versus=self.option, records=self.records, difference=change)


class GroupHarm(Frozen):
    """A subgroup in which an advised option is shown to worsen an outcome past its margin."""

    feature: str
    label: str
    pair: OptionPair


class OtherValue(Frozen):
    """The mean of another outcome under past practice and under the learned policy. For an event it is a rate.

    The ``role`` "worst" is the share with the worst outcome, and "risk" the share with a time's own event by its
    horizon. All but that one must not get worse. A listed time has its ``horizon``, and any listed outcome is also
    compared in ``pairs`` of options, among those advised the first. A "competing" event's rate also rises where more
    patients live to meet it, so it counts as harm only if it ``is_caused``. That is None for one of several, which are
    tested together. The "worst label" is the share at the end of an ordered scale, which a shift along it can hide.
    """

    outcome: str
    role: Role
    is_rate: bool
    lower_is_better: bool
    records: int
    past: float
    learned: float
    difference: Difference
    verdict: Direction
    horizon: float | None = None
    margin: float | None = None
    pairs: tuple[OptionPair, ...] = ()
    is_caused: bool | None = None
    group_harm: GroupHarm | None = None

    @property
    def sign(self) -> float:
        return 1.0 if self.lower_is_better else -1.0

    @property
    def has_a_gate(self) -> bool:
        return self.role in ("other", "worst") or self.is_caused is not None

    @property
    def widening(self) -> float:
        """The factor on a pair's interval that allows for the number of pairs, by Bonferroni's bound."""
        return NormalDist().inv_cdf(0.025 / len(self.pairs)) / NormalDist().inv_cdf(0.025)

    def least_harm(self, pair: OptionPair) -> float:
        return self.sign * pair.difference.estimate - self.widening * pair.difference.half_width

    @property
    def worst_pair(self) -> OptionPair | None:
        return max(self.pairs, key=self.least_harm, default=None)

    @property
    def harmful_pairs(self) -> list[OptionPair]:
        """The pairs whose option is shown to be worse, and not shown to be within the margin, the clearest first."""
        shown = [
            pair
            for pair in self.pairs
            if self.least_harm(pair) > 0
            and self.sign * pair.difference.estimate + pair.difference.half_width > (self.margin or 0)
        ]
        return sorted(shown, key=self.least_harm, reverse=True)

    @property
    def may_pass_margin(self) -> bool:
        """Whether a worsening past the margin is not ruled out: overall, or under an option that many are advised."""
        most = max((pair.records for pair in self.pairs), default=0)
        changes = [self.difference, *(pair.difference for pair in self.pairs if pair.records >= MANY_ADVISED * most)]
        ends = [self.sign * end for change in changes for end in (change.low, change.high)]
        return self.margin is not None and max(ends) > self.margin
