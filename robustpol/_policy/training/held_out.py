"""What fits that did not see a fitting record say of it, and the batch of past records that has this in its place."""

from dataclasses import dataclass, fields, replace

import numpy as np

from robustpol._core import Floats, Ints
from robustpol._policy.encoding.targets import encode_targets
from robustpol._policy.history.records import History
from robustpol._policy.outcomes.specs import Prediction
from robustpol._policy.propensity.specs import Graphs
from robustpol._policy.scoring.blueprint import Blueprint
from robustpol._policy.scoring.on_policy import OnPolicyPlan
from robustpol._policy.scoring.plan import Batch


@dataclass(frozen=True)
class Patch:
    """Values for some ``rows`` of the history, which are in ascending order."""

    rows: Ints
    values: Floats

    def onto(self, values: Floats, rows: Ints) -> Floats:
        """A copy of the ``values`` of those rows, with this patch's where it has any."""
        patched, is_patched = values.copy(), np.isin(rows, self.rows)
        patched[is_patched] = self.values[np.searchsorted(self.rows, rows[is_patched])]
        return patched


@dataclass(frozen=True)
class HeldOut:
    """Out-of-fold values for the fitting records.

    ``log_density`` is that of a sample's features. ``prediction`` has a patch for each field that it fills.
    """

    target_scores: Patch
    log_density: Floats
    propensity: Patch | None = None
    prediction: dict[str, Patch] | None = None
    censoring_scores: Patch | None = None

    def with_outcomes(self, rows: Ints, prediction: Prediction, censoring_scores: Floats | None) -> "HeldOut":
        columns = {field.name: getattr(prediction, field.name) for field in fields(prediction)}
        patches = {name: Patch(rows, values) for name, values in columns.items() if values is not None}
        censoring = None if censoring_scores is None else Patch(rows, censoring_scores)
        return replace(self, prediction=patches, censoring_scores=censoring)

    def review(self, blueprint: Blueprint, history: History, rows: Ints, graphs: Graphs) -> Batch:
        """The batch of these rows of the history, as if the model had not seen them."""
        records, plan = history.take(rows), blueprint.plan
        scores = self.target_scores.onto(encode_targets(blueprint.target_encodings, records.features), rows)
        today = blueprint.review(records, graphs, scores)
        seen = then = today.as_it_was
        if self.propensity:
            propensity = self.propensity.onto(then.propensity, rows)
            then = replace(then, propensity=propensity, mix=propensity * then.retention)
        if self.censoring_scores and isinstance(plan, OnPolicyPlan):
            then = replace(then, censoring_scores=self.censoring_scores.onto(plan.censoring_scores(seen), rows))
        if not self.prediction or not plan.adviser:
            return replace(today, then=then) if today.then else then
        fitted = plan.adviser.predict(seen)
        patched = {name: patch.onto(getattr(fitted, name), rows) for name, patch in self.prediction.items()}
        then = replace(then, prediction=(unseen := replace(fitted, **patched)))
        if not today.then:
            return then
        return replace(today, then=then, prediction=_carried(unseen, fitted, plan.adviser.predict(today)))


def _carried(unseen: Prediction, then: Prediction, today: Prediction) -> Prediction:
    """A held-out prediction, with what ranks the options moved as far as the model moves it from then to today."""
    moved = {name: getattr(unseen, name) + (getattr(today, name) - getattr(then, name)) for name in ("tail", "mean")}
    return replace(today, **moved, quantile=unseen.quantile + (today.quantile - then.quantile))
