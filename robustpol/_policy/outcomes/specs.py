"""The stored form of the outcome model, and its evaluation."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import zip_longest
from typing import Literal

import numpy as np

from robustpol._core import Floats, Frozen, side_by_side
from robustpol._policy.columnar import Columnar
from robustpol._policy.encoding.encoder import GRID, Encoded
from robustpol._policy.outcomes.ties import Ties
from robustpol._policy.propensity.specs import Graphs, steady

Measure = Literal["tail", "mean"]


@dataclass(frozen=True)
class Prediction(Columnar):
    """What a model expects, by row and option.

    ``quantile`` and ``scale`` are costs, and limits are built on them. ``tail`` is the quantile as a value that the
    cost can take. ``mean`` and ``spread`` are in the model's working units, and only compare options.
    ``risk`` is the chance of the event, where there is one. ``worst`` is the chance of the worst outcome, and
    ``excess_worst`` is by how much that passes alpha.
    """

    quantile: Floats
    scale: Floats
    tail: Floats
    mean: Floats
    spread: Floats
    risk: Floats | None = None
    worst: Floats | None = None
    excess_worst: Floats | None = None


class Product(Frozen):
    """A regression's term: two columns of the design, each less its centre and within ± ``bound``, times a factor."""

    columns: tuple[int, int]
    centres: tuple[float, float]
    bound: float
    factor: float


class Ensemble(Frozen):
    """A regression: a constant, a coefficient for each column, products, and each graph's output times its factor."""

    constant: float = 0.0
    graphs: tuple[tuple[str, float], ...] = ()
    coefficients: tuple[float, ...] = ()
    products: tuple[Product, ...] = ()

    def __add__(self, other: "Ensemble") -> "Ensemble":
        return Ensemble(
            constant=self.constant + other.constant,
            graphs=self.graphs + other.graphs,
            coefficients=tuple(map(sum, zip_longest(self.coefficients, other.coefficients, fillvalue=0.0))),
            products=self.products + other.products,
        )

    def __mul__(self, factor: float) -> "Ensemble":
        return Ensemble(
            constant=factor * self.constant,
            graphs=tuple((name, factor * own) for name, own in self.graphs),
            coefficients=tuple(factor * own for own in self.coefficients),
            products=tuple(own.model_copy(update={"factor": factor * own.factor}) for own in self.products),
        )

    def predict(self, design: Floats, graphs: Graphs) -> Floats:
        total = np.full(len(design), self.constant)
        if self.coefficients:
            total += np.einsum("ij,j->i", design, self.coefficients)
        for product in self.products:
            pair = (design[:, product.columns] - product.centres).clip(-product.bound, product.bound)
            total += product.factor * pair[:, 0] * pair[:, 1]
        for name, factor in self.graphs:
            total += factor * graphs[name](design)[:, 0]
        return total


class ResponseSurface(Frozen):
    """One quantity under every option: a baseline that they share, plus each option's contrast.

    In formats 2 and 3, a contrast may grow with the baseline, by its entry in ``slopes``.
    The baseline was fitted with each option's ``level`` taken off, and its records weighted by its ``precision``.
    So it describes the mix of options that past practice gave such a patient, whose contrasts are taken off again.
    Where the options have little in common, each has a fit of its ``own`` too, which counts for ``own_share``.
    """

    baseline: Ensemble
    contrasts: tuple[Ensemble, ...]
    slopes: tuple[float, ...] = ()
    levels: tuple[float, ...]
    precision: tuple[float, ...]
    own: tuple[Ensemble, ...] = ()
    own_share: float = 0.0

    @property
    def is_shared(self) -> bool:
        """Whether all options have the same value."""
        return len(set(self.contrasts)) == 1 and not any(self.slopes) and not self.own

    def predict(self, design: Floats, propensity: Floats, graphs: Graphs) -> Floats:
        baseline = self.baseline.predict(design, graphs)
        contrasts = side_by_side([contrast.predict(design, graphs) for contrast in self.contrasts])
        if self.slopes:
            contrasts = contrasts + np.outer(self.slopes, baseline).T
        values = self.combine(baseline, contrasts, propensity)
        if self.own:
            values += self.own_share * (side_by_side([fit.predict(design, graphs) for fit in self.own]) - values)
        return values

    def combine(self, baseline: Floats, contrasts: Floats, propensity: Floats) -> Floats:
        shares = option_shares(propensity, np.array(self.precision))
        shared = baseline + np.einsum("ij,ij->i", shares, self.levels - contrasts)
        values: Floats = shared[:, None] + contrasts
        return values


