"""The time until an event, of which only the part up to a horizon counts. Follow-up may end before either."""

from typing import TYPE_CHECKING

import numpy as np

from robustpol._core import Floats, Mask
from robustpol._policy.history.observed import COMPETING, EVENT, WORST, FollowUp, Observed
from robustpol._policy.kinds.blanks import COMPETING_RISKS, RISK
from robustpol._policy.kinds.figures import number, percent
from robustpol._policy.kinds.kind import Endpoint, Kind
from robustpol._policy.kinds.number import alarm_levels
from robustpol._policy.kinds.wording import Wording

if TYPE_CHECKING:
    import pandas as pd

    from robustpol._core import PolicySettings
    from robustpol._policy.outcomes.forms import Outcomes
    from robustpol._policy.outcomes.incidence import Incidence
    from robustpol._policy.outcomes.residuals import Residuals
    from robustpol._policy.outcomes.task import LearnedOutcomes, Sample, Task
    from robustpol._policy.scoring.on_policy import Limiter

# A horizon that a smaller share would be followed to draws a warning. The one suggested is reached by the second.
FEW_FOLLOWED, ENOUGH_FOLLOWED = 0.2, 0.4

# Monitoring judges patients in cohorts of this size, each once this share of it has been followed to their limits.
COHORT, COHORT_FOLLOWED = 100, 0.4


class TimeWording(Wording):
    mean_name = "Average up to the horizon"
    loss_name = "log-loss"

    @property
    def _horizon(self) -> str:
        return self.with_unit(f"{self.settings.horizon:,.10g}")

    @property
    def direction(self) -> str:
        length, result = ("shorter", "good") if self.settings.lower_is_better else ("longer", "bad")
        text = f"A {length} {self.outcome} counts as better, up to {self._horizon}: the event that ends it is {result}."
        return text + self._competing

    @property
    def terms(self) -> dict[str, str]:
        return super().terms | {"horizon": f"The horizon is {self._horizon}, after which nothing counts."}

    @property
    def estimand(self) -> str:
        return f"the average of {self.outcome} up to {self._horizon}"

    @property
    def _competing(self) -> str:
        if not self.settings.competing_values:
            return ""
        fate = "is the worst outcome" if self.settings.lower_is_better else "ends it too, and is as bad"
        return f" A competing event {fate}."

    def promise(self) -> list[str]:
        first, *rest = super().promise()
        at_horizon = (
            "says only that the event may take longer" if self.settings.lower_is_better else "means lasting that long"
        )
        about = (
            f"Nothing after {self._horizon} counts, and a limit of {self._horizon} {at_horizon}. Each recommendation "
            "also has the estimated chance of the event by then, which carries no guarantee. Patients whose follow-up "
            "ended early are taken to be like others with the same features."
        )
        return [first, about, *rest]

    def claims(self) -> dict[str, str]:
        claims = super().claims()
        if self.settings.lower_is_better:
            endless = (
                f"for more than {percent(self.settings.alpha)} of patients like this one, {self.outcome} may last "
                f"beyond the horizon of {self._horizon}, so no shorter limit can be given"
            )
            claims = {f"outcome_limit = '{self.settings.horizon!r}'::DOUBLE": endless} | claims
        risks = f"; the chance of the event by {self._horizon} is about {RISK}"
        if self.settings.competing_values:
            risks += f", and of a competing event first about {COMPETING_RISKS}.{self._competing.removesuffix('.')}"
        return {test: text + risks + self._landmark for test, text in claims.items()}

    @property
    def _landmark(self) -> str:
        if (days := self.settings.grace_days) is None:
            return ""
        return f". This is for patients who have no event in the first {days:g} days, and get the option by then"


