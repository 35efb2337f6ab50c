"""The advised cases beside the records that came of them: a pilot's look, adherence, risks and a silent trial."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from robustpol._assessment import (
    LEAST_FOLLOWED,
    Arms,
    Look,
    Outcomes,
    PilotPlan,
    RiskAccuracy,
    SilentTrial,
    Uptake,
    adherence,
    forecast_columns,
    look,
    risk_accuracy,
)
from robustpol._core import Connection, PolicySettings
from robustpol._policy import censoring_survival, kind_of, observe, observe_other
from robustpol._storage import (
    Entry,
    Rows,
    history_layout,
    landmark,
    load_layout,
    outcome_columns,
    read_rows,
    record_columns,
    registry,
    ripeness,
)
from robustpol._study import Layout, Study

# Adherence and a silent trial are measured on the latest of so many cases. A pilot's cases all count.
MOST_CASES = 20_000

# A silent trial's gain is estimated from so many outcomes.
LEAST_SILENT = 100

_OWN = ("advice", "outcome_limit", "risk", "forecasts", "habits", "unit", "share", "was_shown", "model_version")


@dataclass(frozen=True)
class Returns:
    """The cases of statements/advised_cases.sql. One that has not come back has no ``decision``."""

    study: Study
    connection: Connection
    layout: Layout
    rows: Rows

    @classmethod
    def of(cls, study: Study, connection: Connection) -> Self:
        layout = history_layout(connection)
        start, is_ripe = landmark(connection, layout), ripeness(connection, layout).is_ripe
        own = [*_OWN, f"({is_ripe}) IS TRUE AS is_ripe"]
        source = (
            "advised LEFT JOIN store.current_records AS records ON record_id = case_id "
            f"QUALIFY unit IS NOT NULL OR row_number() OVER (ORDER BY delivery_id DESC, md5(case_id)) <= {MOST_CASES} "
            "ORDER BY drawn_at, md5(case_id)"
        )
        own += [f"{start.is_reached} IS TRUE AS is_reached", *record_columns(layout, start)]
        return cls(study, connection, layout, read_rows(connection, layout, own, source))

    def look(self) -> Look | None:
        """The look at the pilot. Every case counts from its lot on, whether or not it reaches a landmark."""
        rows = self.rows.take(self.rows.own["unit"].notna().to_numpy())
        if not len(own := rows.own):
            return None
        by_option, habits = (
            pd.DataFrame(map(_filled, own[name])).to_numpy(dtype=float) for name in ("forecasts", "habits")
        )
        forecasts = forecast_columns(own["outcome_limit"].to_numpy(), own["risk"].to_numpy(), by_option, habits)
        arms = Arms(own["was_shown"].to_numpy(), own["share"].to_numpy(), pd.factorize(own["unit"])[0], forecasts)
        is_followed = np.where(own["decision"].isna(), np.nan, own["decision"] == own["advice"])
        settings, versions = self.study.policy_settings, tuple(own["model_version"].unique())
        found = look(arms, is_followed, self._outcomes(rows, settings), settings, self._plan(versions))
        return found.model_copy(update={"versions": versions})

    def uptake(self) -> Uptake:
        rows = self.rows.take(self.rows.own["decision"].notna().to_numpy())
        own = rows.own
        is_followed = (own["decision"] == own["advice"]).to_numpy(dtype=bool)
        found = tuple(adherence(rows.features, own["advice"], is_followed, own["was_shown"].to_numpy()))
        silent = rows.take((~own["was_shown"] & own["is_ripe"] & own["is_reached"]).to_numpy())
        is_due = self.study.rollout.stage == "shadow" and len(silent.own) >= LEAST_SILENT
        risks = self._risks(rows.take(is_followed & (own["risk"].notna() & own["is_reached"]).to_numpy()))
        return Uptake(adherence=found, silent_trial=self._silent_trial(silent) if is_due else None, risks=risks)

    def _risks(self, rows: Rows) -> RiskAccuracy | None:
        """The accuracy of the risks that were issued. The censored are weighted for by Kaplan and Meier's estimate."""
        settings = self.study.policy_settings
        versions = [entry.version for entry in self._comparable(tuple(rows.own["model_version"].unique()))]
        rows = rows.take(rows.own["model_version"].isin(versions).to_numpy())
        if not len(rows.own) or not len((outcomes := self._outcomes(rows, settings)).rows):
            return None
        weights = (~outcomes.is_lost).astype(float)
        if follow_up := outcomes.main.follow_up:
            time, is_complete = follow_up.time[~outcomes.is_lost], follow_up.is_complete[~outcomes.is_lost]
            # Until some have been followed to the horizon, only those with the event are known.
            if not len(time) or censoring_survival(time, is_complete, np.array([settings.horizon]))[0] < LEAST_FOLLOWED:
                return None
            weights[~outcomes.is_lost] = is_complete / censoring_survival(time, is_complete, time)
        happened = kind_of(settings).endpoint(outcomes.main).values
        return risk_accuracy(rows.own["risk"].to_numpy(dtype=float)[outcomes.rows], happened, weights)

    def _plan(self, versions: tuple[str, ...]) -> PilotPlan | None:
        """That of the first model which asks the present question, so that what counts is fixed before any outcome."""
        evaluations = (entry.assessment.evaluation for entry in self._comparable(versions))
        return next((own.pilot for own in evaluations if own), None)

    def _comparable(self, versions: tuple[str, ...]) -> Iterator[Entry]:
        """The models that ask the present question."""
        settings = self.study.policy_settings
        for entry in filter(None, (registry.find_entry(self.connection, version) for version in versions)):
            is_same = load_layout(self.connection, entry.lineage.layout_id).question == self.layout.question
            if is_same and (entry.settings.sign, entry.settings.horizon) == (settings.sign, settings.horizon):
                yield entry

    def _outcomes(self, rows: Rows, settings: PolicySettings) -> Outcomes:
        is_ripe = rows.own["is_ripe"].to_numpy()
        if not (is_ripe & ~rows.own["is_lost"].fillna(True).to_numpy(dtype=bool) & ~rows.own["is_worst"]).any():
            is_ripe = is_ripe & rows.own["is_worst"].to_numpy()
        ripe = rows.take(is_ripe)
        ripe = replace(ripe, own=ripe.own.astype({"is_lost": bool}))
        columns = outcome_columns(ripe, self.layout)
        outcome, unbounded = columns["outcome"], settings.model_copy(update={"outcome_range": None})
        main, _ = observe(unbounded, outcome.index, outcome, columns["event"], columns["worst"], columns["lost"])
        others = [
            observe_other(other, *own) for other, own in zip(settings.other_outcomes, columns["others"], strict=True)
        ]
        return Outcomes(np.flatnonzero(is_ripe), main, ripe.own["is_lost"].to_numpy(), others)

    def _silent_trial(self, rows: Rows) -> SilentTrial | None:
        """As in a backtest, the weights and outcome models are fitted to these patients alone."""
        from robustpol._pipeline.backtest.replay import judge_advice
        from robustpol._pipeline.history import Recipe

        recipe, own = (
            Recipe.of(self.connection, self.study).without_other_outcomes(),
            rows.own.astype({"is_lost": bool}),
        )
        judged = judge_advice(recipe, replace(rows, own=own), own["advice"].to_numpy(), own["outcome_limit"].to_numpy())
        if not judged.tail or not judged.mean:
            return None
        return SilentTrial(records=len(own), tail_difference=judged.tail, mean_difference=judged.mean)


def _filled(values: object) -> list[float]:
    """A stored list, in which NULL is NaN."""
    return list(np.ma.filled(np.ma.asarray(values, dtype=float), np.nan))
