"""Decisions with a certified limit on their tail cost, learned from past records.

The names in ``__all__`` are the public Python interface. They load on first use, so that the command
line starts without NumPy or pandas.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from robustpol._conformal.weighted_mean import weighted_mean_limit
    from robustpol._conformal.weighted_quantile import weighted_quantile
    from robustpol._policy.estimator import RobustPolicy

__all__ = ["RobustPolicy", "weighted_mean_limit", "weighted_quantile"]

_HOMES = {
    "RobustPolicy": "robustpol._policy.estimator",
    "weighted_mean_limit": "robustpol._conformal.weighted_mean",
    "weighted_quantile": "robustpol._conformal.weighted_quantile",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'robustpol' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
