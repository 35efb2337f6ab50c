"""Stand-ins for the outcomes of a time, by which censored patients can be averaged like any others."""

import numpy as np

from robustpol._core import Floats, Mask

# Times can be averaged once this share would be followed to the horizon.
LEAST_FOLLOWED = 0.15


def pseudo_values(values: Floats, time: Floats, is_complete: Mask) -> Floats | None:
    """The augmented inverse-censoring-weighted ``values``, or None if too few are followed to the end.

    With Kaplan and Meier's G, and Q(s) the mean among those who outlast s, each is complete × value / G(time−) +
    ∫ Q(s) / G(s) dM(s), where M is its censoring martingale. Their mean and variance are those of the estimate.
    """
    moments, lost = np.unique(time[~is_complete], return_counts=True)
    order = np.argsort(time, kind="stable")
    later = np.searchsorted(time[order], moments, "right")
    hazard = lost / (len(time) - later + lost)
    followed = np.append(1.0, np.cumprod(1 - hazard))
    if followed[-1] < LEAST_FOLLOWED:
        return None
    passed = np.searchsorted(moments, time) + ~is_complete
    weights = is_complete / followed[passed]
    weighted = weights * np.where(is_complete, values, 0)
    sums, totals = (np.cumsum(own[order][::-1])[::-1][later] for own in (weighted, weights))
    gains = np.append(0.0, sums / totals / followed[1:])
    pseudo: Floats = weighted + ~is_complete * gains[passed] - np.cumsum(np.append(0.0, hazard) * gains)[passed]
    return pseudo


def excess_events(time: Floats, happened: Mask) -> Floats:
    """Each patient's events less those expected in their time at risk. A difference in these is the log-rank test's."""
    moments, events = np.unique(time[happened], return_counts=True)
    hazard = np.append(0.0, np.cumsum(events / (len(time) - np.searchsorted(np.sort(time), moments))))
    excess: Floats = happened - hazard[np.searchsorted(moments, time, "right")]
    return excess
