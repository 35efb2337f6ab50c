"""Finds outcomes on which a limit says little."""

import numpy as np

from robustpol._arrays import Floats
from robustpol._messages import TWO_VALUES


def outcome_warnings(outcomes: Floats) -> list[str]:
    """Missing outcomes are passed over. Costs serve as well as outcomes, since no value is quoted."""
    known = outcomes[np.isfinite(outcomes)]
    if not len(known) or known.min() == known.max() or ((known > known.min()) & (known < known.max())).any():
        return []
    return [
        f"The outcome {TWO_VALUES}, so a limit on it says little: the limit is one of the two, and is not a "
        "patient's risk. The advice follows the option with the lower rate of the worse value. Judge it by the mean "
        "in the report, or use a graded outcome, such as a score or days alive and out of hospital."
    ]
