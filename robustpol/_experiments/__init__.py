"""The experiments behind ``robustpol reproduce``, and in ``simulations`` their populations with known truth."""

from typing import TYPE_CHECKING

from robustpol._core.lazy import lazy_exports

if TYPE_CHECKING:
    from robustpol._experiments.catalogue import EXPERIMENTS
    from robustpol._experiments.measures import readable
    from robustpol._experiments.simulations import hospital
else:
    __getattr__ = lazy_exports(__name__, __file__)
