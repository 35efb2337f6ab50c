"""What the manifest says about a model: how to compute it, and how it fared."""

import pandas as pd
from pydantic import Field

from robustpol._arrays import Floats
from robustpol._frozen import Frozen
from robustpol._history.features import FeatureSchema
from robustpol._models.encoding import Encoder
from robustpol._models.scores import CandidateScore
from robustpol._models.specs import Graphs, LearnedPropensity, Support
from robustpol._scoring.on_policy import OnPolicyRule
from robustpol._scoring.paper import PaperRule
from robustpol._scoring.rule import Batch
from robustpol._settings.policy import PolicySettings


class Blueprint(Frozen):
    """All that is fixed before calibration. ``propensity`` is None where the caller supplies it."""

    settings: PolicySettings
    features: FeatureSchema
    options: tuple[str, ...]
    encoder: Encoder
    propensity: LearnedPropensity | None
    support: Support
    rule: PaperRule | OnPolicyRule = Field(discriminator="method")

    def evaluate(self, features: pd.DataFrame, known: Floats | None, graphs: Graphs) -> Batch:
        encoded = self.encoder.encode(features)
        propensity = self.propensity.propensity(encoded, graphs) if self.propensity else known
        assert propensity is not None
        return Batch(features, encoded, propensity, self.support.contains(encoded, graphs), graphs)


class OptionCheck(Frozen):
    """``effective_records`` counts the records that limits rest on, discounted for uneven weights."""

    option: str
    records: int
    effective_records: float
    excluded_because: str | None


class RegionCheck(Frozen):
    """The calibration records behind one option's limit, for the cases that share a group and a recommendation.

    For ``paper`` there is one region, with neither.
    """

    group: str | None
    recommendation: str | None
    option: str
    records: int
    effective_records: float


class Checks(Frozen):
    """``fault`` says why the model must never be used. It then has no calibration records, and only abstains.

    ``learner`` is the version of the training code that made it.
    """

    learner: int = 1
    records: int
    weight_model: str
    decision_log_loss: float | None
    baseline_log_loss: float | None
    onnx_difference: float | None = None
    fault: str | None = None
    options: tuple[OptionCheck, ...]
    regions: tuple[RegionCheck, ...]
    candidates: tuple[CandidateScore, ...]
    warnings: tuple[str, ...]
