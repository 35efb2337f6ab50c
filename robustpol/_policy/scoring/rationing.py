"""Gives a scarce option to the patients who gain more by it than its price."""

import numpy as np

from robustpol._core import Floats, Frozen, Mask, side_by_side
from robustpol._policy.encoding.encoder import Encoded
from robustpol._policy.history.hashing import hash_rows, uniform
from robustpol._policy.scoring.plan import feature_bits


class Rationing(Frozen):
    """The ``prices`` that keep the caps: costs by option, and None for one without a cap.

    Patients who gain alike draw lots, which are worth about ``lot``. One who has only scarce options left goes without
    advice rather than pay ``most``.
    """

    prices: tuple[float | None, ...]
    lot: float
    most: float

    @property
    def is_scarce(self) -> Mask:
        return np.array([price is not None for price in self.prices])

    def offers(self, keys: Floats, worth: Floats, is_open: Mask) -> Floats:
        """The costs of the open scarce options and of the best other ones by ``keys``, above the lowest of them."""
        is_best_other = np.isfinite(keys) & (keys == keys.min(axis=1, keepdims=True))
        is_offered = is_best_other | (is_open & self.is_scarce)
        least = np.where(is_offered, worth, np.inf).min(axis=1, keepdims=True)
        return np.where(is_offered, worth - np.nan_to_num(least, posinf=0), np.inf)

    def lots(self, features: Encoded, seed: int) -> Floats:
        """Gumbel draws by a hash of the features, so that a case gets the same in any batch."""
        own = hash_rows(feature_bits(features), len(features), seed)
        draws = [uniform(hash_rows([own], len(own), option)) for option in range(len(self.prices))]
        lots: Floats = self.lot * np.log(-np.log(side_by_side(draws).clip(min=1e-12)))
        return lots

    def priced(self, offers: Floats) -> Floats:
        costs = offers + np.array([price or 0.0 for price in self.prices])
        return np.where(self.is_scarce & (costs >= self.most), np.inf, costs)
