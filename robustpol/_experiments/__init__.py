"""The experiments behind ``robustpol reproduce``, and in ``simulations`` their populations with known truth."""

from typing import TYPE_CHECKING

from robustpol._core.lazy import lazy_exports

if TYPE_CHECKING:
    from robustpol._experiments import (
        acic,
        advice,
        bias,
        blood_pressure,
        confidence,
        dates,
        evaluation,
        events,
        follow_up,
        guarantees,
        harm,
        ihdp,
        ihdp_settings,
        monitoring,
        rules_and_caps,
        times,
        trial,
        trial_outcomes,
        weekly,
        worst,
        wrong_weights,
    )
    from robustpol._experiments.measures import readable
    from robustpol._experiments.runner import MonteCarlo
    from robustpol._experiments.simulations import hospital
else:
    __getattr__ = lazy_exports(__name__, __file__)
