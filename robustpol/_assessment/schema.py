"""The stored form of a model's diagnostics, gate results and evaluation."""

from math import sqrt
from statistics import NormalDist
from typing import Literal

from robustpol._assessment.risks import RiskAccuracy
from robustpol._assessment.rollout.schema import PilotPlan
from robustpol._core import Frozen
from robustpol._policy import Difference, OtherValue, PolicyValue

# An evaluation uses at most so many records.
SAMPLE_RECORDS = 20_000

# A subgroup's limits are judged from this many effective records, and may be exceeded this many times alpha.
GROUP_RECORDS, GROUP_TOLERANCE = 30, 1.15


class Reference(Frozen):
    """A feature's bins in the history, which new cases are compared with."""

    feature: str
    edges: tuple[float, ...]
    records: tuple[int, ...]


class Gate(Frozen):
    """The result of one check that a candidate must pass to go live.

    ``remedy`` says what to change, in words that hold no label or value from the data. A gate with no ``threshold``
    finds a fault in the model itself, and cannot be overruled. ``finding`` gives the result in words, where a value and
    a threshold would not do. A gate on harm or bias has the ``estimate`` behind it, which is above 0 on the bad side.
    ``to_refute`` is an earlier model's estimate that this one failed to refute.
    """

    gate: str
    value: float | None
    threshold: float | None
    is_passed: bool
    remedy: str
    finding: str = ""
    estimate: float | None = None
    standard_error: float | None = None
    to_refute: float | None = None

    @property
    def title(self) -> str:
        return self.gate[0].upper() + self.gate[1:]


class Balance(Frozen):
    """A feature's standardised difference between those who took an option and those they stand for.

    ``before`` and ``after`` average over the options, by their patients. ``beyond_chance`` is the worst option's.
    """

    feature: str
    before: float
    after: float
    beyond_chance: float


class FeatureStrength(Frozen):
    """A feature's strength: the ``gamma`` that covers what it does to the odds of an option for 9 patients in 10."""

    feature: str
    gamma: float


class Characteristic(Frozen):
    """A row of the baseline table: by option, a mean or the share with a ``level``. ``after`` is weighted."""

    feature: str
    level: str | None
    known: tuple[int, ...]
    before: tuple[float, ...]
    after: tuple[float, ...]
    spread: float


class Baseline(Frozen):
    """The table of baseline characteristics. By option, it counts its ``records``, and their weighted worth."""

    records: tuple[int, ...]
    traits: tuple[Characteristic, ...]
    effective_records: tuple[float, ...] = ()


class Diagnostics(Frozen):
    """A candidate's figures for the gates.

    Nothing here depends on a calibration record's outcome. ``overlap`` is [option][took it][propensity bin].
    ``pinball_loss`` is the outcome model's held-out loss, which for an event or a time is a log-loss.
    ``equipoise_share`` holds the patients for whom past practice had no strong preference among the options.
    """

    answered_share: float
    effective_records: float
    pinball_loss: float | None
    balance: tuple[Balance, ...]
    overlap: tuple[tuple[tuple[int, ...], tuple[int, ...]], ...]
    references: tuple[Reference, ...]
    equipoise_share: float | None = None
    strongest_feature: FeatureStrength | None = None
    baseline: Baseline | None = None


class Subgroup(Frozen):
    """The advice in one subgroup. ``followed`` and ``beyond`` count the records behind ``share_beyond``.

    ``effective_records`` discounts them for uneven weights. It is None for an event, whose limits are on a rate.
    """

    feature: str
    label: str
    records: int
    recommended: tuple[int, ...]
    followed: int
    beyond: int
    share_beyond: float | None
    tail_difference: Difference | None
    effective_records: float | None = None

    def excess_z(self, allowed: float) -> float:
        """The z-score by which the share beyond the limit passes the ``allowed`` one."""
        return ((self.share_beyond or 0) - allowed) * sqrt((self.effective_records or 0) / allowed / (1 - allowed))


class Leaf(Frozen):
    conditions: tuple[str, ...]
    option: str | None
    records: int
    agreeing: int


class Sensitivity(Frozen):
    """The limits at one gamma, without the close calls that ``only_clear`` withholds.

    ``median_limit`` ranks a withheld limit as the worst, and is None once half are.
    """

    gamma: float
    answered: int
    median_limit: float | None


class Affected(Frozen):
    """A subgroup, of whose ``records`` a rule has ``changed`` the advice for so many."""

    feature: str
    label: str
    records: int
    changed: int


