import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from robustpol._core.errors import InputError, UsageError
from robustpol._experiments.simulations.practice import large_break
from robustpol._pipeline.backtest import replay
from robustpol._pipeline.backtest.hindsight import MIN_RECORDS, guess_unit, periods
from tests.samples import RHC, clinic, dated, real_file
from tests.sites import Site


@pytest.fixture
def site(tmp_path):
    return Site.create(tmp_path)


def backtest(site, *arguments):
    return json.loads(site.command("backtest", "--format", "json", *arguments))


def test_it_finds_a_break_and_estimates_what_the_advice_would_have_done(site):
    rng = np.random.default_rng(0)
    world = large_break(rng, 8000)
    columns = world.records("number", rng)
    history = columns["features"].assign(
        id=range(8000), treatment=columns["decision"], days=columns["outcome"], admitted=columns["decided_at"]
    )
    site.deliver("history/01.csv", history)
    features = {"numeric": list(columns["features"].columns), "categorical": []}
    site.configure(history={"decided_at": "admitted"}, features=features, cases=None)
    # The break comes at the start of the last period but two, give or take a few days.
    *before, broken, _, mended = backtest(site, "--periods", "8")["periods"]

    assert np.mean([period["exceedance"]["estimate"] for period in before]) == pytest.approx(0.18, abs=0.04)
    best_gain = (world.severity.min(axis=1) - world.severity[np.arange(8000), world.taken])[world.when < 0.75].mean()
    gain = np.mean([period["mean_difference"]["estimate"] for period in before])
    assert gain == pytest.approx(0.9 * best_gain, abs=0.07)
    assert broken["exceedance"]["low"] > 0.3
    assert broken["mean_difference"]["low"] > 0
    assert mended["exceedance"]["low"] < 0.2
    assert mended["mean_difference"]["high"] < 0
    assert "did NOT hold" in (site.output / "backtest.html").read_text()
    assert [path.name for path in site.output.iterdir()] == ["backtest.html"]


@pytest.mark.parametrize("kind", ["number", "time"])
def test_no_model_sees_an_outcome_from_its_future(site, monkeypatch, kind):
    """Whatever happens after a period has begun, its model is trained on the very same records."""
    history, trained = dated(clinic(900)), []
    history["days"], history["died"], history["is_grave"] = (history.days.abs() * 30).round() + 1, True, False
    keys = {"decided_at": "admitted", "outcome_after_days": 60}
    if kind == "time":
        keys = {"decided_at": "admitted", "outcome_kind": "time", "event": "died", "horizon": 400}
    site.configure(history=keys | {"worst_when": "is_grave"})
    build = replay.build_model
    monkeypatch.setattr(replay, "build_model", lambda *given: trained.append(given[0].fingerprint()) or build(*given))

    def first_model(records):
        site.deliver("history/01.csv", records)
        return backtest(site, "--periods", "1")["periods"][0]["first"], trained.pop()

    start, fingerprint = first_model(history)
    known_on = history.admitted + pd.to_timedelta(history.days if kind == "time" else 60, "D")
    is_later = known_on > start
    assert (is_later & (history.admitted < start)).sum() > 20
    changed = history.assign(
        days=history.days + 50 * is_later, died=~is_later, is_grave=is_later & (history.index % 9 == 0)
    )
    assert first_model(changed) == (start, fingerprint)

    changed.loc[known_on[~is_later].idxmax(), "days"] -= 0.5
    assert first_model(changed)[1] != fingerprint


def test_it_changes_nothing_that_is_live(site, prefect_server):
    site.deliver("history/01.csv", dated(clinic(600)))
    site.configure(
        history={"decided_at": "admitted"}, rules={"never": {"drug": "weight > 95"}, "max_share": {"drug": 0.5}}
    )
    site.run()
    (site.folder / "history/01.csv").unlink()

    def files():
        return {path: path.read_bytes() for path in site.output.rglob("*") if path.is_file()}

    before = files()
    assert "that the last run stored" in site.command("backtest", "--periods", "2")
    assert {path.name for path, content in files().items() if before.get(path) != content} == {"backtest.html"}


def test_it_needs_dates_and_enough_records(site):
    with pytest.raises(UsageError, match="needs decided_at"):
        site.command("backtest")
    site.deliver("history/01.csv", dated(clinic(150)))
    site.configure(history={"decided_at": "admitted"})
    with pytest.raises(InputError, match="at least 100 records before"):
        site.command("backtest")


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.lists(st.integers(1, 300), min_size=1, max_size=12), st.integers(1, 8))
def test_periods_follow_each_other_and_none_is_thin(daily, most):
    dates = pd.Series(pd.Timestamp("2020-01-01 13:00") + pd.to_timedelta(np.repeat(range(len(daily)), daily), "D"))
    try:
        spans = periods(dates, most)
    except InputError:
        later = sum(daily) - np.cumsum(daily)
        assert not ((np.cumsum(daily) >= MIN_RECORDS) & (later >= MIN_RECORDS)).any()
        return
    edges = [start for start, _ in spans] + [spans[-1][1]]
    counts = np.diff(dates.searchsorted(edges), prepend=0)
    assert len(spans) <= most
    assert counts.min() >= MIN_RECORDS
    assert counts.sum() == len(dates)


@pytest.mark.parametrize(
    ("name", "horizon", "unit"),
    [("os_months", 60, "months"), ("dtime", 1825, "days"), ("futime", 5, "years"), ("daysToDeath", 7, "days")],
)
def test_a_time_has_its_unit_guessed(name, horizon, unit):
    assert guess_unit(name, horizon) == unit


@pytest.mark.parametrize("name", ["os_days_5yr", "surv_5y_or_3yr", "months_to_30day_event"])
def test_a_name_with_an_ambiguous_unit_is_asked_about(name):
    with pytest.raises(UsageError, match=r"What does .* count.*time_unit.*--time-unit"):
        guess_unit(name, 1825)


def test_rotterdam_by_the_year_of_surgery(site):
    time = {"outcome": "dtime", "outcome_kind": "time", "event": "death", "horizon": 1095, "lower_is_better": False}
    site.configure(
        history={"source": str(real_file("rotterdam.csv")), "id": "pid", "decision": "chemo", "decided_at": "year"}
        | time,
        features={"numeric": ["age", "nodes", "pgr", "er"], "categorical": ["meno", "size", "grade"]},
        cases=None,
    )
    result = backtest(site, "--periods", "2")
    assert len(result["periods"]) == 2
    assert result["overall"]["answered"]["estimate"] > 0.8
    assert result["overall"]["exceedance"]["low"] < 0.2


def test_rhc_by_its_admission_dates(site):
    event = {"outcome": "dth30", "outcome_kind": "event", "decided_at": "sadmdte", "outcome_after_days": 30}
    site.configure(
        history={"source": str(real_file("rhc.csv")), "id": "ptid", "decision": "swang1"} | event,
        features={"numeric": RHC.numeric.split(), "categorical": RHC.categorical.split()},
        reading={"date_format": "sas"},
        cases=None,
    )
    overall = backtest(site, "--periods", "2")["overall"]
    assert overall["first"] > "1990"
    assert overall["answered"]["estimate"] > 0.9
    assert overall["exceedance"]["low"] < overall["allowed"] < overall["exceedance"]["high"] + 0.08
