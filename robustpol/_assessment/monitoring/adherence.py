"""Weights for the fact that clinicians follow some recommendations more than others.

A limit can be checked only where its recommendation was followed. Weighting by 1 / P(followed) makes those
patients stand for all who got one. The past policy's propensity will not do, since showing a recommendation
changes what clinicians choose.
"""

import numpy as np
from sklearn.linear_model import LogisticRegression

from robustpol._core import Floats, Ints, Mask
from robustpol._policy import fitting

FIRST_BLOCK = 40
BLOCK_GROWTH = 1.4
RECENT_PATIENTS = 20_000

# Every stake is scaled down by the largest weight, so a few extreme ones would blunt the alarm for all.
LOWEST_ADHERENCE = 0.05
CAPPED_SHARE = 0.02


def adherence_weights(design: Floats, recommendation: Ints, is_followed: Mask) -> tuple[Floats, Floats]:
    """Each patient's weight, and the largest that it could have been. Rows are in order of arrival.

    A block's weights come from a model of the earlier patients only, as a confidence sequence requires.
    """
    indicators = (recommendation[:, None] == np.unique(recommendation)).astype(np.float32)
    weights, caps = np.ones(len(design)), np.ones(len(design))
    start = FIRST_BLOCK
    while start < len(design):
        earlier, block = slice(max(start - RECENT_PATIENTS, 0), start), slice(start, round(start * BLOCK_GROWTH))
        if 0 < is_followed[earlier].mean() < 1:
            past, new = (_terms(design[rows], indicators[rows]) for rows in (earlier, block))
            with fitting():
                model = LogisticRegression(C=0.5, max_iter=200).fit(past, is_followed[earlier])
                lowest = max(float(np.quantile(model.predict_proba(past)[:, 1], CAPPED_SHARE)), LOWEST_ADHERENCE)
                weights[block], caps[block] = 1 / np.maximum(model.predict_proba(new)[:, 1], lowest), 1 / lowest
        start = block.stop
    return weights, caps


def _terms(design: Floats, indicators: Floats) -> Floats:
    """Shared effects, and smaller ones for each recommendation, which the penalty shrinks harder."""
    own = [0.5 * design * indicator[:, None] for indicator in indicators.T]
    return np.hstack([design, 3 * indicators, *own])
