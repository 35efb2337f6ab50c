"""The records that have arrived since an alarm began, and how a model's limits fare on them."""

import numpy as np
import pandas as pd

from robustpol._assessment import limits_fail
from robustpol._core import Connection, label_key
from robustpol._policy import Model, kind_of
from robustpol._storage import Rows, arrived_since, history_layout, read_history, ripeness
from robustpol._study import Layout

MOST_RECORDS = 20_000


def records_by_option(connection: Connection, since: int) -> list[int]:
    is_ripe = ripeness(connection, history_layout(connection)).is_ripe
    condition = f"has_outcome AND {is_ripe} AND {arrived_since(since)}"
    query = f"SELECT count(*) FROM store.current_records WHERE {condition} GROUP BY decision"
    return [count for (count,) in connection.execute(query).fetchall()]


def limits_hold(connection: Connection, model: Model, since: int | None) -> bool | None:
    """Whether the model's limits hold for those who got what it advises. None if the records cannot tell."""
    layout, blueprint, settings = history_layout(connection), model.blueprint, model.blueprint.settings
    rows = read_history(connection, layout, since)
    if (window := model.checks.window) and layout.decided_at:
        rows = rows.take((rows.own["decided_at"] >= pd.Timestamp(window.since)).to_numpy())
    # The order must not follow the extract's, which may be sorted by its outcome.
    order = np.argsort(pd.util.hash_pandas_object(rows.features, index=False).to_numpy(), kind="stable")[:MOST_RECORDS]
    rows = Rows(*(frame.iloc[order].reset_index(drop=True) for frame in (rows.own, rows.features, rows.known)))
    if not len(order) or not {*blueprint.features.numeric, *blueprint.features.categorical} <= set(rows.features):
        return None
    answers = model.score(rows.features, rows.propensity(blueprint.options), allowed=_allowed(rows, layout, model))
    is_advised = np.isfinite(answers.chosen_limit)
    if not is_advised.any():
        return None
    returned = rows.own.assign(
        group_value=rows.features[settings.group] if settings.group else None,
        alpha=settings.alpha,
        effective_records=sum(
            r.effective_records for r in model.checks.regions if r.recommendation in (None, r.option)
        ),
        recommendation=answers.choice,
        outcome_limit=answers.chosen_limit,
        propensity=answers.propensity[np.arange(len(order)), answers.choice],
        is_followed=(rows.own["decision"] == np.array(blueprint.options)[answers.choice]) & ~rows.own["is_lost"],
        sign=settings.sign,
        horizon=settings.horizon,
    )
    return not limits_fail(kind_of(settings).judge(returned[is_advised]), rows.features[is_advised])


def _allowed(rows: Rows, layout: Layout, model: Model) -> pd.DataFrame | None:
    if not model.blueprint.has_rules:
        return None
    allowed = pd.DataFrame(True, index=rows.own.index, columns=list(model.blueprint.options))
    for number, ban in enumerate(layout.bans):
        for option in (option for option in model.blueprint.options if label_key(option) == label_key(ban.option)):
            allowed[option] &= rows.own[f"is_allowed_{number}"]
    return allowed
