"""Held-out evaluation. Records arrive in a seeded random order, with each patient's records together."""

from collections.abc import Callable, Iterable
from typing import TypeVar

import numpy as np

from robustpol._core import Floats, Ints, Mask

FOLDS = 3

# A fold of whole sites may hold this share of a stratum.
MOST_IN_A_FOLD = 0.75

# Candidates are compared on about this many records at most. The winner is then fitted on all.
SELECTION_RECORDS = 12_000

Setting = TypeVar("Setting")
Trial = TypeVar("Trial")


def selection_rows(strata: Ints, records: int = SELECTION_RECORDS) -> Ints:
    """The same leading share of each stratum, but enough of a small one to fill every fold."""
    share = records / max(len(strata), 1)
    members = [np.flatnonzero(strata == stratum) for stratum in np.unique(strata)]
    return np.sort(np.concatenate([rows[: max(round(share * len(rows)), 10 * FOLDS)] for rows in members]))


def assign_folds(strata: Ints, sites: Ints | None = None) -> Ints:
    """Each record's fold: a consecutive stretch of its stratum, so a patient's records mostly share one.

    ``sites`` are dealt out whole, unless the fit for some fold would then have few records of a stratum.
    """
    if sites is not None:
        usual_stratum = np.bincount(sites, strata) / np.bincount(sites).clip(min=1)
        dealt: Ints = (np.argsort(np.argsort(usual_stratum, kind="stable")) % FOLDS)[sites]
        if all(np.bincount(own := dealt[strata == k]).max() <= MOST_IN_A_FOLD * len(own) for k in np.unique(strata)):
            return dealt
    folds = np.empty(len(strata), dtype=np.intp)
    for stratum in np.unique(strata):
        rows = np.flatnonzero(strata == stratum)
        folds[rows] = np.arange(len(rows)) * FOLDS // len(rows)
    return folds


def out_of_fold(strata: Ints, predict: Callable[[Mask, Mask], Floats], sites: Ints | None = None) -> Floats:
    """Each record's prediction by ``predict(training, held_out)``, from a fit that did not see it."""
    folds = assign_folds(strata, sites)
    stacked = np.concatenate([predict(folds != fold, folds == fold) for fold in np.unique(folds)])
    predictions = np.empty_like(stacked)
    predictions[np.argsort(folds, kind="stable")] = stacked
    return predictions


def early_stopped_search(
    settings: Iterable[Setting],
    attempt: Callable[[Setting], Trial],
    loss: Callable[[Trial], float],
    is_hopeless: Callable[[Trial], bool] | None = None,
) -> list[Trial]:
    """Try ever more flexible settings until one does no better than the one before, or is hopeless."""
    trials: list[Trial] = []
    for setting in settings:
        trials.append(attempt(setting))
        if (len(trials) > 1 and loss(trials[-1]) >= loss(trials[-2])) or (is_hopeless and is_hopeless(trials[-1])):
            break
    return trials
