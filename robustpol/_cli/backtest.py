"""``robustpol backtest``."""

import json
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path

from robustpol._cli.launch import run_spread
from robustpol._cli.terminal import print_notes, print_table, say, showing_progress
from robustpol._pipeline import (
    BacktestSummary,
    Delay,
    Period,
    Share,
    announce,
    guess_unit,
    overall,
    records_to_replay,
    replay_periods,
    shielded,
)
from robustpol._report import Disclosure, Voice, write_page
from robustpol._storage import OutputPaths
from robustpol._study import DAYS_IN, Study, load_study


def run_backtest(study_file: Path, periods: int, time_unit: str | None, output_format: str, dask: str | None) -> None:
    study = load_study(study_file)
    delay, assumptions = _delay(study, time_unit or study.history.time_unit)
    with showing_progress(), shielded():
        rows, recipe, is_stored = records_to_replay(study)
        # Until the landmark, nobody knows which option a record will count for.
        delay = replace(delay, wait_days=max(delay.wait_days, recipe.settings.grace_days or 0))
        announce(f"Replaying {len(rows.own):,} records")
        work = partial(replay_periods, rows, recipe, delay, periods)
        results = run_spread("backtest", study.slug, dask or study.dask, work)
    assumptions.append(
        f"The records are those {'that the last run stored' if is_stored else 'in the sources'}, with every correction "
        "made since."
    )
    account = BacktestSummary(results, Voice.of_study(study).words, Disclosure(study.report.suppress_up_to))
    path = OutputPaths(study.output_folder).backtest
    write_page("backtest.html", path, study=study, account=account, assumptions=assumptions, figures=None)
    if output_format == "json":
        print(json.dumps({"periods": [*map(_figures, results)], "overall": _figures(overall(results))}, indent=2))
        return
    say(f"{study.name}: backtest", "bold")
    print_table(*asdict(account.table()).values())
    say()
    for finding in account.findings():
        say(finding)
    print_notes([*(f"No model from {p.first}: {p.problem}" for p in results if p.problem), *assumptions])
    say(f"Wrote {path}")


def _delay(study: Study, time_unit: str | None) -> tuple[Delay, list[str]]:
    """How long an outcome takes to be known, and what that assumes, in words."""
    history, wait = study.history, study.history.outcome_after_days
    assumptions = [] if wait is None else [f"An outcome is known {wait:g} days after the decision."]
    if history.horizon:
        unit = time_unit or guess_unit(history.outcome, history.horizon)
        assumptions.append(
            f"'{history.outcome}' counts {unit}, and is cut off at each period's start."
            + ("" if time_unit else " If it has another unit, give --time-unit.")
        )
        return Delay(wait or 0, DAYS_IN[unit], history.horizon), assumptions
    at_once = "An outcome is known on the day of the decision. If it takes longer, set outcome_after_days."
    return Delay(wait or 0), assumptions or [at_once]


def _figures(period: Period) -> dict[str, object]:
    def share(own: Share | None) -> dict[str, float] | None:
        return {"estimate": own.estimate, "low": own.interval[0], "high": own.interval[1]} if own else None

    judged = period.judgement
    return {
        "first": str(period.first),
        "last": str(period.last),
        "records": period.records,
        "trained_on": period.trained_on,
        "trained_since": period.window and str(period.window.since),
        "answered": share(period.answered),
        "exceedance": share(judged.beyond),
        "allowed": judged.allowed,
        "tail_difference": judged.tail and dict(judged.tail),
        "mean_difference": judged.mean and dict(judged.mean),
        "advice_changed": share(period.changed),
        "problem": period.problem,
    }
