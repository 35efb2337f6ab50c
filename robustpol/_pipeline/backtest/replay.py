"""Trains a model for each period, and sets its advice against what then happened."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import partial
from typing import TypeVar

import numpy as np
import pandas as pd

from robustpol._core import Floats, InputError, Ints, ModelError, spread
from robustpol._pipeline.backtest.hindsight import Delay, known_at, periods
from robustpol._pipeline.backtest.judging import Judgement, Share, judge, pooled_difference
from robustpol._pipeline.history import Recipe
from robustpol._policy import Model, Window, build_model
from robustpol._storage import Rows

Figure = TypeVar("Figure")

# A period is judged on at most this many of its records.
JUDGED_RECORDS = 20_000


@dataclass(frozen=True)
class Period:
    """One period's results, from its ``first`` day to its ``last``. ``problem`` says why no model could be trained.

    ``changed`` is among the patients whom this period's model and the last one's both advise.
    """

    first: date
    last: date
    records: int
    trained_on: int | None = None
    window: Window | None = None
    answered: Share | None = None
    changed: Share | None = None
    judgement: Judgement = field(default_factory=Judgement)
    problem: str | None = None


@dataclass(frozen=True)
class _Replayed:
    """The advice for the period's own records and for the next period's, as numbers of the whole history's options."""

    period: Period
    advice: Ints
    next_advice: Ints


def replay_periods(rows: Rows, recipe: Recipe, delay: Delay, most_periods: int) -> list[Period]:
    recipe = recipe.without_other_outcomes()
    spans, dates = periods(rows.own["decided_at"], most_periods), rows.own["decided_at"]
    coming = [rows.take(dates.between(start, end, inclusive="left").to_numpy()) for start, end in spans]
    pieces = (
        (known_at(rows, start, delay), coming[k], coming[min(k + 1, len(spans) - 1)])
        for k, (start, _) in enumerate(spans)
    )
    options = sorted(rows.own["decision"].unique())
    results, before = [], None
    for replayed in spread("backtest-period", partial(_replay, recipe, options), pieces):
        both = np.flatnonzero(np.minimum(before.next_advice, replayed.advice) >= 0) if before else []
        changed = Share.of(before.next_advice[both] != replayed.advice[both]) if before else None
        results.append(replace(replayed.period, changed=changed))
        before = replayed
    return results


def overall(results: Sequence[Period]) -> Period:
    def pool(
        pick: Callable[[Period], Figure | None], how: Callable[[list[Figure], list[int]], Figure]
    ) -> Figure | None:
        found = [(figure, period.records) for period in results if (figure := pick(period)) is not None]
        return how([figure for figure, _ in found], [records for _, records in found]) if found else None

    judgement = Judgement(
        pool(lambda period: period.judgement.beyond, Share.pooled),
        pool(lambda period: period.judgement.allowed, lambda levels, sizes: float(np.average(levels, weights=sizes))),
        pool(lambda period: period.judgement.tail, pooled_difference),
        pool(lambda period: period.judgement.mean, pooled_difference),
    )
    return Period(
        results[0].first,
        results[-1].last,
        sum(period.records for period in results),
        answered=pool(lambda period: period.answered, Share.pooled),
        changed=pool(lambda period: period.changed, Share.pooled),
        judgement=judgement,
    )


def _replay(recipe: Recipe, options: list[str], piece: tuple[Rows, Rows, Rows]) -> _Replayed:
    known, rows, next_rows = piece
    period = Period(rows.own["decided_at"].min().date(), rows.own["decided_at"].max().date(), len(rows.own))
    try:
        own = recipe.for_options(known.own["decision"].unique().tolist())
        model = build_model(own.history(known), own.settings)
    except (InputError, ModelError) as error:
        nothing = replace(period, answered=Share.of(np.zeros(len(rows.own), bool)), problem=str(error))
        return _Replayed(nothing, np.full(len(rows.own), -1), np.full(len(next_rows.own), -1))
    advice, limit = _advise(model, recipe, rows, options)
    period = replace(
        period,
        trained_on=len(known.own),
        window=model.checks.window,
        answered=Share.of(advice >= 0),
        judgement=judge_advice(recipe, rows, np.array([*options, ""])[advice], limit),
    )
    return _Replayed(period, advice, _advise(model, recipe, next_rows, options)[0])


def _advise(model: Model, recipe: Recipe, rows: Rows, options: list[str]) -> tuple[Ints, Floats]:
    """The advice and its limit for each record, scored as a new case would have been."""
    own = model.blueprint.options
    answers = model.score(rows.features, rows.propensity(own), allowed=rows.allowed(recipe.binding, own))
    return np.array([*map(options.index, own), -1])[answers.choice], answers.chosen_limit


def judge_advice(recipe: Recipe, rows: Rows, advised: np.ndarray, limit: Floats) -> Judgement:
    recipe = recipe.for_options(())
    try:
        records = recipe.history(rows)
    except InputError:
        # Such as a period in which everyone got one option, and so nothing can be compared.
        return Judgement()
    records = records.head(JUDGED_RECORDS)
    choice = pd.Index(records.options).get_indexer(pd.Index(advised[records.positions]))
    return judge(records, recipe.settings, choice, limit[records.positions], recipe.settings.traits.is_flag)
