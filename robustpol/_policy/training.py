"""From a history to a model in four steps: train, check, export, calibrate."""

from dataclasses import dataclass
from functools import cache
from importlib.metadata import version

import numpy as np

from robustpol._conformal.weights import LARGEST_VALUE, effective_size
from robustpol._errors import ModelError
from robustpol._messages import counted
from robustpol._models.encoding import Encoder
from robustpol._models.export import check_parity, to_onnx
from robustpol._models.parts import Parts, fitting
from robustpol._models.runtime import OnnxGraph
from robustpol._models.scores import CandidateScore
from robustpol._models.specs import Graphs
from robustpol._models.support import learn_support
from robustpol._models.weights import learn_weights
from robustpol._policy.blueprint import Blueprint, Checks, OptionCheck
from robustpol._policy.history import History
from robustpol._policy.model import Model
from robustpol._policy.paper import PaperRule
from robustpol._policy.settings import PolicySettings

PARITY_RECORDS = 5_000

# A forced weight model this much worse than the plain shares, in nats a record, draws a warning.
LOG_LOSS_MARGIN = 0.01

_LIBRARIES = ("robustpol", "numpy", "scikit-learn", "skl2onnx", "onnx", "onnxruntime")


@dataclass(frozen=True)
class Draft:
    """A model whose graphs are still scikit-learn estimators."""

    history: History
    blueprint: Blueprint
    parts: Parts
    candidates: tuple[CandidateScore, ...]
    exclusions: tuple[str | None, ...]


@dataclass(frozen=True)
class Export:
    graphs: dict[str, OnnxGraph]
    difference: float


def build_model(history: History, settings: PolicySettings) -> Model:
    draft = train(history, settings)
    return calibrate(draft, check(draft), export(draft))


def train(history: History, settings: PolicySettings) -> Draft:
    encoder = Encoder.fit(history.features)
    encoded, parts = encoder.encode(history.features), Parts()
    needed = max(settings.min_option_records, settings.records_for_a_limit)
    counts = history.counts()
    exclusions = tuple(
        f"it has {counted(count, 'record')} and needs {needed}" if count < needed else None for count in counts
    )
    is_usable = counts >= needed
    with fitting():
        support, candidates = learn_support(encoded, parts, settings.seed)
        propensity = None
        if history.propensity is None:
            propensity, scores = learn_weights(
                encoded, history.taken, is_usable, settings.weights, parts, settings.seed
            )
            candidates = scores + candidates
    blueprint = Blueprint(
        settings=settings,
        features=history.schema,
        options=history.options,
        encoder=encoder,
        propensity=propensity,
        support=support,
        rule=PaperRule(is_usable=tuple(is_usable.tolist())),
    )
    return Draft(history, blueprint, parts, tuple(candidates), exclusions)


def check(draft: Draft) -> Checks:
    """Set the chosen weight model's held-out likelihood against the baseline's, and word the warnings."""
    history = draft.history
    weights = [score for score in draft.candidates if score.purpose == "weights"]
    chosen = next((score for score in weights if score.is_chosen), None)
    loss, baseline = (chosen.decision_log_loss, weights[0].decision_log_loss) if chosen else (None, None)
    options = tuple(
        OptionCheck(option=option, records=count, effective_records=0, excluded_because=reason)
        for option, count, reason in zip(history.options, history.counts(), draft.exclusions, strict=True)
    )
    warnings = [
        f"Option '{option.option}' is never recommended: {option.excluded_because}."
        for option in options
        if option.excluded_because
    ]
    if len(options) == 1:
        warnings.append("The history has only one option, so there is nothing to compare it with.")
    if chosen and loss and baseline and loss > baseline + LOG_LOSS_MARGIN:
        warnings.append(
            f"The forced weight model '{chosen.candidate}' predicts held-out decisions worse than the plain "
            f"option shares (log-loss {loss:.3f} against {baseline:.3f}), so its limits may not hold. "
            "Set the candidate to 'auto'."
        )
    return Checks(
        records=len(history),
        weight_model=chosen.candidate if chosen else "shares" if history.propensity is None else "known",
        decision_log_loss=loss,
        baseline_log_loss=baseline,
        onnx_difference=0,
        options=options,
        candidates=draft.candidates,
        warnings=tuple(warnings),
    )


def export(draft: Draft) -> Export:
    """Parity is checked on the records, and again with their numbers three times as far from the median."""
    graphs = {name: to_onnx(part) for name, part in draft.parts.items()}
    sample = draft.history.take(np.arange(min(len(draft.history), PARITY_RECORDS)))
    stretched = sample.features.assign(
        **{n.name: n.median + 3 * (sample.features[n.name] - n.median) for n in draft.blueprint.encoder.scaled}
    )

    def evaluate(backend: Graphs) -> None:
        for features in (sample.features, stretched):
            draft.blueprint.evaluate(features, sample.propensity, backend)

    return Export(graphs, check_parity(draft.parts, graphs, evaluate))


def calibrate(draft: Draft, checks: Checks, exported: Export) -> Model:
    """Calibration runs through the exported graphs, so the guarantee belongs to the model that scores."""
    history, blueprint = draft.history, draft.blueprint
    batch = blueprint.evaluate(history.features, history.propensity, exported.graphs)
    calibration = blueprint.rule.calibrate(batch, history.taken, history.cost, blueprint.settings)
    if not (calibration.weight <= LARGEST_VALUE).all():
        raise ModelError(
            f"The weight model '{checks.weight_model}' holds some past decisions to be impossible, so no "
            "limit can rest on it. Choose another candidate, such as 'logistic'."
        )
    options = tuple(
        option.model_copy(update={"effective_records": effective_size(calibration.weight[calibration.option == k])})
        for k, option in enumerate(checks.options)
    )
    checks = checks.model_copy(update={"options": options, "onnx_difference": exported.difference})
    return Model(blueprint, history.labels, exported.graphs, calibration, checks, history.fingerprint(), _versions())


@cache
def _versions() -> dict[str, str]:
    return {name: version(name) for name in _LIBRARIES}
