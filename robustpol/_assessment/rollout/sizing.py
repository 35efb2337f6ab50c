"""How wide a pilot's interval is for its size, and so how many patients it needs. It imports nothing heavy."""

import math
from statistics import NormalDist

from robustpol._assessment.rollout.schema import PilotPlan

# The chances of ever missing: for the primary measure, and for all the others together. Those can only show harm, so
# half of theirs counts towards a false finding, which makes 5% in all.
PRIMARY_LEVEL, GUARDS_LEVEL = 0.04, 0.02

# The mixture's prior is worth so many patients. The interval is then tightest for its size at about ten times as many.
PRIOR_PATIENTS = 100

# The normal approximation needs so many outcomes in each arm, from so many units.
LEAST_OUTCOMES, LEAST_UNITS = 20, 3

# A pilot is planned for this adherence, and to show the gain with this chance.
ADHERENCE, POWER = 0.7, 0.85

# Without sites, the outcomes of one ward are taken to be correlated by this much.
USUAL_CORRELATION = 0.02

# No hospital could run a larger pilot.
MOST_PATIENTS = 100_000


def boundary(patients: float, level: float, degrees: float = math.inf) -> float:
    """The half-width, in standard errors, of an interval that ever misses with probability ``level``."""
    growth, degrees = 1 + patients / PRIOR_PATIENTS, min(degrees, 1e7)
    ratio = (level**2 / growth) ** (1 / (degrees + 1))
    return math.sqrt(degrees * (1 - ratio) / (ratio - 1 / growth)) if ratio * growth > 1 else math.inf


def patients_needed(plan: PilotPlan, share: float, units: int | None = None) -> int | None:
    """The round number of patients with an outcome, or None if no number would do. Lots may be by so many ``units``."""
    correlation = (USUAL_CORRELATION if plan.correlation is None else plan.correlation) if units else 0.0
    patients = float(LEAST_OUTCOMES / min(share, 1 - share))
    while plan.gain > 0 and patients < MOST_PATIENTS:
        variance = plan.variance * (1 / patients + correlation / (units or 1)) / (share * (1 - share))
        needed = boundary(patients, PRIMARY_LEVEL, max(0.8 * units - 2, 1) if units else math.inf)
        if ADHERENCE * plan.gain >= (needed + NormalDist().inv_cdf(POWER)) * math.sqrt(variance):
            step = 10 ** (math.floor(math.log10(patients)) - 1)
            return int(math.ceil(patients / step) * step)
        patients *= 1.02
    return None
