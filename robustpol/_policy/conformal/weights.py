"""Checks and arithmetic on weights that both kinds of limit share."""

from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from robustpol._core import Floats, InputError

# With equal weights the mass often meets 1 − α exactly, which floating point can miss by a last digit.
# Masses this close count as equal. It is also the margin by which computed limits are rounded outwards.
ROUNDING = 8 * float(np.finfo(np.float64).eps)

# Sums and squares of numbers up to this size cannot overflow.
LARGEST_VALUE = 1e100


def check_alpha(alpha: float, below: float) -> float:
    if not isinstance(alpha, Real) or not 0 < float(alpha) < below:
        raise InputError(
            f"alpha must be above 0 and below {below:g}. It is the share of outcomes that may fall beyond "
            "the limit: use 0.2 for a limit that holds 80% of the time."
        )
    return float(alpha)


def check_weights(weights: ArrayLike, name: str) -> Floats:
    """Checked weights of any shape. Infinity passes: it stands for an option that is never taken."""
    array = _as_floats(weights, name)
    if array.size and not array.min() >= 0:
        raise InputError(f"{name} holds NaN or a negative number. A weight is 1 / propensity: check the propensities.")
    return array


def check_sample(values: ArrayLike, weights: ArrayLike, name: str) -> tuple[Floats, Floats]:
    """Past values with their weights, less those of weight zero."""
    sample, mass = _as_floats(values, name), check_weights(weights, "weights")
    if sample.ndim != 1 or sample.shape != mass.shape:
        raise InputError(
            f"{name} and weights must be one-dimensional and equally long, "
            f"but their shapes are {sample.shape} and {mass.shape}."
        )
    if not (np.abs(sample) <= LARGEST_VALUE).all():
        raise InputError(f"{name} holds NaN, infinity or a number beyond ±{LARGEST_VALUE:g}. Leave those records out.")
    if np.isinf(mass).any():
        raise InputError(
            "weights holds infinity, but an option that was taken cannot have had propensity 0. "
            "Only new_weights may be infinite."
        )
    return sample[mass > 0], mass[mass > 0]


def binary_exponent(weights: Floats) -> int:
    """The power of two that brings the largest weight just under 1."""
    return int(np.frexp(weights.max(initial=0.0))[1])


def rescale(weights: Floats, exponent: int) -> Floats:
    """Divide by a power of two, which is exact and keeps sums from overflowing."""
    with np.errstate(over="ignore"):
        return np.ldexp(weights, -exponent)


def running_total(weights: Floats) -> Floats:
    """Entry i is the sum of the first i weights, added in extended precision."""
    return np.concatenate([[0.0], np.cumsum(weights, dtype=np.longdouble).astype(np.float64)])


def remaining_total(weights: Floats) -> Floats:
    """Entry i is the sum of the weights after the first i."""
    return running_total(weights[::-1])[::-1]


def effective_size(weights: Floats) -> float:
    """Kish's effective sample size, (Σw)² / Σw²: so many equal weights would carry as much information."""
    scaled = rescale(weights, binary_exponent(weights))
    return float(scaled.sum() ** 2 / np.square(scaled).sum()) if scaled.any() else 0.0


def _as_floats(values: ArrayLike, name: str) -> Floats:
    try:
        return np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers.") from None


def to_weights(propensity: Floats) -> Floats:
    """1 / propensity, never clipped: a lowered weight would turn "no evidence" into a false certificate."""
    with np.errstate(divide="ignore", over="ignore"):
        return 1.0 / np.abs(propensity)
