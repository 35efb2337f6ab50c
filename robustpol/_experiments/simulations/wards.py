"""Hospital-like populations whose effects take many shapes. Each can have any kind of outcome."""

import numpy as np

from robustpol._core import Floats
from robustpol._experiments.simulations.population import draw_options, sigmoid, softmax, two_options
from robustpol._experiments.simulations.practice import Practice


def sickest_gain(rng: np.random.Generator, count: int, is_new: bool = False) -> Practice:
    """A drug that helps the sickest, by a score of many signs, and harms the mildly ill."""
    z = _correlated(rng, count, 14)
    score = z[:, :8].sum(axis=1) / 5
    return _two(z, sigmoid(0.7 * score), 0.9 * score, -0.15 - 0.5 * score, rng)


def kidney_threshold(rng: np.random.Generator, count: int, is_new: bool = False) -> Practice:
    """A drug that helps, until a skewed laboratory value passes a threshold."""
    z = _correlated(rng, count, 8)
    z[:, 1] = np.exp(0.6 * z[:, 1])
    baseline = 0.6 * z[:, 0] + 0.5 * np.log(z[:, 1]) + 0.3 * np.abs(z[:, 2])
    return _two(z, sigmoid(0.8 - 0.5 * z[:, 1] + 0.4 * z[:, 0]), baseline, np.where(z[:, 1] > 1.4, 0.6, -0.6), rng)


def middle_ages(rng: np.random.Generator, count: int, is_new: bool = False) -> Practice:
    """An operation that suits neither the youngest nor the oldest."""
    z = np.hstack([rng.uniform(-1.7, 1.7, (count, 1)), _correlated(rng, count, 9)])
    return _two(
        z,
        sigmoid(0.4 - 0.5 * z[:, 0] ** 2 + 0.4 * z[:, 1]),
        0.5 * z[:, 0] + 0.5 * z[:, 1],
        0.6 * z[:, 0] ** 2 - 0.7,
        rng,
    )


def two_markers(rng: np.random.Generator, count: int, is_new: bool = False) -> Practice:
    """A targeted drug that works only where two of 20 markers are both present."""
    z = np.hstack([rng.random((count, 20)) < np.linspace(0.6, 0.1, 20), rng.normal(size=(count, 3))])
    baseline = 0.6 * z[:, 20] + 0.4 * z[:, 2:8].sum(axis=1) - 1
    return _two(z, sigmoid(0.5 * z[:, 20] + 0.6 * z[:, 0] - 0.3), baseline, 0.3 - 1.3 * z[:, 0] * z[:, 1], rng)


def modest_for_all(rng: np.random.Generator, count: int, is_new: bool = False) -> Practice:
    """A modest benefit for everyone, among 30 features, from a drug that the sicker got."""
    z = _correlated(rng, count, 30)
    baseline = 0.5 * z[:, 0] + 0.4 * np.maximum(z[:, 1], z[:, 2]) + 0.1 * z[:, 3:10].sum(axis=1)
    return _two(z, sigmoid(0.6 * z[:, 0] + 0.3 * z[:, 1]), baseline, np.full(count, -0.35), rng)


def three_doses(rng: np.random.Generator, count: int, is_new: bool = False) -> Practice:
    """Three doses, of which the right one follows the weight."""
    z, doses = _correlated(rng, count, 10), np.array([-1.0, 0.0, 1.0])
    severity = 0.6 * z[:, 1:2] + 0.25 * np.square(doses - 0.8 * z[:, :1]) - 0.3
    propensity = softmax(-0.4 * z[:, 0], np.full(count, 0.3), 0.3 * z[:, 0] + 0.4 * z[:, 1])
    return Practice(z, propensity, draw_options(propensity, rng), severity)


def many_small_signs(rng: np.random.Generator, count: int, is_new: bool = False) -> Practice:
    """An effect that each of 16 features moves a little, in either direction."""
    z = _correlated(rng, count, 16)
    effect = z @ (0.17 * (-1.0) ** np.arange(16)) - 0.1
    return _two(z, sigmoid(0.5 * z[:, 0] - 0.4 * z[:, 5]), 0.6 * z[:, 0] + 0.3 * np.tanh(2 * z[:, 5]), effect, rng)


def seldom_given(rng: np.random.Generator, count: int, is_new: bool = False) -> Practice:
    """A drug that one patient in six got, and that helps all but the oldest."""
    z = _correlated(rng, count, 8)
    return _two(
        z, sigmoid(0.5 * z[:, 1] - 1.7), 0.7 * z[:, 1] + 0.3 * z[:, 0], 0.9 * sigmoid(3 * z[:, 0] - 2) - 0.6, rng
    )


def opposite_sexes(rng: np.random.Generator, count: int, is_new: bool = False) -> Practice:
    """A drug that helps one sex, the more so the sicker, and harms the other."""
    z = np.hstack([rng.random((count, 1)) < 0.45, _correlated(rng, count, 11)])
    effect = np.where(z[:, 0], 0.35, -0.5 - 0.2 * z[:, 1])
    return _two(z, sigmoid(0.6 * z[:, 1] - 0.4 * z[:, 0]), 0.7 * z[:, 1] + 0.3 * z[:, 2] * z[:, 3], effect, rng)


def strong_interaction(rng: np.random.Generator, count: int, is_new: bool = False) -> Practice:
    """A drug that lowers the severity by 1 in half of the patients, and raises it by as much in the others."""
    z = _correlated(rng, count, 10)
    return _two(z, sigmoid(0.6 * z[:, 0]), 0.7 * z[:, 0] + 0.3 * z[:, 2], np.sign(z[:, 1]), rng)


def no_effect(options: int, rng: np.random.Generator, count: int, is_new: bool = False) -> Practice:
    """Confounded decisions among options that are all alike."""
    z = _correlated(rng, count, 8)
    propensity = softmax(*(0.6 * k / (options - 1) * z[:, k % 2] for k in range(options)))
    severity = np.tile((0.7 * z[:, 0] + 0.4 * np.abs(z[:, 1]))[:, None], options)
    return Practice(z, propensity, draw_options(propensity, rng), severity)


def _correlated(rng: np.random.Generator, count: int, features: int) -> Floats:
    z: Floats = (rng.normal(size=(count, features)) + 0.5 * rng.normal(size=(count, 1))) / np.hypot(1, 0.5)
    return z


def _two(z: Floats, propensity: Floats, baseline: Floats, effect: Floats, rng: np.random.Generator) -> Practice:
    shares = two_options(propensity)
    return Practice(z, shares, draw_options(shares, rng), baseline[:, None] + np.outer(effect, [0, 1]))


WARDS = (
    *(sickest_gain, kidney_threshold, middle_ages, two_markers, modest_for_all, three_doses),
    *(many_small_signs, seldom_given, opposite_sexes),
)
