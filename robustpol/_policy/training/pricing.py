"""Finds the prices at which each capped option is advised for no more than its share of the patients.

They are the dual of giving out the places so that the total cost is lowest, as in the Qini curves of Sverdrup, Wu,
Athey and Wager. The lots make that dual smooth.
"""

import numpy as np
from scipy.optimize import minimize

from robustpol._core import Floats, Mask, PolicySettings
from robustpol._policy.history.allowed import CAP_TOLERANCE
from robustpol._policy.scoring.on_policy import ConformalInputs, OnPolicyPlan
from robustpol._policy.scoring.plan import Batch
from robustpol._policy.scoring.rationing import Rationing

# Lots are worth this share of the usual difference between a patient's options.
LOT_OF_A_DIFFERENCE = 0.003

# The search starts with lots far too large, and shrinks them by this factor at a time.
COOLING = 4.0


def with_prices(
    batch: Batch, inputs: ConformalInputs, caps: Floats, settings: PolicySettings, plan: OnPolicyPlan
) -> OnPolicyPlan:
    """The plan with prices, unless its advice keeps the ``caps`` anyway. An option without a cap has 1."""
    choice = plan.choose(batch, inputs, settings)
    if (np.bincount(choice[choice >= 0], minlength=len(caps)) <= caps * len(choice)).all():
        return plan

    is_scarce = caps < 1
    free = Rationing(prices=tuple(0.0 if scarce else None for scarce in is_scarce), lot=0, most=0)
    offers = plan.offers(free, batch, inputs)
    differences = offers[np.isfinite(offers) & (offers > 0)]
    usual, largest = (float(np.median(differences)), float(differences.max())) if len(differences) else (1.0, 1.0)
    free = free.model_copy(update={"lot": LOT_OF_A_DIFFERENCE * usual, "most": 4 * largest})
    prices = _smooth_prices(offers, caps, free)
    prices = _raised(prices, offers + free.lots(batch.encoded, settings.seed), caps, free)
    return plan.model_copy(update={"rationing": _at(free, prices)})


def _at(rationing: Rationing, prices: Floats) -> Rationing:
    pairs = zip(prices.tolist(), rationing.is_scarce, strict=True)
    return rationing.model_copy(update={"prices": tuple(price if is_scarce else None for price, is_scarce in pairs)})


def _smooth_prices(offers: Floats, caps: Floats, rationing: Rationing) -> Floats:
    """The prices at which the shares are right on average over the lots."""
    is_scarce = rationing.is_scarce
    gains = np.ascontiguousarray(offers[:, ~is_scarce].min(axis=1, initial=rationing.most) - offers[:, is_scarce].T)

    def dual(steps: Floats, lot: float) -> tuple[float, Floats]:
        liking = gains / lot - steps[:, None]
        top = liking.max(axis=0, initial=0)
        odds = np.exp((liking - top).clip(min=-50))
        total = odds.sum(axis=0) + np.exp(-top.clip(max=50))
        return np.mean(top + np.log(total)) + steps @ caps[is_scarce], caps[is_scarce] - (odds / total).mean(axis=1)

    prices, stages = np.zeros(len(caps)), int(np.log(rationing.most / rationing.lot) / np.log(COOLING))
    for lot in rationing.lot * COOLING ** np.arange(stages, -1, -1):
        start, options = prices[is_scarce] / lot, {"ftol": 0, "gtol": 1e-4, "maxiter": 50}
        found = minimize(dual, start, (lot,), "L-BFGS-B", True, bounds=[(0, None)] * len(start), options=options)
        prices[is_scarce] = lot * found.x
    return prices


def _raised(prices: Floats, offers: Floats, caps: Floats, rationing: Rationing) -> Floats:
    """Prices raised until the caps hold. Patients with the same features draw the same lots, so all may go without."""
    prices, allowance = prices.copy(), 0.0
    while (over := _is_over(_at(rationing, prices).priced(offers), caps)).any():
        option = int(over.argmax())
        others = np.delete(_at(rationing, prices).priced(offers), option, axis=1).min(axis=1, initial=rationing.most)
        willing = np.sort(np.minimum(others, rationing.most) - offers[:, option])[::-1]
        # Two options may outbid each other by next to nothing. A growing step ends that.
        allowance = max(1.2 * allowance, rationing.lot / 1000)
        prices[option] = willing[int(caps[option] * len(willing))] + allowance
    return prices


def _is_over(costs: Floats, caps: Floats) -> Mask:
    counts = np.bincount(costs.argmin(axis=1), np.isfinite(costs).any(axis=1), len(caps))
    is_over: Mask = counts > (caps + CAP_TOLERANCE) * len(costs)
    return is_over
