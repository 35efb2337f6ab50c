"""Learns the models that inform a clinician, and have no part in the advice or its limits."""

from collections.abc import Iterator

import numpy as np

from robustpol._core import Mask
from robustpol._policy.graphs.parts import Parts
from robustpol._policy.history.observed import Observed
from robustpol._policy.history.records import History
from robustpol._policy.kinds import kind_of
from robustpol._policy.outcomes.incidence import Incidence, OtherModel
from robustpol._policy.outcomes.specs import option_shares
from robustpol._policy.outcomes.task import Sample, Task
from robustpol._policy.scoring.blueprint import Blueprint
from robustpol._policy.scoring.plan import Batch

# Another outcome is modelled on at most this many records, and only if it has so many values.
MOST_RECORDS, LEAST_RECORDS = 20_000, 40


def task_of(
    records: History, batch: Batch, rows: Mask, modelled: list[int], blueprint: Blueprint, parts: Parts
) -> Task:
    """The task of learning from these ``rows``, which all took one of the ``modelled`` options."""
    taken, shares = (
        np.searchsorted(modelled, records.taken[rows]),
        option_shares(batch.mix[rows][:, modelled], np.ones(1)),
    )
    sample = Sample.of(batch.encoded.design[rows], taken, shares, records.draw[rows], records.cluster[rows])
    names = {option: records.options[option] for option in modelled}
    return Task(sample, names, blueprint.settings.alpha, parts, blueprint.time_column)


def learn_competing(task: Task, observed: Observed, blueprint: Blueprint) -> Incidence | None:
    """The cumulative incidences, if events compete."""
    if not blueprint.settings.competing_values:
        return None
    incidence = kind_of(blueprint.settings).learn_expectation(task, observed)
    assert isinstance(incidence, Incidence)
    return incidence


def learn_others(records: History, batch: Batch, blueprint: Blueprint, parts: Parts) -> Iterator[OtherModel]:
    settings, is_sampled = blueprint.settings, np.arange(len(records)) < MOST_RECORDS
    for other, observed in zip(settings.other_outcomes, records.others, strict=True):
        is_known = np.isfinite(observed.cost) & is_sampled
        modelled = np.flatnonzero(np.bincount(records.taken, is_known) >= settings.min_option_records).tolist()
        rows = is_known & np.isin(records.taken, modelled)
        if not other.negative_control and rows.sum() >= LEAST_RECORDS and np.ptp(observed.cost[rows]):
            task = task_of(records, batch, rows, modelled, blueprint, parts)
            model = kind_of(other).learn_expectation(task, observed.take(rows))
            yield OtherModel(name=other.name, sign=other.sign, model=model)