class Predictor(Frozen):
    """A log-odds or a log-hazard under each of the ``modelled`` options."""

    modelled: tuple[int, ...]
    products: tuple[tuple[int, int], ...] = ()
    surface: ResponseSurface

    def predict(self, features: Encoded, propensity: Floats, graphs: Graphs) -> Floats:
        design = with_products(features.design, self.products)
        return steady(self.surface.predict(design, propensity[:, list(self.modelled)], graphs))


class Units(Frozen):
    """Maps costs to working units of order 1, which float32 trees hold well.

    With a ``knee``, costs well above it are on a logarithmic scale. Quantiles survive that, and skew does not.
    """

    centre: float
    unit: float
    knee: float | None = None

    def working(self, cost: Floats) -> Floats:
        return ((np.arcsinh(cost / self.knee) if self.knee else cost) - self.centre) / self.unit

    def costs(self, position: Floats, width: Floats) -> tuple[Floats, Floats]:
        """A position, and a width around it, as costs."""
        position, width = self.centre + self.unit * steady(position), self.unit * steady(width)
        if not self.knee:
            return position, width
        position = position.clip(-200, 200)
        return self.knee * np.sinh(position), self.knee * np.cosh(position) * width


class OutcomeModel(Frozen):
    """The base of every outcome model. Each can also ``predict``, with a column for each modelled option."""

    alpha: float
    modelled: tuple[int, ...]
    values: Ties = Ties()

    @property
    def is_shift(self) -> bool:
        """Whether the options differ in their mean alone, so that the better mean is the better tail."""
        return False

    def resolution(self, option: int) -> float:
        """The cost that one working unit stands for, which bounds the error of dropped digits."""
        return 1.0

    def mean_costs(self, prediction: Prediction) -> Floats:
        """The means as costs, but for a constant in each row, so that gains compare between patients."""
        costs: Floats = prediction.mean * (prediction.scale / prediction.spread).mean(axis=1, keepdims=True)
        return costs

    def at_or_below(self, prediction: Prediction, column: int, costs: Floats) -> Floats | None:
        """By row and cost, the chance of doing no worse under one option. None if the form does not tell."""
        return None


class SharedOutcomes(OutcomeModel):
    """The cost under the ``modelled`` options. Its upper quantile lies ``offsets`` spreads above its mean.

    ``shape`` is a patient's excess chance of passing that point, which moves the offset by ``shape_steps``, down and
    up. ``above_floor`` and ``at_ceiling`` are chances too, which tell where the quantile is the floor or the ceiling.
    """

    kind: Literal["shared"] = "shared"
    units: Units
    products: tuple[tuple[int, int], ...] = ()
    mean: ResponseSurface
    spread: ResponseSurface
    least_spreads: tuple[float, ...]
    offsets: tuple[float, ...]
    shape: ResponseSurface | None = None
    shape_steps: tuple[float, float] = (0.0, 0.0)
    above_floor: ResponseSurface | None = None
    at_ceiling: ResponseSurface | None = None

    @property
    def is_shift(self) -> bool:
        return self.spread.is_shared and len(set(self.offsets)) == 1 and not self.shape and not self.values.can_tie

    def predict(self, features: Encoded, propensity: Floats, graphs: Graphs) -> Prediction:
        design, own = with_products(features.design, self.products), propensity[:, list(self.modelled)]
        return self.assemble(lambda surface: surface.predict(design, own, graphs))

    def assemble(self, predict: Callable[[ResponseSurface], Floats]) -> Prediction:
        mean, spread = predict(self.mean), np.maximum(predict(self.spread), self.least_spreads)
        offsets = np.array(self.offsets)
        if self.shape:
            excess, (down, up) = predict(self.shape), self.shape_steps
            offsets = offsets + excess * np.where(excess < 0, down, up)
        quantile, scale = self.units.costs(mean + offsets * spread, spread)
        if self.above_floor:
            quantile = np.where(steady(predict(self.above_floor)) <= self.alpha, -np.inf, quantile)
        if self.at_ceiling:
            quantile = np.where(steady(predict(self.at_ceiling)) > self.alpha, np.inf, quantile)
        quantile = quantile.clip(self.values.lowest, self.values.highest)
        return Prediction(quantile, scale, self.values.nearest(quantile), steady(mean), steady(spread))

    def resolution(self, option: int) -> float:
        return self.units.unit * (self.units.knee or 1.0)


def with_products(design: Floats, pairs: tuple[tuple[int, int], ...]) -> Floats:
    """The design with the products that models of formats 2 and 3 add to it, on the grid that their trees split on."""
    if not pairs:
        return design
    first, second = np.array(pairs).T
    return np.hstack([design, np.round(design[:, first] * design[:, second] / GRID) * GRID])


def option_shares(propensity: Floats, precision: Floats) -> Floats:
    """Each option's share of the weight among the records of such a patient."""
    weights = propensity * precision + 1e-12
    shares: Floats = weights / weights.sum(axis=1, keepdims=True)
    return shares
