"""The stored form of a pilot's looks and plan, and of what clinicians did with the advice."""

from typing import Literal

from robustpol._assessment.risks import RiskAccuracy
from robustpol._core import Frozen
from robustpol._policy import Difference

Finding = Literal["benefit", "harm", "open"]
EffectRole = Literal["main", "poor", "events", "worst", "competing", "other", "followed"]


class Effect(Frozen):
    """One measure among the ``shown`` against the controls. Its interval holds at every look, and is None until then.

    "poor" is the share with a very poor outcome. "events" is the excess of a time's bad events so far, which can show
    harm long before anyone reaches the horizon. "followed" is the share who got the advised option.
    """

    role: EffectRole
    outcome: str | None = None
    is_rate: bool = True
    shown: float | None = None
    control: float | None = None
    difference: float | None = None
    low: float | None = None
    high: float | None = None
    finding: Finding = "open"

    @property
    def change(self) -> Difference | None:
        if self.difference is None or self.low is None or self.high is None:
            return None
        return Difference(estimate=self.difference, low=self.low, high=self.high)


class Look(Frozen):
    """A look at a pilot. ``shown`` and ``control`` count the outcomes, out of so many ``cases`` in so many ``units``.

    The first effect is on the main outcome, and the ``primary`` one can show a benefit. ``imbalances`` name what
    differs between the arms and should not. ``versions`` are the models whose advice took part.
    """

    cases: int
    units: int
    shown: int
    control: int
    effects: tuple[Effect, ...]
    primary: Literal["main", "poor"]
    finding: Finding
    imbalances: tuple[Literal["missing", "censored"], ...] = ()
    versions: tuple[str, ...] = ()


class PilotPlan(Frozen):
    """What a model expects of a pilot, from its evaluation.

    A cost above ``poor`` is a very poor outcome. The ``primary`` measure is their share if only that is shown to gain,
    and the mean may then be traded for it. ``gain`` is a cautious estimate in that measure if all follow the advice,
    and ``variance`` is what the forecasts leave of one patient's. ``correlation`` is that within a site.
    """

    primary: Literal["main", "poor"]
    poor: float | None
    gain: float
    variance: float
    is_mean_traded: bool = False
    correlation: float | None = None


class Adherence(Frozen):
    """The returned ``cases`` that were advised an option, or one group of them, and how many ``followed`` it."""

    was_shown: bool
    option: str
    feature: str | None = None
    label: str | None = None
    cases: int
    followed: int
    is_rare: bool = False


class SilentTrial(Frozen):
    """The estimated gain on so many ``records``, whose advice nobody saw."""

    records: int
    tail_difference: Difference
    mean_difference: Difference


class Uptake(Frozen):
    """What the returned cases show. ``risks`` are those of the cases that got the advised option."""

    adherence: tuple[Adherence, ...] = ()
    silent_trial: SilentTrial | None = None
    risks: RiskAccuracy | None = None
