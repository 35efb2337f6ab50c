"""The evaluation's figures for a part of the patients: a subgroup, or a site."""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace

import numpy as np

from robustpol._assessment.aipw import AipwTerms, Comparison, difference
from robustpol._assessment.schema import Subgroup
from robustpol._core import Ints, Mask
from robustpol._policy import FIXED_SHARE, Answers, Batch, Model, discounted, effective_size

MIN_SUBGROUP_RECORDS = 200

# The largest sites are shown, each from so many records.
MOST_SITES, MIN_SITE_RECORDS = 30, 25


def advice_counts(choice: Ints, options: int) -> tuple[int, ...]:
    return tuple(np.bincount(choice[choice >= 0], minlength=options).tolist())


def subgroup_result(
    comparison: Comparison, terms: AipwTerms | None, answers: Answers, found: tuple[str, str, Mask]
) -> Subgroup:
    """The figures for (feature, label, rows). The change from past practice needs ``terms``, and several clusters."""
    (feature, label, rows), estimator, sign, change = found, comparison.estimator, comparison.sign, None
    if terms and rows.sum() >= MIN_SUBGROUP_RECORDS and len(np.unique(estimator.blocks[rows])) > 2:
        own, before = (estimator.summarise(each, rows).tails for each in (terms, comparison.past_terms))
        change = difference(own, before, sign)
    records, ipcw, limit = estimator.records, estimator.held_out.ipcw, answers.chosen_limit
    followed = np.flatnonzero(rows & (answers.choice == records.taken) & (ipcw > 0) & np.isfinite(limit))
    is_beyond = records.cost[followed] > sign * limit[followed]
    weights = ipcw[followed] / np.maximum(estimator.propensity[followed, records.taken[followed]], 1e-9)
    # A site's patients share its luck, so a subgroup says no more than the sites that it has.
    effective = effective_size(weights) if estimator.has_tail else None
    if effective and records.counted_sites:
        effective = discounted(effective, estimator.plan.limiter.site_variance)
    return Subgroup(
        feature=feature,
        label=label,
        records=int(rows.sum()),
        recommended=advice_counts(answers.choice[rows], len(records.options)),
        followed=len(followed),
        beyond=int(is_beyond.sum()),
        share_beyond=float(np.average(is_beyond, weights=weights)) if len(followed) else None,
        tail_difference=change,
        effective_records=effective,
    )


def site_results(
    model: Model, batch: Batch, comparison: Comparison, terms: AipwTerms, answers: Answers
) -> Iterator[Subgroup]:
    """Each site's figures, with limits that the other sites set. A site with one option shows no change."""
    records, settings = comparison.estimator.records, model.blueprint.settings
    if not (sites := records.sites):
        return
    within = copy(comparison)
    within.estimator = comparison.estimator.within_sites(settings.seed)
    own_terms = terms if sites.share_of_decisions(records.taken) < FIXED_SHARE else None
    sizes = np.bincount(sites.number)
    for site in np.sort(np.argsort(-sizes, kind="stable")[:MOST_SITES]):
        if sizes[site] >= MIN_SITE_RECORDS:
            rows = sites.number == site
            others = model.blueprint.plan.calibrate(
                batch, replace(records, is_lost=rows | ~records.has_outcome), settings
            )
            left_out = replace(answers, limits=replace(model, calibration=others).answer(batch).limits)
            yield subgroup_result(within, own_terms, left_out, ("site", sites.labels[site], rows))