class RuleEffect(Frozen):
    """The advice with one rule against the advice without it, in counts of the evaluation's records.

    A rule ``applies`` where it forbids the option, and a cap to all. Of those records, ``taken`` got the option in
    past practice. ``left_without`` lose their advice to the rule. The differences are with the rule less without it.
    """

    rule: Literal["never", "max_share"]
    option: str
    applies: int
    taken: int
    advised: int
    advised_without: int
    changed: int
    left_without: int
    most_affected: tuple[Affected, ...]
    tail_difference: Difference
    mean_difference: Difference


class ControlResult(Frozen):
    """The apparent effect on a negative control of the ``option`` that stands out most, against the other options.

    Its interval is wider than 95%, to allow for all the controls and options tested. ``gamma`` is the least hidden
    confounding that would explain the estimate, and None if that is above 50.
    """

    outcome: str
    is_rate: bool
    records: int
    option: str
    difference: Difference
    shows_bias: bool
    gamma: float | None
    standard_error: float | None = None


class Power(Frozen):
    """The smallest true gain, in the outcome's units, that would be shown 4 times in 5.

    With about ``more_records``, so would a difference of the estimated size. That is None if the result is settled, and
    if it would take more records than an evaluation uses.
    """

    measure: Literal["tail", "mean"]
    smallest_gain: float
    more_records: int | None


class Robustness(Frozen):
    """The gammas at which the gain's interval reaches 0, and the gain itself. None means above 50."""

    gamma_unclear: float | None
    gamma_gone: float | None


class Tailoring(Frozen):
    """The advice against the best single ``option``, from which it has ``moved`` so many records.

    ``p_value`` is one-sided. It and the difference are None if next to nobody is moved.
    """

    option: str
    moved: int
    p_value: float | None = None
    mean_difference: Difference | None = None

    @property
    def is_shown(self) -> bool:
        return self.p_value is not None and self.p_value < 0.05


class Evaluation(Frozen):
    """A policy against past practice and simpler rules, by the out-of-fold advice for its ``records``.

    ``recommended`` and ``clear`` count by option; ``clear`` is None from a model that does not tell. ``withheld``
    counts the close calls that got no recommendation for being one. ``worst`` is the value that stands for the worst
    outcome in the figures. ``no_option`` counts the records that the rules leave none. There is no ``robustness``
    unless a gain is claimed. ``live_harms`` are the gates on harm that the advice of the model which was then live
    fails on these records. Each of the ``sites`` has limits that were set without it.
    """

    records: int
    recommended: tuple[int, ...]
    levels: tuple[float, ...]
    policies: tuple[PolicyValue, ...]
    subgroups: tuple[Subgroup, ...]
    tree: tuple[Leaf, ...]
    sensitivity: tuple[Sensitivity, ...]
    clear: tuple[int, ...] | None = None
    withheld: int = 0
    others: tuple[OtherValue, ...] = ()
    worst: float | None = None
    rules: tuple[RuleEffect, ...] = ()
    no_option: int = 0
    controls: tuple[ControlResult, ...] = ()
    power: Power | None = None
    robustness: Robustness | None = None
    live_harms: tuple[Gate, ...] = ()
    sites: tuple[Subgroup, ...] = ()
    pilot: PilotPlan | None = None
    tailoring: Tailoring | None = None
    risks: RiskAccuracy | None = None

    def worst_group(self, alpha: float) -> Subgroup | None:
        """The subgroup with the strongest sign that its limits are exceeded too often."""
        judged = (group for group in self.subgroups if (group.effective_records or 0) >= GROUP_RECORDS)
        return max(judged, key=lambda group: group.excess_z(alpha), default=None)

    def fails_for(self, group: Subgroup, alpha: float) -> bool:
        """Whether a subgroup's limits are shown to be exceeded well above alpha, allowing for all that were tried."""
        return group.excess_z(GROUP_TOLERANCE * alpha) > -NormalDist().inv_cdf(0.05 / len(self.subgroups))

    def backs_main_option(self, options: tuple[str, ...], sign: float) -> bool:
        """Whether the option that is advised most beats past practice when everyone gets it, as in a positive trial."""
        main, always = options[self.recommended.index(max(self.recommended))], [p for p in self.policies if p.option]
        factor = max(NormalDist().inv_cdf(0.05 / max(len(always), 2)) / NormalDist().inv_cdf(0.025), 1)
        changes = (own for p in always if p.option == main for own in (p.tail_difference, p.mean_difference))
        return any(sign * own.estimate + factor * own.half_width < 0 for own in changes)
