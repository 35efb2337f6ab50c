"""Chooses how far back the records still describe today.

A steady trend that all options share is left to the outcome model, which sees the time. Anything else shows as a step
in what a simple model leaves of the outcomes: in their level or their spread, for one option or for all. The records
before the step are dropped, and the rest are searched again.
"""

from dataclasses import replace

import numpy as np

from robustpol._core import Floats, Mask, PolicySettings
from robustpol._policy.encoding.dates import DateScaler
from robustpol._policy.encoding.encoder import Encoder
from robustpol._policy.graphs.parts import fitting
from robustpol._policy.history.columns import as_date
from robustpol._policy.history.records import History, fits, fitting_share
from robustpol._policy.kinds import kind_of
from robustpol._policy.outcomes.residuals import Residuals
from robustpol._policy.outcomes.task import Sample
from robustpol._policy.propensity.folds import SELECTION_RECORDS
from robustpol._policy.scoring.blueprint import Window

# A step is shown from this many standard errors. Of histories without one, a few in 100 show it somewhere.
STEP_Z = 3.8

# The step is put at the latest time whose squared errors come within this of the best one's.
PLAUSIBLE = 4.0

# The times tried, the fitting records that must follow a step, and those of its option on either side.
CUTS, RECORDS_AFTER, RECORDS_OF_A_SIDE = 200, 100, 25

# Where fewer events are expected on either side, a few by chance would look like a step.
EVENTS_OF_A_SIDE = 10


def recent_part(history: History, settings: PolicySettings) -> tuple[History, Window | None]:
    """The records of the window. Each stays in its part, since the fitting part's outcomes have chosen it."""
    if history.days is None:
        return history, None
    oldest, newest = float(history.days.min()), float(history.days.max())
    if settings.window_days:
        start = newest - settings.window_days
    else:
        start = _last_change(history.take(fits(history, settings)).with_outcomes(), settings)
    recent = history.take(history.days >= start)
    window = Window(
        chosen_by="hand" if settings.window_days else "change" if len(recent) < len(history) else "no change",
        since=as_date(max(start, oldest)),
        newest=as_date(newest),
        records=len(recent),
    )
    before, after = fitting_share(history, settings), fitting_share(recent, settings)
    return replace(recent, draw=recent.draw * (after / before)), window


def _last_change(records: History, settings: PolicySettings) -> float:
    assert records.days is not None
    start = -np.inf
    with fitting():
        while (step := _find_step(records.take(records.days >= start).head(SELECTION_RECORDS), settings)) > start:
            start = step
    return start


def _find_step(records: History, settings: PolicySettings) -> float:
    """The day from which the outcomes differ, or −inf."""
    assert records.days is not None
    date_scaler = DateScaler.fit(records.days)
    if not date_scaler or len(records) < 2 * RECORDS_AFTER:
        return -np.inf
    cuts = np.unique(np.quantile(records.days, np.arange(1, CUTS) / CUTS, method="higher"))
    time, taken = date_scaler.encode(records.days), np.unique(records.taken, return_inverse=True)[1]
    design = Encoder.fit(records.features).encode(records.features).design
    sample = Sample.of(design, taken, np.ones((len(taken), taken.max() + 1)), records.draw)
    residuals = kind_of(settings).residuals(sample, records.observed, time)
    strength = np.max([_strengths(own, sample, time, records.days >= cuts[:, None]) for own in residuals], axis=0)
    if strength.max() < STEP_Z**2:
        return -np.inf
    return float(cuts[strength >= strength.max() - PLAUSIBLE][-1])


def _strengths(residuals: Residuals, sample: Sample, time: Floats, is_after: Mask) -> Floats:
    """For each cut, the largest squared z-score of a step there, beside the options' levels and a trend."""
    known, weights = np.column_stack([sample.took, time]), residuals.weights
    weighted = known * weights[:, None]
    inverse = np.linalg.pinv(weighted.T @ known, hermitian=True)
    errors = residuals.errors - weighted @ (inverse @ (known.T @ residuals.errors))
    # By option and not by record, or else a stretch that happened to have no events would look certain.
    variances = weights * (np.square(errors) @ sample.took / (weights @ sample.took))[sample.taken]
    strongest, has_enough = np.zeros(len(is_after)), is_after.sum(axis=1) >= RECORDS_AFTER
    for members in (*sample.took.T, np.ones(len(sample), dtype=bool)):
        steps = (is_after & members).astype(np.float64)
        after, told = steps.sum(axis=1), steps @ weights
        can_tell = has_enough & (np.minimum(after, members.sum() - after) >= RECORDS_OF_A_SIDE)
        can_tell &= np.minimum(told, members @ weights - told) >= EVENTS_OF_A_SIDE
        steps -= (steps @ weighted) @ inverse @ known.T
        strength = np.square(steps @ errors) / (np.square(steps) @ variances + 1e-9)
        strongest = np.maximum(strongest, np.where(can_tell, strength, 0))
    return strongest
