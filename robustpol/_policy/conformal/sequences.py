"""Inference on a weighted share that stays valid however often one looks (Waudby-Smith and Ramdas's betting).

A gambler who stakes on ``weight × (is_beyond − share)`` cannot expect to gain if ``share`` is the truth. By
Ville's inequality their wealth then ever reaches 1 / risk with probability at most ``risk``. Weights lie in
[0, 1], by a rule fixed before each outcome is seen.
"""

import numpy as np

from robustpol._core import Floats, Mask

# Shares of the largest stake that cannot ruin the gambler. Wealth is averaged over them.
STAKES = 0.9 / 2.0 ** np.arange(8)

# The alarm also starts a gambler every STRIDE outcomes, so that a long good past cannot hide a change.
# Each retires after WINDOW outcomes, so that an alarm ends once its cause has.
STRIDE = 50
WINDOW = 1_500

# The later gamblers' funds are spread about evenly over this many, and then thin out.
HORIZON = 100


def confidence_sequence(is_beyond: Mask, weights: Floats, risk: float) -> tuple[float, float]:
    """An interval that, with probability 1 − risk, holds the true share at every look."""
    return _lower_bound(is_beyond, weights, risk / 2), 1 - _lower_bound(~is_beyond, weights, risk / 2)


def alarms(is_beyond: Mask, weights: Floats, levels: Floats, risk: float, forgets: bool = False) -> Mask:
    """After each outcome, whether the share is shown to be above its level, overall or of late.

    If it never is, any alarm at all has probability at most ``risk``. ``forgets`` retires the first gambler too.
    """
    # Where levels differ, as events' limits do, a rise in proportion shows most in the high ones, so they get more.
    emphasis = levels * np.arange(1, len(levels) + 1) / levels.cumsum()
    gains = np.log1p(np.minimum(STAKES[:, None] * weights * emphasis, STAKES[0]) * (is_beyond / levels - 1))
    totals = np.concatenate([np.zeros((len(STAKES), 1)), gains.cumsum(axis=1)], axis=1)
    log_wealth = np.full(len(weights), -np.inf)
    for number, start in enumerate(range(0, len(weights), STRIDE)):
        end = start + WINDOW if start or forgets else len(weights)
        own = _log_mean(totals[:, start + 1 : end + 1] - totals[:, [start]])
        # The first gambler has half of the funds. The others' shares add up to the other half, however many come.
        funds = 0.5 * HORIZON / ((HORIZON + number - 1) * (HORIZON + number)) if number else 0.5
        log_wealth[start:end] = np.logaddexp(log_wealth[start:end], own + np.log(funds))
    is_alarm: Mask = log_wealth >= -np.log(risk)
    return is_alarm


def onset(is_beyond: Mask, weights: Floats, levels: Floats) -> int:
    """The position from which the outcomes exceed their levels by the most standard errors."""
    excess = np.cumsum((weights * (is_beyond - levels))[::-1])
    variance = np.cumsum((np.square(weights) * levels * (1 - levels))[::-1])
    return len(weights) - 1 - int(np.argmax(excess / np.sqrt(variance)))


def _lower_bound(is_beyond: Mask, weights: Floats, risk: float) -> float:
    """Wealth falls as the share that is bet against rises, so bisection finds the last one refuted."""
    refuted, plausible = 0.0, 1.0
    for _ in range(16):
        share = (refuted + plausible) / 2
        log_wealth = _log_mean(np.log1p(STAKES[:, None] * weights * (is_beyond / share - 1)).sum(axis=1))
        refuted, plausible = (share, plausible) if log_wealth >= -np.log(risk) else (refuted, share)
    return refuted


def _log_mean(logs: Floats) -> Floats:
    mean: Floats = np.logaddexp.reduce(logs, axis=0) - np.log(len(logs))
    return mean
