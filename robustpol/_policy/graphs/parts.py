"""Fitted scikit-learn estimators, named so that specs can refer to them."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, Literal, Self

import numpy as np
import sklearn
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import ThreadpoolController

from robustpol._core import Floats, Piece, Result, cores, on_one_core, spread

# Much of a fit is Python, which one thread runs at a time. So small fits gain nothing, and no fits from many threads.
RECORDS_FOR_THREADS, MOST_THREADS = 2_000, 3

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
    """A model's fitted estimators, by name. Sets that are fitted apart need a ``prefix`` each, to be merged."""

    prefix = ""

    @classmethod
    def named(cls, prefix: str) -> Self:
        parts = cls()
        parts.prefix = f"{prefix}-"
        return parts

    def add(self, label: str, estimator: Any, method: Method) -> str:
        name = f"{self.prefix}{len(self):03d}-{label}"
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


def fit_each(name: str, fit: Callable[[Piece], Result], pieces: Iterable[Piece], records: int) -> list[Result]:
    """Independent fits: on a cluster if there is one, and otherwise side by side where that pays."""

    def locally(work: Callable[[Piece], Result], own: Iterable[Piece]) -> list[Result]:
        if records < RECORDS_FOR_THREADS or cores() == 1:
            return list(map(work, own))
        # Warnings and BLAS have one setting for all threads, which this holds steady while they come and go.
        with fitting(), ThreadPoolExecutor(min(cores(), MOST_THREADS)) as pool:
            return list(pool.map(partial(on_one_core, work), own))

    return list(spread(name, partial(_fit_piece, fit), pieces, locally))


def _fit_piece(fit: Callable[[Piece], Result], piece: Piece) -> Result:
    with fitting():
        return fit(piece)