class Time(Kind):
    lowest_outcome = 0.0
    wording = TimeWording

    @property
    def horizon(self) -> float:
        assert self.settings.horizon
        return self.settings.horizon

    def observe(self, outcome: Floats, event: Floats | None, is_worst: Mask | None) -> Observed:
        """The costs. The worst outcome is an event at once where that is bad, and else one that never comes.

        A competing event ends the time as a bad event does. Where the event is good, it is a worst outcome.
        """
        assert event is not None
        sign, time = self.settings.sign, np.minimum(outcome, self.horizon)
        ending = np.where((event > 0) & (outcome <= self.horizon), event, 0).astype(np.intp)
        happened, is_complete = ending > 0, (ending > 0) | (outcome >= self.horizon)
        if is_worst is not None:
            ending[is_worst & (ending < COMPETING)] = EVENT if sign < 0 else WORST
        codes = ending if self.settings.competing_values else None
        if codes is not None and sign > 0:
            is_worst = (ending >= COMPETING) | (ending == WORST)
        if is_worst is None:
            return Observed(sign * time + 0.0, FollowUp(time, happened, is_complete, codes))
        worst = max(sign, 0) * self.horizon
        follow_up = FollowUp(
            np.nan_to_num(time, nan=self.horizon), np.where(is_worst, sign < 0, happened), is_complete | is_worst, codes
        )
        return Observed(np.where(is_worst, worst, sign * time + 0.0), follow_up, is_worst, worst)

    def learn(self, task: "Task", observed: Observed) -> "LearnedOutcomes[Outcomes]":
        from robustpol._policy.outcomes.times import learn_time

        return learn_time(task, observed, self.horizon, self.settings.sign)

    def learn_expectation(self, task: "Task", observed: Observed) -> "Incidence":
        from robustpol._policy.outcomes.times import learn_incidence

        assert observed.follow_up
        return learn_incidence(task, observed.follow_up, self.horizon, len(self.settings.competing_values or ()))

    def residuals(self, sample: "Sample", observed: Observed, time: Floats) -> list["Residuals"]:
        from robustpol._policy.outcomes.residuals import time_residuals

        assert observed.follow_up
        return time_residuals(sample, self.settings.sign * observed.cost, observed.follow_up.happened, time)

    def limiter(self, observed: Observed, settings: "PolicySettings") -> "Limiter":
        from robustpol._policy.scoring.quantiles import QuantileLimiter

        return QuantileLimiter(sets_the_top_aside=True, open_end=observed.worst_cost)

    def warnings(self, observed: Observed) -> list[str]:
        assert observed.follow_up
        time, is_complete = observed.follow_up.time, observed.follow_up.is_complete
        if not (observed.follow_up.endings == EVENT).any():
            return ["No record had the event by the horizon. See in `robustpol check` that it is read as you mean it."]
        if (share := censoring_survival(time, is_complete, np.array([self.horizon]))[0]) >= FEW_FOLLOWED:
            return []
        return [
            f"About {share:.0%} of the patients would be followed to the horizon of {self.horizon:g}, which is "
            "too few to learn from, so many cases may get no recommendation. Set a horizon of at most "
            f"{number(suggested_horizon(time, is_complete)).replace(',', '')}."
        ]

    def endpoint(self, observed: Observed) -> Endpoint:
        assert observed.follow_up
        happened = np.where(np.isnan(observed.cost), np.nan, observed.follow_up.endings == EVENT)
        return Endpoint(happened, -self.settings.sign, is_rate=True)

    @staticmethod
    def judge(returned: "pd.DataFrame") -> "pd.DataFrame":
        """The judged cases. Time is counted in each patient's own limits, which puts all on one scale.

        Within a cohort, those who were followed to their limit or their event stand for those who were not.
        """
        limit, sign, is_worst = (returned[name].to_numpy() for name in ("outcome_limit", "sign", "is_worst"))
        time, ending = returned["outcome"].to_numpy(), returned["event"].to_numpy()
        has_ended, is_worst = ending > 0, is_worst | ((sign > 0) & (ending >= COMPETING))
        is_beyond = np.where(sign > 0, (time > limit) | ((time == limit) & ~has_ended), has_ended & (time < limit))
        is_known = has_ended | (time >= limit) | is_worst
        elapsed = np.nan_to_num(time / np.maximum(limit, 1e-9), nan=1).clip(max=1)
        # A limit at the bad end cannot be passed, and must not make up for the others.
        counts = returned["is_followed"].to_numpy() & (limit != np.where(sign > 0, returned["horizon"], 0))
        ipcw, most = np.zeros(len(returned)), np.ones(len(returned))
        rows = np.flatnonzero(counts)
        for cohort in np.split(rows, np.arange(COHORT, len(rows) - COHORT // 2, COHORT)) if len(rows) else ():
            followed = censoring_survival(elapsed[cohort], is_known[cohort], np.append(elapsed[cohort], 1))
            if followed[-1] >= COHORT_FOLLOWED:
                ipcw[cohort], most[cohort] = is_known[cohort] / followed[:-1], 1 / followed[-1]
        judged = {"ipcw": ipcw, "max_ipcw": most}
        return returned.assign(is_beyond=is_beyond | is_worst, level=alarm_levels(returned), **judged)


def censoring_survival(time: Floats, is_complete: Mask, until: Floats) -> Floats:
    """G(t−), the chance of being followed until each time: Kaplan and Meier's Π(1 − censored / at risk)."""
    times, lost = np.unique(time[~is_complete], return_counts=True)
    at_risk = len(time) - np.searchsorted(np.sort(time), times, "right") + lost
    chances: Floats = np.append(1.0, np.cumprod(1 - lost / at_risk))[np.searchsorted(times, until)]
    return chances


def suggested_horizon(time: Floats, is_complete: Mask) -> float:
    """A round time that enough patients are followed to, and that enough records are still at risk at."""
    times = np.unique(time[time <= np.quantile(time, 0.98)])
    longest = times[censoring_survival(time, is_complete, times) >= ENOUGH_FOLLOWED].max(initial=0) or time.max() or 1.0
    step = 10.0 ** (np.floor(np.log10(longest)) - 1)
    return float(f"{np.floor(longest / step + 1e-9) * step:.2g}")
