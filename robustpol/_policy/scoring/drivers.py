"""Which of a patient's features drove the choice of option.

A feature's part is how much of the advised option's lead over the next best is lost when that feature alone is made
typical: the history's median for a number, and the commonest category for the rest.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from robustpol._policy.scoring.advice import margins
from robustpol._policy.scoring.model import Model
from robustpol._policy.scoring.on_policy import OnPolicyPlan

MOST_DRIVERS = 3
# A feature is named if its part is this many spreads of the outcome, and this share of the largest part.
LEAST_PART, LEAST_SHARE = 0.02, 0.2


@dataclass(frozen=True)
class Driver:
    """A feature behind the advice. It ``is_decisive`` if, with a typical value, the other option would look better."""

    feature: str
    is_decisive: bool


@dataclass(frozen=True)
class Drivers:
    """What a choice rests on: the patient's features, one order for all, the lack of a rival, or usual care.

    The basis "typical" means that no feature stands out, and that a typical patient would get the same advice.
    """

    basis: Literal["features", "typical", "everyone", "no rival", "usual"]
    rival: str | None = None
    drivers: tuple[Driver, ...] = ()


def find_drivers(
    model: Model, case: pd.DataFrame, advised: str, rivals: Sequence[str], propensity: Sequence[float]
) -> Drivers | None:
    """The drivers for the one row of ``case``. None for ``paper``, which chooses by the limits themselves."""
    blueprint, plan = model.blueprint, model.blueprint.plan
    if not isinstance(plan, OnPolicyPlan) or not plan.adviser:
        return None
    modelled = [blueprint.options[k] for k in plan.adviser.modelled]
    if not (rivals := [option for option in rivals if option in modelled and option != advised]):
        return Drivers("no rival")
    if advised == blueprint.settings.usual:
        return Drivers("usual")
    typical: dict[str, object] = {scaled.name: scaled.median for scaled in blueprint.encoder.scaled}
    typical |= {coded.name: coded.values[0] for coded in blueprint.encoder.coded if coded.values}
    (row,) = case.to_dict("records")
    patients = [row, *(row | {name: value} for name, value in typical.items()), row | typical]
    batch, own = model.batch_of(pd.DataFrame(patients), propensity), np.full(len(patients), modelled.index(advised))
    leads = margins(plan.adviser.predict(batch), own, plan.adviser.ranking.by)[:, list(map(modelled.index, rivals))]
    lead, rival = leads[:, leads[0].argmin()], rivals[leads[0].argmin()]
    if plan.adviser.ranking.places is not None and not plan.rationing:
        places = dict(zip(modelled, plan.adviser.ranking.places, strict=True))
        is_first = places[advised] < min(places[option] for option in rivals)
        if is_first or blueprint.settings.usual is None:
            return Drivers("everyone" if is_first else "no rival", rival)
    if lead[0] < 0:
        return Drivers("no rival", rival)
    without = pd.Series(lead[1:-1], list(typical)).sort_values(kind="stable")
    least = max(LEAST_PART, LEAST_SHARE * (lead[0] - without.min()))
    drivers = [Driver(str(name), bool(left < 0)) for name, left in without.items() if lead[0] - left >= least]
    return Drivers("features" if drivers or lead[-1] <= 0 else "typical", rival, tuple(drivers[:MOST_DRIVERS]))
