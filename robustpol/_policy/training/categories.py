"""Learns the target encodings of the features that have many categories."""

import numpy as np

from robustpol._core import Floats, PolicySettings
from robustpol._policy.encoding.encoder import MANY_CATEGORIES, Encoded, Encoder
from robustpol._policy.encoding.targets import TargetEncoding
from robustpol._policy.history.records import History
from robustpol._policy.kinds import kind_of
from robustpol._policy.outcomes.task import Sample


def learn_target_encodings(
    encoder: Encoder, encoded: Encoded, records: History, time: Floats | None, settings: PolicySettings
) -> tuple[tuple[TargetEncoding, ...], Floats]:
    """The encodings, and the records' out-of-fold scores.

    The targets are the options taken, and what a simple model of the other features leaves of the outcome.
    """
    many = [coded for coded in encoder.coded if len(coded.values) > MANY_CATEGORIES and coded.pooled]
    if not many or not (rows := records.has_outcome).any():
        return (), np.empty((len(records), 0))
    options = np.arange(len(records.options))
    took = records.taken[:, None] == options[1 if len(options) == 2 else 0 :]
    errors = np.column_stack([took - took.mean(axis=0), np.zeros(len(records))])
    weights = np.column_stack([np.ones(took.shape), np.zeros(len(records))])

    taken = np.unique(records.taken[rows], return_inverse=True)[1]
    sample = Sample.of(encoded.design[rows], taken, np.ones((len(taken), taken.max() + 1)), records.draw[rows])
    when = np.zeros(len(sample)) if time is None else time[rows]
    level = kind_of(settings).residuals(sample, records.observed.take(rows), when)[0]
    errors[rows, -1], weights[rows, -1] = level.errors, level.weights

    patient = np.unique(records.draw, return_inverse=True)[1]
    fits = [TargetEncoding.fit(coded, records.features[coded.name], errors, weights, patient) for coded in many]
    return tuple(encoding for encoding, _ in fits), np.hstack([scores for _, scores in fits])
