"""A finished model's answers for the records of another model's history, so that the two can be compared."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from robustpol._core import Floats, Ints
from robustpol._policy import Checks, History, Model, kind_of

# Two models' losses are compared on at most so many of the latest records, and on no fewer than so many.
MOST_RECORDS, LEAST_RECORDS = 2_000, 50


@dataclass(frozen=True)
class Replay:
    """By record: the option that is advised, or −1, and the limit and the risk under the option that was taken."""

    choice: Ints
    limit: Floats
    risk: Floats


def replay(model: Model, records: History) -> Replay | None:
    """What the model would say today. None if the records lack something that it needs."""
    blueprint, options = model.blueprint, list(model.blueprint.options)
    needed = {*blueprint.features.numeric, *blueprint.features.categorical}
    if not needed <= set(records.features) or (blueprint.propensity is None and records.propensity is None):
        return None
    known = allowed = None
    if blueprint.propensity is None:
        known = pd.DataFrame(records.propensity, columns=records.options).reindex(columns=options, fill_value=0.0)
    if blueprint.has_rules:
        mask = np.ones((len(records), len(records.options)), bool) if records.allowed is None else records.allowed
        allowed = pd.DataFrame(mask, columns=records.options).reindex(columns=options, fill_value=True)
    answers = model.score(records.features, known, allowed=allowed)
    choice = np.append(pd.Index(records.options).get_indexer(pd.Index(options)), -1)[answers.choice]
    taken = pd.Index(options).get_indexer(pd.Index(records.options))[records.taken]
    own = np.arange(len(records)), taken
    return Replay(choice, *(np.where(taken < 0, np.nan, values[own]) for values in (answers.limits, answers.risks)))


def loss_ratio(candidate: Model, live: Model, records: History) -> float | None:
    """The candidate's loss over the live model's, on the latest of the records that both can forecast.

    The loss is the pinball loss of the limit, or for an outcome without a tail the Brier score of the risk.
    """
    records = records.take(records.has_outcome & (records.follow_up.is_complete if records.follow_up else True))
    latest = np.arange(len(records)) if records.days is None else np.argsort(-records.days, kind="stable")
    records, settings, losses = records.take(latest[:MOST_RECORDS]), candidate.blueprint.settings, []
    for model in (candidate, live):
        if len(records) < LEAST_RECORDS or not (found := replay(model, records)):
            return None
        excess = records.cost - settings.sign * found.limit
        pinball = np.maximum((1 - settings.alpha) * excess, -settings.alpha * excess)
        losses.append(pinball if kind_of(settings).has_tail else np.square(records.cost - settings.sign * found.risk))
    new, old = np.array(losses)[:, np.isfinite(losses).all(axis=0)]
    return float(new.sum() / old.sum()) if len(old) >= LEAST_RECORDS and old.sum() > 0 else None


def own_loss_ratio(candidate: Checks, live: Checks) -> float | None:
    """The least, over the options, of the candidate's held-out loss over the live model's, each on its own records.

    One option may really have changed. If all have become far harder to forecast, an extract is probably at fault.
    """
    new, old = (
        {
            score.option: score.pinball_loss or score.log_loss
            for score in checks.candidates
            if score.is_chosen and score.option
        }
        for checks in (candidate, live)
    )
    return min((loss / before for option, loss in new.items() if loss and (before := old.get(option))), default=None)
