"""Fitted scikit-learn estimators, named so that specs can refer to them."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal, Self

import numpy as np
import sklearn
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import ThreadpoolController

from robustpol._base.arrays import Floats

Method = Literal["score_samples", "decision_function", "transform", "predict"]


@dataclass(frozen=True)
class Part:
    """One method of a fitted estimator, as a function from a matrix to a matrix."""

    estimator: Any
    method: Method

    def __call__(self, matrix: Floats) -> Floats:
        output = getattr(self.estimator, self.method)(matrix)
        if self.method == "decision_function" and output.ndim == 1:
            # The exported graph of a two-class model gives the log-odds once for each class.
            return np.column_stack([-output, output])
        return np.asarray(output, dtype=np.float64).reshape(len(matrix), -1)


class Parts(dict[str, Part]):
    """Sets that are fitted apart need a ``prefix`` each, so that they can be merged."""

    prefix = ""

    @classmethod
    def named(cls, prefix: str) -> Self:
        parts = cls()
        parts.prefix = f"{prefix}-"
        return parts

    def add(self, kind: str, estimator: Any, method: Method) -> str:
        name = f"{self.prefix}{len(self):03d}-{kind}"
        self[name] = Part(estimator, method)
        return name


@cache
def _thread_pools() -> Any:
    """Finding the loaded libraries' pools takes longer than a small fit, so it is done once."""
    return ThreadpoolController()


@contextmanager
def fitting() -> Iterator[None]:
    """The conditions that every fit runs under.

    One thread makes the result independent of the machine's cores, and is faster for many small fits.
    A fit that stops short of convergence needs no warning, because held-out records judge it anyway.
    """
    with (
        _thread_pools().limit(limits=1),
        sklearn.config_context(assume_finite=True, skip_parameter_validation=True, transform_output="default"),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore", ConvergenceWarning)
        yield
