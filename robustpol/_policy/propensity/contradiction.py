"""Tests a weight model's lowest propensities against how often the option was taken there.

Log-loss hardly notices 5% in place of 1%, yet it makes a weight five times too small.
"""

import numpy as np

from robustpol._core import Floats, Mask

# The lowest propensities are contradicted if they add up to this much more than five times the option's count there.
UNMET_EXPECTATION = 3.0

# Only those well below the option's share are tested: a model with many features fits its own records so
# closely that its lowest propensities have few takers even where overlap is good.
TESTED_OF_SHARE = 0.25


def contradicted_below(propensity: Floats, is_taken: Mask) -> float:
    """The level below which the records contradict one option's propensities, or 0 if they nowhere do."""
    levels, level_of = np.unique(propensity, return_inverse=True)
    expected, actual = np.cumsum(np.bincount(level_of, propensity)), np.cumsum(np.bincount(level_of, is_taken))
    is_tested = levels < TESTED_OF_SHARE * is_taken.sum() / max(len(is_taken), 1)
    contradicted = np.flatnonzero((expected >= 5 * actual + UNMET_EXPECTATION) & is_tested)
    return float(np.append(levels, 1.0)[contradicted[-1] + 1]) if len(contradicted) else 0.0
