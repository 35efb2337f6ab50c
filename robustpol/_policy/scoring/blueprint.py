"""What the manifest says about a model: how to compute it, and how it fared."""

from dataclasses import replace
from datetime import date
from typing import Literal

import numpy as np
import pandas as pd
from pydantic import AliasChoices, Field

from robustpol._core import CalibrationMethod, Floats, Frozen, Mask, PolicySettings
from robustpol._policy.encoding.dates import DateScaler
from robustpol._policy.encoding.encoder import Encoded, Encoder
from robustpol._policy.encoding.targets import TargetEncoding, encode_targets
from robustpol._policy.history.concerns import Concern
from robustpol._policy.history.features import FeatureSchema
from robustpol._policy.history.records import History
from robustpol._policy.outcomes.incidence import OtherModel
from robustpol._policy.propensity.specs import CandidateScore, Graphs, LearnedPropensity, Support
from robustpol._policy.scoring.on_policy import OnPolicyPlan
from robustpol._policy.scoring.paper import PaperPlan
from robustpol._policy.scoring.plan import Batch
from robustpol._policy.scoring.values import OptionPair


class Blueprint(Frozen):
    """All that is fixed before calibration. ``propensity`` is None where the caller supplies it.

    ``retention`` models who is not lost to follow-up, if any were. With ``has_rules``, patients come with the options
    that they are allowed. The model folder stores the ``plan`` under the key "rule".
    """

    settings: PolicySettings
    features: FeatureSchema
    options: tuple[str, ...]
    encoder: Encoder
    propensity: LearnedPropensity | None
    support: Support
    plan: PaperPlan | OnPolicyPlan = Field(
        discriminator="method", validation_alias=AliasChoices("rule", "plan"), serialization_alias="rule"
    )
    has_rules: bool = False
    date_scaler: DateScaler | None = Field(default=None, alias="clock")
    retention: LearnedPropensity | None = None
    target_encodings: tuple[TargetEncoding, ...] = ()
    others: tuple[OtherModel, ...] = ()

    @property
    def time_column(self) -> int | None:
        return self.encoder.time_column if self.date_scaler else None

    @property
    def design_features(self) -> list[str]:
        """The feature behind each column of a batch's design."""
        names, place = self.encoder.design_features, self.encoder.time_column
        added = [own.name for own in self.target_encodings for _ in own.scores[0]]
        return [*names[:place], *(["decided_at"] if self.date_scaler else []), *added, *names[place:]]

    def evaluate(
        self,
        features: pd.DataFrame,
        known: Floats | None,
        graphs: Graphs,
        allowed: Mask | None = None,
        days: Floats | None = None,
        scores: Floats | None = None,
    ) -> Batch:
        """The batch for these features. Past records have ``days``, and may bring their target-encoded ``scores``."""
        encoded = self.encoder.encode(features)
        targets = encode_targets(self.target_encodings, features) if scores is None else scores
        is_supported = self.support.contains(encoded, graphs)
        is_allowed = np.full((len(encoded), len(self.options)), True if allowed is None else allowed, order="F")

        def at(time: Floats | None) -> Batch:
            own = encoded.with_numbers(time, targets)
            propensity = self.propensity.propensity(own, graphs) if self.propensity else known
            assert propensity is not None
            retention = self._retention(own, graphs)
            mix = propensity * retention if self.retention else propensity
            return Batch(features, own, propensity, is_supported, graphs, is_allowed, retention, mix)

        if not (dates := self.date_scaler):
            return at(None)
        now, lately = at(dates.encode(dates.now)), at(dates.encode(dates.lately))
        # An option that is going out of use keeps its support for a while, or its successor would win unopposed.
        return replace(
            now,
            propensity=(now.propensity + lately.propensity) / 2,
            retention=(now.retention + lately.retention) / 2,
            then=None if days is None else at(dates.encode(days)),
        )

    def review(self, records: History, graphs: Graphs, scores: Floats | None = None) -> Batch:
        return self.evaluate(records.features, records.propensity, graphs, records.allowed, records.days, scores)

    def side_forecasts(self, batch: Batch) -> tuple[dict[str, Floats], dict[str, Floats]]:
        """The competing events' risks, and the other outcomes' forecasts: by name, with a column for each option."""
        adviser, labels = self.plan.adviser, self.settings.competing_values or ()
        risks = adviser.risks(adviser.predict(batch), batch)[1:] if adviser and labels else []
        others = {other.name: other.expected(batch.encoded, batch.mix, batch.graphs) for other in self.others}
        return dict(zip(labels, risks, strict=False)), others

    def _retention(self, encoded: Encoded, graphs: Graphs) -> Floats:
        options = len(self.options)
        if not self.retention:
            return np.broadcast_to(1.0, (len(encoded), options))
        under = (self.retention.propensity(encoded.with_option(k, options), graphs)[:, 0] for k in range(options))
        return np.column_stack(list(under))


class OptionCheck(Frozen):
    """One option's records. ``effective_records`` counts those that limits rest on, discounted for uneven weights."""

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


class Window(Frozen):
    """The ``records`` that the model rests on: those decided from ``since`` to ``newest``.

    It was set by hand, or begins at the last change that the outcomes show, or holds all records for want of one.
    """

    chosen_by: Literal["hand", "change", "no change"]
    since: date
    newest: date
    records: int


class Checks(Frozen):
    """How a model fared in training.

    ``fault`` says why the model must never be used. It then has no calibration records, and only abstains. ``learner``
    is the version of the training code that made it. ``records`` counts the whole history. All else is about the
    ``window``, in which ``lost`` records have no outcome. ``comparisons`` set each option against each other. For a
    time, ``curves`` has each option's share without an ending, in the middle of equal stretches up to the horizon.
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
    window: Window | None = None
    lost: int = 0
    warning_kinds: tuple[Concern, ...] = ()
    calibration: CalibrationMethod = "split"
    sites: int | None = None
    comparisons: tuple[OptionPair, ...] = ()
    curves: dict[str, tuple[float, ...]] = Field(default_factory=dict)
