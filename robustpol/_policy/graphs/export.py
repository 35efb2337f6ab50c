"""Exports fitted estimators to ONNX, and checks that the export computes the same."""

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np
from skl2onnx import convert_sklearn
from skl2onnx.common.data_types import DoubleTensorType, FloatTensorType
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor

from robustpol._core import Floats, ModelError
from robustpol._policy.graphs.parts import Part, Parts
from robustpol._policy.graphs.runtime import OnnxGraph
from robustpol._policy.propensity.specs import Graphs

OPSET = 18
IR_VERSION = 8

# The largest |ONNX − scikit-learn| / (1 + |scikit-learn|) that rounding explains.
FLOAT64_TOLERANCE = 1e-8
FLOAT32_TOLERANCE = 1e-4

_CONVERTER_OPTIONS = {
    "score_samples": {"score_samples": True},
    "decision_function": {"zipmap": False, "raw_scores": True},
}


# The experiments build several models on the same fitted estimators.
@lru_cache(maxsize=64)
def to_onnx(part: Part) -> OnnxGraph:
    tensor = FloatTensorType if _needs_float32(part) else DoubleTensorType
    model = convert_sklearn(
        part.estimator,
        name="robustpol",
        initial_types=[("input", tensor([None, part.estimator.n_features_in_]))],
        options=_CONVERTER_OPTIONS.get(part.method),
        target_opset=OPSET,
    )
    model.ir_version = IR_VERSION
    if not _needs_float32(part):
        # The converter lists a linear classifier's in the order of a set, which varies with the process's hash seed.
        model.opset_import.sort(key=lambda opset: opset.domain)
    # The converters put labels and responsibilities first, and the wanted output last.
    del model.graph.output[:-1]
    return OnnxGraph(model.SerializeToString())


def check_parity(parts: Parts, graphs: Graphs, evaluate: Callable[[Graphs], object]) -> float:
    """The largest relative difference between the two back ends on all that ``evaluate`` feeds them.

    A converter can produce a wrong graph without any error, so no export is trusted unchecked.
    """
    differences = [0.0]

    def compare(name: str, matrix: Floats) -> Floats:
        expected, actual = parts[name](matrix), graphs[name](matrix)
        difference = np.inf
        if expected.shape == actual.shape:
            difference = float(np.max(np.abs(actual - expected) / (1 + np.abs(expected))))
        if not difference <= (FLOAT32_TOLERANCE if _needs_float32(parts[name]) else FLOAT64_TOLERANCE):
            raise ModelError(
                f"The ONNX export of {name} differs from scikit-learn by {difference:.2g}, so the model must "
                "not be used. Install the library versions in robustpol's requirements.txt and run again."
            )
        differences.append(difference)
        return expected

    evaluate({name: partial(compare, name) for name in parts})
    return max(differences)


def _needs_float32(part: Part) -> bool:
    """Boosted trees export correctly in float32 only; everything else needs float64."""
    return isinstance(part.estimator, HistGradientBoostingClassifier | HistGradientBoostingRegressor)
