"""Decisions with a certified limit on their tail cost, learned from past records.

The names in ``__all__`` are the public Python interface. They load on first use, so that the command
line starts without NumPy or pandas.
"""

from typing import TYPE_CHECKING

from robustpol._core import VERSION
from robustpol._core.lazy import lazy_exports

__version__ = VERSION
__all__ = ["RobustPolicy", "weighted_mean_limit", "weighted_quantile"]

if TYPE_CHECKING:
    from robustpol._policy import RobustPolicy, weighted_mean_limit, weighted_quantile
else:
    __getattr__ = lazy_exports(__name__, __file__)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
