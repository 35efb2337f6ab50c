"""Decides, from the fitting records alone, where each option may be recommended.

A case gets a limit only if its weight is small beside the total weight of its region's calibration records.
That total can be foreseen. Where it will not do, the policy should turn to the next best option rather than
recommend something that it must then withhold.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from robustpol._core import Floats, Ints, PolicySettings
from robustpol._policy.propensity.weights import contradicted_below
from robustpol._policy.scoring.on_policy import ConformalInputs, OnPolicyPlan
from robustpol._policy.scoring.plan import Batch

# The share of the foreseen room that a case's weight may fill, since the real total varies by chance.
ROOM_USED = 0.95

# A region is folded if it expects fewer calibration records than this many times the bare minimum.
RECORDS_MARGIN = 2.5

# Shrinking one region grows the others, so thresholds are settled in a few rounds.
ROUNDS = 3

# A learned propensity this far below the option's share, and below the second figure, cannot be told from 0.
FLOOR_OF_SHARE = 0.1
HIGHEST_FLOOR = 0.002

# Where an option was never taken, trees stop at whatever small value their number allows. So below this,
# their propensity counts only as far down as the option was actually taken.
HIGHEST_TREE_FLOOR = 0.02

Pricing = Callable[[OnPolicyPlan], OnPolicyPlan]


def support_floors(propensity: Floats, taken: Ints, is_from_trees: bool) -> tuple[float, ...]:
    """For each option, the learned propensity below which the records give it no support.

    A smooth or regularised model leaves a few percent where an option was never taken. The weights would
    then look harmless, and the limit would be an extrapolation.
    """
    floors = []
    for option, column in enumerate(propensity.T):
        share = np.sum(taken == option) / max(len(taken), 1)
        floor = min(FLOOR_OF_SHARE * share, HIGHEST_FLOOR)
        if is_from_trees:
            floor = max(floor, column[taken == option].min(initial=HIGHEST_TREE_FLOOR))
        floors.append(max(floor, contradicted_below(column, taken == option)))
    return tuple(map(float, floors))


def with_thresholds(
    plan: OnPolicyPlan, batch: Batch, settings: PolicySettings, calibration_ratio: float, price: Pricing | None
) -> OnPolicyPlan:
    """The plan with its thresholds. There are ``calibration_ratio`` calibration records for each in ``batch``."""
    planner = _Planner(plan, batch, plan.conformal_inputs(batch, settings), settings, calibration_ratio, price)
    is_open = np.tile(plan.is_modelled, (plan.group.size if plan.group else 1, 1))
    needed = RECORDS_MARGIN * settings.records_for_a_limit
    while True:
        thresholds = np.where(is_open, 0.0, np.nan)
        for _ in range(ROUNDS):
            thresholds = planner.revised(thresholds)
        records = planner.expected(planner.choose(thresholds), planner.inputs.chance)
        # Smallest first and one at a time, because its patients may bring the next one up to size.
        # A group's last option stays open: with nothing to fold it into, calibration can only try.
        is_small = is_open & (records < needed) & (is_open.sum(axis=1, keepdims=True) > 1)
        groups = np.flatnonzero(is_small.any(axis=1))
        if not len(groups):
            return planner.plan_with(thresholds)
        is_open[groups, np.where(is_small, records, np.inf)[groups].argmin(axis=1)] = False


@dataclass(frozen=True)
class _Planner:
    plan: OnPolicyPlan
    batch: Batch
    inputs: ConformalInputs
    settings: PolicySettings
    calibration_ratio: float
    price: Pricing | None

    def plan_with(self, thresholds: Floats) -> OnPolicyPlan:
        rows = tuple(tuple(value if value <= 1 else None for value in row) for row in thresholds.tolist())
        plan = self.plan.model_copy(update={"thresholds": rows})
        return self.price(plan) if self.price else plan

    def choose(self, thresholds: Floats) -> Ints:
        return self.plan_with(thresholds).choose(self.batch, self.inputs, self.settings)

    def expected(self, choice: Ints, amounts: Floats) -> Floats:
        """By group and option, the total of ``amounts`` over as many patients as the calibration part has."""
        totals = np.zeros((self.plan.group.size if self.plan.group else 1, amounts.shape[1]))
        rows = np.flatnonzero(choice >= 0)
        np.add.at(totals, (self.inputs.group[rows], choice[rows]), amounts[rows, choice[rows]])
        return totals * self.calibration_ratio

    def revised(self, thresholds: Floats) -> Floats:
        """The propensity at which a case's greatest weight just fits into the room that its region leaves.

        A region with no room keeps its threshold, since it may yet gain the patients that others give up.
        """
        choice = self.choose(thresholds)
        alpha, gamma, propensity = self.settings.alpha, self.settings.gamma, self.inputs.chance
        # A patient joins with probability e and then brings the least weight 1 + (1/e − 1) / gamma.
        room = ROOM_USED * alpha / (1 - alpha) * self.expected(choice, propensity + (1 - propensity) / gamma)
        return np.where(room > 1, gamma / np.maximum(room - 1 + gamma, gamma), thresholds)
