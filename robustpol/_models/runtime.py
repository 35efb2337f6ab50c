"""Runs an exported graph with ONNX Runtime."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from robustpol._base.arrays import Floats
from robustpol._system.telemetry import turn_off_telemetry


@dataclass(frozen=True)
class OnnxGraph:
    """A serialised graph with one input and one output, as a function from a matrix to a matrix."""

    content: bytes

    def __call__(self, matrix: Floats) -> Floats:
        if not len(matrix):
            return self(np.zeros((1, matrix.shape[1])))[:0]
        (declared,) = self._session.get_inputs()
        dtype = np.float32 if declared.type == "tensor(float)" else np.float64
        (output,) = self._session.run(None, {declared.name: np.ascontiguousarray(matrix, dtype=dtype)})
        # An exported network flattens its output into one column.
        return np.asarray(output, dtype=np.float64).reshape(len(matrix), -1)

    def __reduce__(self) -> tuple[type["OnnxGraph"], tuple[bytes]]:
        return OnnxGraph, (self.content,)

    @cached_property
    def _session(self) -> Any:
        turn_off_telemetry()
        import onnxruntime

        options = onnxruntime.SessionOptions()
        # More threads would add up trees in an order that depends on the batch. Scoring spreads
        # whole batches over the cores instead.
        options.intra_op_num_threads = 1
        options.log_severity_level = 3
        return onnxruntime.InferenceSession(self.content, options, providers=["CPUExecutionProvider"])
