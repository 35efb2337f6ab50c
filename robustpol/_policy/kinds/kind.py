"""What a kind of outcome decides. The kinds import their mathematics on use, so that reading a study stays quick."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, cast

from robustpol._core import Floats, Mask
from robustpol._policy.history.observed import Observed
from robustpol._policy.kinds.wording import Wording

if TYPE_CHECKING:
    import pandas as pd

    from robustpol._core import OutcomeSettings, PolicySettings
    from robustpol._policy.outcomes.forms import Outcomes
    from robustpol._policy.outcomes.incidence import Expectation
    from robustpol._policy.outcomes.residuals import Residuals
    from robustpol._policy.outcomes.task import LearnedOutcomes, Sample, Task
    from robustpol._policy.scoring.on_policy import Limiter


@dataclass(frozen=True)
class Endpoint:
    """The values whose mean sums an outcome up. Value × ``sign`` is cost."""

    values: Floats
    sign: float
    is_rate: bool


@dataclass(frozen=True)
class Kind(ABC):
    settings: "OutcomeSettings"

    lowest_outcome: ClassVar[float] = float("-inf")
    # Without a tail, policies are compared by their mean alone.
    has_tail: ClassVar[bool] = True
    # If so, a better mean is a gain wherever the tail is no worse.
    counts_a_shift: ClassVar[bool] = False
    wording: ClassVar[type[Wording]] = Wording

    @abstractmethod
    def observe(self, outcome: Floats, event: Floats | None, is_worst: Mask | None) -> Observed:
        """The costs, from checked columns. An outcome is NaN only if it is the worst, or another's and missing.

        ``event`` has the code of how a time ended, as in history/observed.py.
        """

    @abstractmethod
    def learn(self, task: "Task", observed: Observed) -> "LearnedOutcomes[Outcomes]":
        """The outcome model, on the fitting records."""

    def learn_expectation(self, task: "Task", observed: Observed) -> "Expectation":
        """A model of the outcome's risk or typical value, to show beside the advice."""
        return cast("Expectation", self.learn(task, observed).model)

    @abstractmethod
    def residuals(self, sample: "Sample", observed: Observed, time: Floats) -> list["Residuals"]:
        """What a steady trend in the ``time`` of the decisions leaves unexplained."""

    @abstractmethod
    def limiter(self, observed: Observed, settings: "PolicySettings") -> "Limiter":
        """How calibration records become limits."""

    @abstractmethod
    def warnings(self, observed: Observed) -> list[str]:
        """What makes the outcome a poor guide. They quote no single patient's value."""

    @abstractmethod
    def endpoint(self, observed: Observed) -> Endpoint: ...

    @staticmethod
    @abstractmethod
    def judge(returned: "pd.DataFrame") -> "pd.DataFrame":
        """The returned cases of statements/returned_cases.sql, in order of arrival, judged for monitoring.

        It adds ``is_beyond``, its allowed ``level``, and an inverse censoring weight, ``ipcw``. That is 0 for a patient
        who cannot be judged, and never above ``max_ipcw``.
        """
