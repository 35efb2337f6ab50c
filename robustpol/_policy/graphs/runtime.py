"""Runs an exported graph with ONNX Runtime."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from robustpol._core import Floats, turn_off_telemetry
from robustpol._policy.graphs.forks import Forks

ROWS_FOR_ORDERING = 8_000


@dataclass(frozen=True)
class OnnxGraph:
    """A serialised graph with one input and one output, as a function from a matrix to a matrix."""

    content: bytes
    _forks: list[Forks] = field(default_factory=list, init=False, repr=False, compare=False)

    def __call__(self, matrix: Floats) -> Floats:
        if not len(matrix):
            return self(np.zeros((1, matrix.shape[1])))[:0]
        has_trees = self._session.get_inputs()[0].type == "tensor(float)"
        rows = np.ascontiguousarray(matrix, dtype=np.float32 if has_trees else np.float64)
        if not has_trees or len(rows) < ROWS_FOR_ORDERING:
            return self._run(rows)
        if not self._forks:
            self._forks.append(Forks.probed(self._run, rows))
        order = self._forks[0].order(rows)
        ordered = self._run(rows.take(order, axis=0))
        output = np.empty_like(ordered)
        output[order] = ordered
        return output

    def _run(self, rows: NDArray[Any]) -> Floats:
        (output,) = self._session.run(None, {self._session.get_inputs()[0].name: rows})
        # An exported network flattens its output into one column.
        return np.asarray(output, dtype=np.float64).reshape(len(rows), -1)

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
