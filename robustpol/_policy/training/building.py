"""From a history to a model in four steps: train, check, export, calibrate."""

from dataclasses import dataclass, replace

import numpy as np

from robustpol._core import ModelError, PolicySettings, library_versions
from robustpol._policy.conformal.weights import LARGEST_VALUE
from robustpol._policy.graphs.export import check_parity, to_onnx
from robustpol._policy.graphs.parts import fitting
from robustpol._policy.graphs.runtime import OnnxGraph
from robustpol._policy.history.records import History
from robustpol._policy.propensity.specs import Graphs
from robustpol._policy.scoring.blueprint import Checks
from robustpol._policy.scoring.model import Model
from robustpol._policy.scoring.plan import Batch, Calibration
from robustpol._policy.training.checks import check, with_calibration
from robustpol._policy.training.effects import with_comparisons
from robustpol._policy.training.learner import TrainedModel, train

PARITY_RECORDS = 5_000


@dataclass(frozen=True)
class Export:
    graphs: dict[str, OnnxGraph]
    difference: float | None
    fault: str | None = None


def build_model(history: History, settings: PolicySettings) -> Model:
    model = finish(train(history, settings))
    if model.checks.fault:
        raise ModelError(model.checks.fault)
    return model


def finish(trained: TrainedModel) -> Model:
    return calibrate(trained, check(trained), export(trained))


def export(trained: TrainedModel) -> Export:
    """Export the graphs, and check parity on the records, and with their numbers thrice as far from the median."""
    blueprint = trained.blueprint
    graphs = {name: to_onnx(part) for name, part in trained.parts.items()}
    sample = trained.history.head(PARITY_RECORDS)
    stretched = sample.features.assign(
        **{n.name: n.median + 3 * (sample.features[n.name] - n.median) for n in blueprint.encoder.scaled}
    )

    def evaluate(backend: Graphs) -> None:
        for batch in (
            blueprint.review(sample, backend).as_it_was,
            blueprint.evaluate(stretched, sample.propensity, backend),
        ):
            blueprint.plan.conformal_inputs(batch, blueprint.settings)
            blueprint.side_forecasts(batch)

    try:
        return Export(graphs, check_parity(trained.parts, graphs, evaluate))
    except ModelError as error:
        return Export(graphs, None, str(error))


def _calibration_batch(trained: TrainedModel, exported: Export) -> Batch:
    """``paper`` weights each record as its algorithm says: by the model of them all."""
    if trained.blueprint.settings.method == "paper":
        trained = replace(trained, held_out=replace(trained.held_out, propensity=None, prediction=None))
    return trained.review(trained.calibration_rows, exported.graphs)


def _whole_batch(trained: TrainedModel, exported: Export, calibrated: Batch) -> Batch:
    """The batch of all the records, out of fold. It often is the one that the model was ``calibrated`` on."""
    if trained.calibration == "cross" and trained.blueprint.settings.method == "on-policy":
        return calibrated
    return trained.review(np.arange(len(trained.history)), exported.graphs)


def calibrate(trained: TrainedModel, checks: Checks, exported: Export) -> Model:
    """Calibrate through the exported graphs, so that the guarantee belongs to the model that scores."""
    records, blueprint, fault = trained.calibration_part, trained.blueprint, exported.fault
    calibration = Calibration.empty()
    if not fault:
        batch = _calibration_batch(trained, exported)
        calibration = blueprint.plan.calibrate(batch, records, blueprint.settings)
    if not (calibration.weight <= LARGEST_VALUE).all():
        calibration = Calibration.empty()
        fault = (
            f"The weight model '{checks.weight_model}' holds some past decisions to be impossible, so no "
            "limit can rest on it. Choose another candidate, such as 'logistic'."
        )
    if not fault:
        checks = with_calibration(checks, trained, calibration)
    if not fault and blueprint.plan.adviser:
        with fitting():
            checks = with_comparisons(checks, blueprint, trained.history, _whole_batch(trained, exported, batch))
    checks = checks.model_copy(update={"onnx_difference": exported.difference, "fault": fault})
    history = trained.whole
    return Model(
        blueprint, history.labels, exported.graphs, calibration, checks, history.fingerprint(), library_versions()
    )
