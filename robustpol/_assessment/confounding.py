"""Sensitivity analysis: how strong a hidden confounder would have to be, and how strong the measured features are.

In the marginal sensitivity model (as used by Jin, Ren and Candès) an outcome is 1/Γ to Γ times as likely among the
patients who did not take an option as among those like them who did. The worst case raises the outcomes above their Γ /
(1 + Γ) quantile and lowers the rest.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from robustpol._assessment.aipw import AipwEstimator, AipwTerms, difference
from robustpol._assessment.schema import FeatureStrength, Robustness
from robustpol._core import Floats, Ints
from robustpol._policy import Difference

# No gamma is sought beyond this. The steps leave one within 1%.
LARGEST_GAMMA, STEPS = 50.0, 9

# A feature's strength is the factor on the odds that it stays within for this share of the patients.
MOST_PATIENTS = 0.9

# Propensities count from this far inside 0 and 1, so that a few extreme ones do not set a feature's strength.
LEAST_PROPENSITY = 0.005


def least_gamma(suffices: Callable[[float], bool]) -> float | None:
    """The least gamma that suffices, by bisection, or None if even the largest does not."""
    if not suffices(LARGEST_GAMMA):
        return None
    low, high = 1.0, LARGEST_GAMMA
    for _ in range(STEPS):
        middle = (low * high) ** 0.5
        low, high = (low, middle) if suffices(middle) else (middle, high)
    return round(float(high), 2)


def room_of_a_chance(chance: Floats, weights: Floats, gamma: float) -> float:
    """By how much gamma can raise these chances on average."""
    chance = chance.clip(0, 1)
    return float(np.average(np.minimum((gamma - 1) * chance, (1 - 1 / gamma) * (1 - chance)), weights=weights))


def room_of_a_number(errors: Floats, weights: Floats, gamma: float) -> float:
    """By how much gamma can raise the mean of a number with these errors about its forecast."""
    over = errors - np.quantile(errors, gamma / (1 + gamma), weights=weights, method="inverted_cdf")
    return float(np.average(np.maximum((gamma - 1) * over, (1 / gamma - 1) * over), weights=weights))


def robustness(estimator: AipwEstimator, choice: Ints, terms: AipwTerms, past_tails: Floats) -> Robustness:
    """The gammas at which the gain in a policy's ``terms`` vanishes. A choice of −1 is past practice.

    The outcome model only picks which of the two bounds on a chance applies, so an error in it understates gamma.
    """
    unseen = np.where(choice >= 0, 1 - estimator.propensity[np.arange(len(choice)), choice], 0).astype(np.float32)
    first, last = 0, len(estimator.grid)
    if estimator.has_tail:
        # Only the costs from the policy's tail to that of past practice can matter.
        first = int(np.searchsorted(estimator.grid, estimator.summarise(terms).tails.min()))
        last = int(np.searchsorted(estimator.grid, past_tails.max())) + 2
    points = np.arange(len(estimator.grid))[first:last]
    narrow, unmet = replace(estimator, grid=estimator.grid[points]), terms.unmet_variance[:, [*points, -1]]
    forecast, within = narrow.forecast_shares(choice), terms.values[:, points]
    steps = np.diff(narrow.grid)

    def at_worst(gamma: float) -> Difference:
        is_seldom_worse = forecast > gamma / (1 + gamma)
        slope = unseen[:, None] * np.where(is_seldom_worse, np.float32(gamma - 1), np.float32(1 / gamma - 1))
        lost = slope * (is_seldom_worse - within)
        values = np.column_stack([within - lost, terms.values[:, -1] + lost[:, :-1] @ steps]).astype(
            np.float32, copy=False
        )
        return difference(narrow.summarise(AipwTerms(values, unmet)).tails, past_tails, 1.0, estimator.widening(choice))

    return Robustness(
        gamma_unclear=least_gamma(lambda gamma: at_worst(gamma).high >= 0),
        gamma_gone=least_gamma(lambda gamma: at_worst(gamma).estimate >= 0),
    )


def strongest_feature(design: Floats, names: list[str], propensity: Floats) -> FeatureStrength | None:
    """The gamma that would be needed had a feature gone unrecorded, by a linear fit to each option's log-odds.

    Only the part of a feature that the others do not tell counts, since that is all that would be hidden.
    """
    if not names or propensity.shape[1] < 2:
        return None
    bounded, centred = propensity.clip(LEAST_PROPENSITY, 1 - LEAST_PROPENSITY), design - design.mean(axis=0)
    inverse = np.linalg.inv(centred.T @ centred + np.eye(len(names)))
    duals = centred @ inverse
    slopes, strengths = duals.T @ np.log(bounded / (1 - bounded)), {}
    for name in dict.fromkeys(names):
        own = np.flatnonzero(np.array(names) == name)
        shifts = duals[:, own] @ np.linalg.solve(inverse[np.ix_(own, own)], slopes[own])
        strengths[name] = float(np.exp(np.quantile(np.abs(shifts), MOST_PATIENTS, axis=0).max()))
    name = max(strengths, key=strengths.__getitem__)
    return FeatureStrength(feature=name, gamma=round(strengths[name], 2))
