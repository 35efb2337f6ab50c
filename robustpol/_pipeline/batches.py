"""Streams the pending cases through a model, batch by batch. Only this process touches the warehouse."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

import pandas as pd

from robustpol._assessment import Reference, count_cases
from robustpol._core import Connection, in_order, spread
from robustpol._policy import Answers, Model, reasons
from robustpol._storage import Binding, DriftBins, Held, Pending, Rows
from robustpol._study import Layout

# Drift is measured on about this many cases of each batch.
DRIFT_CASES = 10_000


@dataclass(frozen=True)
class _Answered:
    own: pd.DataFrame
    answers: Answers
    drift: DriftBins


def answer_pending(
    connection: Connection,
    layout: Layout,
    binding: Binding,
    after: int,
    model: Model,
    references: tuple[Reference, ...],
) -> Held:
    pending = Pending(connection, layout, binding, after)
    competing = len(model.blueprint.settings.competing_values or ())
    held = Held(connection, model.blueprint.options, binding, layout.include_when, competing)
    answer = partial(_answer, model, binding, references)
    results = spread("score-batch", answer, map(pending.read, pending.batches), _meanwhile)
    for batch, answered in zip(pending.batches, results, strict=True):
        held.add(batch, answered.own, answered.answers)
        held.drift += answered.drift
    return held


def _answer(model: Model, binding: Binding, references: tuple[Reference, ...], cases: Rows) -> _Answered:
    is_valid, drift = cases.own["is_valid"].to_numpy(), []
    options = model.blueprint.options
    allowed, added = cases.allowed(binding, options), cases.masks(binding, newer=True)
    answers = model.score(cases.features, cases.propensity(options), ~is_valid, allowed=allowed, added=added)
    if len(sample := is_valid.nonzero()[0][:: len(is_valid) // DRIFT_CASES + 1]):
        counts = count_cases(model, references, cases.features.iloc[sample])
        for bins in references:
            pairs = zip(counts[bins.feature].tolist(), bins.records, strict=True)
            drift += [(bins.feature, position, *pair) for position, pair in enumerate(pairs)]
    return _Answered(cases.own.assign(reason=reasons(model, cases.features, answers.status)), answers, drift)


def _meanwhile(work: Callable[[Rows], _Answered], batches: Iterable[Rows]) -> Iterator[_Answered]:
    """Batches are scored while the last is stored and the next is read.

    A batch starts and ends with work for one core, so two at a time keep the other cores busy.
    """
    with ThreadPoolExecutor(2) as scorers:
        yield from in_order(lambda cases: scorers.submit(work, cases).result, batches, ahead=lambda: 3)
