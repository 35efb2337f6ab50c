"""An outcome that happens or does not. Its limit is a confidence limit on the rate among like patients."""

from typing import TYPE_CHECKING

import numpy as np

from robustpol._core import Floats, Mask
from robustpol._policy.history.observed import Observed
from robustpol._policy.kinds.blanks import BOUND, RISK_OF_LIMIT
from robustpol._policy.kinds.figures import in_points, number, percent, points, rate
from robustpol._policy.kinds.kind import Endpoint, Kind
from robustpol._policy.kinds.wording import Wording

if TYPE_CHECKING:
    import pandas as pd

    from robustpol._core import PolicySettings
    from robustpol._policy.outcomes.forms import Outcomes
    from robustpol._policy.outcomes.residuals import Residuals
    from robustpol._policy.outcomes.task import LearnedOutcomes, Sample, Task
    from robustpol._policy.scoring.on_policy import Limiter
    from robustpol._policy.scoring.values import Difference, PolicyValue

DEFAULT_CONFIDENCE = 0.95
FEW_EVENTS = 30


class EventWording(Wording):
    beyond = "Had the bad result"
    were_beyond = "had the bad result"
    did_badly = "had the bad result"
    mean_name = "Rate"
    gain_in = "the rate"
    loss_name = "log-loss"
    scale = 100

    @property
    def direction(self) -> str:
        return f"The event “{self.outcome}” counts as {'bad' if self.settings.lower_is_better else 'good'}."

    @property
    def aim(self) -> str:
        best = "lowest risk" if self.settings.lower_is_better else "highest chance"
        return f"Each patient is advised the option with the {best} of it."

    @property
    def tail_name(self) -> None:
        return None

    @property
    def subgroup_change(self) -> str:
        return "the rate, in percentage points"

    @property
    def terms(self) -> dict[str, str]:
        return {
            "limit": "Each recommendation has a limit, which is the worst likely rate among such patients.",
            "needed to treat": "The number needed to treat is how many get the first option for one more to do well.",
        }

    @property
    def estimand(self) -> str:
        return f"the rate of {self.outcome}"

    @property
    def allowed(self) -> str:
        return "The share with the bad result should stay within what their limits allow on average."

    @property
    def expected_share(self) -> None:
        return None

    @property
    def _sure(self) -> str:
        return percent(self.settings.confidence or DEFAULT_CONFIDENCE)

    @property
    def _side(self) -> str:
        return "at most" if self.settings.lower_is_better else "at least"

    def promise(self) -> list[str]:
        example = "about 12 in 100; at most 16" if self.settings.lower_is_better else "about 60 in 100; at least 54"
        worst = " The worst outcome counts as the bad result." if self.settings.has_worst else ""
        return [
            f"Each recommendation comes with the estimated chance of {self.outcome}, and a limit, as in “{example}”. "
            "Among the patients with that recommendation and a like estimate who are treated accordingly, the true "
            f"rate is {self._side} their average limit, with {self._sure} confidence.{worst}",
            "It is no promise to any one patient, whose own risk may lie beyond it.",
        ]

    def certainty(self, effective_records: float) -> str:
        return "That confidence is for this very model."

    def claims(self) -> dict[str, str]:
        counted = ", counting the worst outcome as the bad result," if self.settings.has_worst else ""
        return {
            "true": f"if it is followed, the chance of {self.outcome}{counted} is about {RISK_OF_LIMIT}; {self._side} "
            f"{BOUND} among patients with this recommendation and a like risk, with {self._sure} confidence"
        }

    def amount(self, size: float) -> str:
        return in_points(number(100 * size, digits=2))

    def levels(self, policy: "PolicyValue", learned: "PolicyValue") -> tuple[str, str]:
        return rate(policy.tail), rate(policy.mean)

    def limit(self, limit: float) -> str:
        return f"{limit:.1%}"

    def change(self, difference: "Difference", in_words: bool = False) -> str:
        return points(difference, in_words)

    def comparison(self, past: "PolicyValue", learned: "PolicyValue") -> str:
        return (
            f"In past practice the rate of {self.outcome} was {rate(past.mean)}. Under the recommendations the "
            f"estimate is {rate(learned.mean)}, a difference of {self.change(learned.mean_difference, True)}."
        )

    def harm(self, past: "PolicyValue", policy: "PolicyValue", in_tail: bool, in_mean: bool) -> str:
        return (
            f"the policy does worse than past practice ({self.better} is better). The event's rate is "
            f"{rate(past.mean)} in past practice and {rate(policy.mean)} under the policy, a difference "
            f"of {self.change(policy.mean_difference, True)}."
        )


class Event(Kind):
    has_tail = False
    wording = EventWording

    def observe(self, outcome: Floats, event: Floats | None, is_worst: Mask | None) -> Observed:
        sign = self.settings.sign
        cost = sign * outcome if is_worst is None else np.where(is_worst, max(sign, 0), sign * outcome)
        return Observed(cost + 0.0, is_worst=is_worst)

    def learn(self, task: "Task", observed: Observed) -> "LearnedOutcomes[Outcomes]":
        from robustpol._policy.outcomes.events import learn_event

        return learn_event(task, observed.cost != 0, self.settings.sign)

    def residuals(self, sample: "Sample", observed: Observed, time: Floats) -> list["Residuals"]:
        from robustpol._policy.outcomes.residuals import event_residuals

        return event_residuals(sample, observed.cost != 0, time)

    def limiter(self, observed: Observed, settings: "PolicySettings") -> "Limiter":
        from robustpol._policy.scoring.rates import RateLimiter

        return RateLimiter(confidence=settings.confidence or DEFAULT_CONFIDENCE)

    def warnings(self, observed: Observed) -> list[str]:
        events = np.count_nonzero(observed.cost)
        if min(events, len(observed.cost) - events) >= FEW_EVENTS:
            return []
        side = "had" if 2 * events < len(observed.cost) else "did not have"
        return [
            f"Fewer than {FEW_EVENTS} records {side} the event, which is too few to tell the options apart. Add "
            "records, and see in `robustpol check` that the labels are read as you mean them."
        ]

    def endpoint(self, observed: Observed) -> Endpoint:
        return Endpoint(np.abs(observed.cost), self.settings.sign, is_rate=True)

    @staticmethod
    def judge(returned: "pd.DataFrame") -> "pd.DataFrame":
        """The judged cases. A limit allows for the luck of its records, so it is the alarm's level as it stands."""
        is_event_bad = returned["sign"] > 0
        level = returned["outcome_limit"].where(is_event_bad, 1 - returned["outcome_limit"]).clip(0.001, 0.999)
        is_bad = ((returned["outcome"] == 1) == is_event_bad) | returned["is_worst"]
        return returned.assign(is_beyond=is_bad, level=level, ipcw=1, max_ipcw=1)
