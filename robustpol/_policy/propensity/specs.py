"""The stored form of the densities, the weight models and the support check, and their evaluation."""

from collections.abc import Callable, Mapping
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from robustpol._core import Floats, Frozen, Mask, side_by_side
from robustpol._policy.encoding.encoder import Encoded

# Named functions from a matrix to a matrix with as many rows: fitted estimators, or their ONNX exports.
Graphs = Mapping[str, Callable[[Floats], Floats]]

STEADY_STEP = 2.0**-34


class Cell(Frozen):
    """One combination of categories, with its own Gaussian mixture if it had the records for one."""

    codes: tuple[int, ...]
    records: int
    mixture: str | None


class Density(Frozen):
    """p(z): independent multinoullis × a Gaussian mixture, refined cell by cell where ``cells`` is given."""

    log_shares: tuple[tuple[float, ...], ...]
    mixture: str | None
    cells: tuple[Cell, ...] = ()

    def log_density(self, features: Encoded, graphs: Graphs) -> Floats:
        categorical = np.zeros(len(features))
        for codes, log_shares in zip(features.codes.T, self.log_shares, strict=True):
            categorical += np.array(log_shares)[codes]

        numeric = np.zeros(len(features))
        pooled = np.ones(len(features), dtype=bool)
        if self.cells:
            # Witten-Bell smoothing: the independent multinoullis count as one record for each cell seen.
            categorical += np.log(len(self.cells))
            for cell in self.cells:
                if (rows := features.cells.get(cell.codes)) is None:
                    continue
                categorical[rows] = np.logaddexp(categorical[rows], np.log(cell.records))
                if cell.mixture:
                    numeric[rows] = graphs[cell.mixture](features.numeric[rows])[:, 0]
                    pooled[rows] = False
            categorical -= np.log(sum(cell.records + 1 for cell in self.cells))
        if self.mixture and pooled.any():
            numeric[pooled] = graphs[self.mixture](features.numeric[pooled])[:, 0]
        return categorical + numeric


class Shares(Frozen):
    """A past policy that ignored the features: the baseline that other weight models must beat."""

    kind: Literal["shares"] = "shares"
    log_shares: tuple[float, ...]

    def log_propensity(self, features: Encoded, graphs: Graphs) -> Floats:
        return np.tile(self.log_shares, (len(features), 1))


class Generative(Frozen):
    """The paper's weights: Bayes' rule on one density for each option (its Section 3.2)."""

    kind: Literal["generative"] = "generative"
    log_shares: tuple[float, ...]
    densities: tuple[Density, ...]
    encoder: str | None = None

    def log_likelihood(self, features: Encoded, graphs: Graphs) -> Floats:
        """log p(z | option), one column for each option."""
        if self.encoder:
            features = features.recoded(graphs[self.encoder](features.design))
        return side_by_side([density.log_density(features, graphs) for density in self.densities])

    def log_propensity(self, features: Encoded, graphs: Graphs) -> Floats:
        return log_softmax(self.log_likelihood(features, graphs) + self.log_shares)


class Classifier(Frozen):
    """A propensity model. Its graph gives raw scores, which unlike probabilities do not saturate."""

    kind: Literal["classifier"] = "classifier"
    graph: str

    def log_propensity(self, features: Encoded, graphs: Graphs) -> Floats:
        scores = np.asfortranarray(graphs[self.graph](features.design))
        # With two options the columns are minus and plus the log-odds, twice as far apart as logits.
        return log_softmax(scores / 2 if scores.shape[1] == 2 else scores)


WeightModel = Annotated[Shares | Generative | Classifier, Field(discriminator="kind")]


class LearnedPropensity(Frozen):
    """A weight model of the options that have enough records. The others keep their plain shares."""

    model: WeightModel
    modelled: tuple[int, ...]
    shares: tuple[float, ...]

    def propensity(self, features: Encoded, graphs: Graphs) -> Floats:
        propensity = side_by_side([np.full(len(features), share) for share in self.shares])
        modelled = list(self.modelled)
        if modelled:
            log_propensity = steady(self.model.log_propensity(features, graphs))
            propensity[:, modelled] = np.exp(log_propensity) * sum(self.shares[k] for k in modelled)
        return propensity


class Support(Frozen):
    """Tells whether a case looks like the history at all.

    Far from all data a ratio of two vanishing densities can be anything, so the weights cannot tell.
    """

    density: Density
    threshold: float

    def contains(self, features: Encoded, graphs: Graphs) -> Mask:
        return ~features.is_novel & (self.density.log_density(features, graphs) >= self.threshold)


def log_softmax(scores: Floats) -> Floats:
    shifted = scores - scores.max(axis=1, keepdims=True)
    normalised: Floats = shifted - np.log(np.exp(shifted).sum(axis=1, keepdims=True))
    return normalised


def steady(values: Floats) -> Floats:
    """Drop a graph's last digits, which can vary with the size of the batch. Values are of order 1."""
    return np.round(values / STEADY_STEP) * STEADY_STEP


class CandidateScore(Frozen):
    """How a candidate model did: means over held-out records, and None where they do not apply.

    ``feature_log_likelihood`` compares only candidates that describe the same representation.
    """

    purpose: Literal["weights", "support", "outcome", "censoring", "follow-up", "policy"]
    option: str | None = None
    candidate: str
    settings: str = ""
    feature_log_likelihood: float | None = None
    decision_log_loss: float | None = None
    pinball_loss: float | None = None
    is_chosen: bool = False
    log_loss: float | None = None

    def chosen(self) -> "CandidateScore":
        return self.model_copy(update={"is_chosen": True})
