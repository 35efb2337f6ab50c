"""Zones, partial dates, placeholders, shifted dates and durations."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pandas as pd
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from robustpol._core.errors import UsageError
from robustpol._core.system.sql import connect
from tests.ingest.staging.staged import saved, stage_file, text_file
from tests.samples import clinic

UTC, ZONE = ZoneInfo("UTC"), "America/Vancouver"
NIGHTS = "date_diff('day', came, went)"


def stays(came, went):
    return clinic(len(went if isinstance(came, str) else came)).drop(columns="days").assign(came=came, went=went)


def outcomes(desk, frame, formula=NIGHTS, place="derived", reading=None, **history):
    """The formula's values, as a derived column or in a query."""
    if place == "derived":
        desk.read(frame, derived={"days": formula}, reading=reading, history=history)
    else:
        desk.deliver("t.csv", frame)
        history |= {"source": None, "query": f"SELECT *, {formula} AS days FROM t"}
        desk.configure(history=history, tables={"t": "t.csv"}, reading=reading)
        desk.take_in()
    return [record[-1] for record in desk.records()]


def remarks(path, kind="date", **reading):
    return " ".join(stage_file(path, {"x": kind}, **reading).staged.remarks)


@settings(max_examples=8)
@given(
    st.lists(st.datetimes(datetime(1990, 1, 1), datetime(2025, 1, 1)), min_size=1, max_size=20),
    st.sampled_from([ZONE, "Europe/Berlin", "Asia/Kolkata", "Pacific/Auckland"]),
)
def test_a_time_is_the_same_instant_with_its_zone_or_in_the_studys(tmp_path_factory, times, zone):
    local = [time.replace(hour=5 + time.hour % 19, microsecond=0, tzinfo=ZoneInfo(zone)) for time in times]
    forms = {"plain": "%Y-%m-%d %H:%M:%S", "worded": "%d %b %Y %I:%M:%S %p", "zoned": "%Y-%m-%dT%H:%M:%S%z"}
    columns = {name: [time.strftime(form) for time in local] for name, form in forms.items()}
    read = stage_file(text_file(tmp_path_factory.mktemp("a"), **columns), dict.fromkeys(forms, "date"), timezone=zone)
    assert read["plain"] == read["worded"] == read["zoned"] == [t.astimezone(UTC).replace(tzinfo=None) for t in local]
    assert not list(read.staged.remarks)


@pytest.mark.parametrize("place", ["derived", "query"])
def test_zoned_times_beside_plain_ones_are_questioned_until_the_study_has_a_timezone(desk, place):
    frame = stays(["2024-01-10T21:00:00-08:00", "2024-07-10T09:00:00-07:00"], ["2024-01-12", "2024-07-11"])
    assert outcomes(desk, frame, place=place) == [1, 1]
    assert desk.warnings.count("Set timezone") == 1
    assert outcomes(desk, frame, place=place, reading={"timezone": ZONE}) == [2, 1]
    assert not desk.warnings


def test_a_date_of_birth_beside_zoned_times_is_not_questioned(desk):
    frame = stays(["2024-01-10T21:00:00Z"] * 2, "1960-05-01").rename(columns={"went": "born"})
    assert (outcomes(desk, frame, "date_sub('year', born, came)"), desk.warnings) == ([63, 63], "")


def test_hours_are_those_that_passed_and_a_rule_counts_local_days(desk):
    frame = stays(["2024-03-09 23:00", "2024-03-10 23:00"], ["2024-03-10 04:00", "2024-03-11 04:00"])
    only = "came::DATE = DATE '2024-03-09' AND hour(came) = 23 AND came < '2024-03-10'"
    assert outcomes(desk, frame, "date_diff('hour', came, went)", reading={"timezone": ZONE}, include_when=only) == [4]


def test_a_table_may_lie_in_another_zone(desk):
    desk.deliver("t.csv", clinic(1).assign(came="2024-01-10 21:00"))
    desk.deliver("u.csv", "taken,n\n2024-01-11 05:30,1\n")
    query = "SELECT * REPLACE (date_diff('minute', came, taken) + 100 * day(taken) AS days) FROM t, u"
    tables = {"t": "t.csv", "u": {"source": "u.csv", "reading": {"timezone": "UTC"}}}
    desk.configure(history={"source": None, "query": query}, tables=tables, reading={"timezone": ZONE})
    desk.take_in()
    assert desk.records()[0][-1] == 1030


def test_an_edit_does_not_move_a_stored_date_again(desk):
    keys = {"history": {"decided_at": "came"}, "reading": {"timezone": ZONE}}
    desk.read(clinic(2).assign(came="2024-01-10 21:00"), **keys)
    (desk.folder / "history/01.csv").unlink()
    desk.configure(features={"numeric": ["age"]}, **keys)
    desk.take_in()
    assert desk.rows("SELECT decided_at FROM records") == [(datetime(2024, 1, 11, 5),)] * 2


def test_an_unknown_timezone_is_a_usage_error(desk):
    with pytest.raises(UsageError, match=r"no time zone.*America/Vancouver"):
        desk.read(clinic(2), reading={"timezone": "America/Vancuver"})


def test_a_databases_timestamp_at_local_midnight_keeps_its_zone(desk, database, postgres, monkeypatch):
    monkeypatch.setenv("CLINIC_URL", f"{postgres}?options=-ctimezone={ZONE}")
    query = (
        "SELECT *, timestamptz '2024-01-10 20:00' AS came, "
        "timestamptz '2024-01-10 23:59' + (id::int - 7) * interval '1 minute' AS went FROM visits"
    )
    history = {"source": None, "url_env": "CLINIC_URL", "query": query}
    desk.configure(history=history, derived={"days": "date_diff('minute', came, went)"})
    desk.take_in()
    assert [record[-1] for record in desk.records()] == [239, 240, 241]


@pytest.mark.parametrize("place", ["derived", "query"])
def test_partial_dates_are_counted(desk, place):
    frame = stays(["2024-03-10"] * 9 + ["2024-03", "Mar 2024", "2024", "2024-03-UN"], "2024-03-20")
    assert outcomes(desk, frame, place=place) == [10] * 9 + [19, 19, 79]
    assert "'came' has partial dates: 2 have only a month, and are read as its first day; 1 have only" in desk.warnings
    assert "1 mark a part as unknown" in desk.warnings


def test_partial_dates_that_are_left_out_are_not_counted(desk):
    frame = stays(["2024-03-10"] * 3 + ["2024-03", "2024"], "2024-03-20")
    assert (outcomes(desk, frame, include_when="length(came) > 7", decided_at="came"), desk.warnings) == ([10] * 3, "")


@pytest.mark.parametrize("cells", [["2019", "2021"], ["2019-05", "2021-11"]])
def test_a_column_of_years_or_of_months_is_meant_so(tmp_path, cells):
    assert not remarks(text_file(tmp_path, x=cells))


@pytest.mark.parametrize("day", ["2099-12-31", "2100-01-01", "2079-06-06", "2999-12-31", "9999-12-31", "1970-01-01"])
def test_a_day_far_from_the_rest_is_a_placeholder(desk, day):
    frame = stays("2024-01-01", [day, *pd.date_range("2024-01-02", periods=40).astype(str)])
    outcomes(desk, frame)
    assert f'set missing_in = {{ went = ["{day}"] }}' in desk.warnings


def test_a_placeholder_is_missing_or_real_as_the_study_says(desk):
    frame = stays("2024-01-01", ["2024-01-03", "2099-12-31T00:00:00Z"])
    reading = {"timezone": ZONE, "missing_in": {"went": ["2099-12-31"]}}
    assert (outcomes(desk, frame, reading=reading), desk.warnings) == ([2], "")
    assert not remarks(text_file(desk.folder, x=["2024-01-03", "2099-12-31"]), not_missing=["2099-12-31"])


def test_shifted_dates_are_serious_only_as_the_decisions(desk):
    came = pd.Series(pd.date_range("2110-12-31", periods=30, freq="3YE"))
    frame = stays(came, came + pd.Timedelta(days=4))
    assert (outcomes(desk, frame), desk.warnings) == ([4] * 30, "")
    assert "in 'came', 'went', 60 dates lie far in the future, and look shifted" in desk.notes
    outcomes(desk, frame, decided_at="came")
    assert "30 dates lie far in the future" in desk.warnings
    assert "remove decided_at" in desk.warnings


@pytest.mark.parametrize(
    ("name", "writer", "shown", "unit"),
    [
        ("a.sav", "sav", "TIME8", 1),
        ("a.sav", "sav", "DTIME11", 1),
        ("a.xpt", "xport", "HHMM5.", 1),
        ("a.dta", "dta", "%tcHH:MM:SS", 1000),
    ],
)
def test_a_packages_duration_does_not_wrap(tmp_path, name, writer, shown, unit):
    frame = pd.DataFrame({"x": pd.Series([3, 27, None, 240, -6]) * 3600 * unit})
    getattr(pyreadstat, f"write_{writer}")(frame, tmp_path / name, variable_format={"x": shown})
    read = stage_file(tmp_path / name, {"x": "number"})
    assert read["x"] == [0.125, 1.125, None, 10, -0.25]
    assert "does not wrap" in read.staged.remarks.corrections[0]


# Arrow's schema for durations s, u and n, in seconds, microseconds and nanoseconds, a timestamp z and a time t.
ARROW_SCHEMA = (
    "/////0gBAAAQAAAAAAAKAAwABgAFAAgACgAAAAABBAAMAAAACAAIAAAABAAIAAAABAAAAAUAAADsAAAAsAAAAIQAAAA0AAAABAAAADj///8AAAEJEA"
    "AAABQAAAAEAAAAAAAAAAEAAAB0AAAA1P///wAAAgBAAAAAZP///wAAAQoQAAAAHAAAAAQAAAAAAAAAAQAAAHoAAAAIAAwABgAIAAgAAAAAAAIABAAA"
    "ABMAAABBbWVyaWNhL0xvc19BbmdlbGVzALD///8AAAESEAAAABQAAAAEAAAAAAAAAAEAAABuAAAAov///wAAAwDY////AAABEhAAAAAUAAAABAAAAA"
    "AAAAABAAAAdQAAAMr///8AAAIAEAAUAAgABgAHAAwAAAAQABAAAAAAAAESEAAAABgAAAAEAAAAAAAAAAEAAABzAAYACAAGAAYAAAAAAAAA"
)


def test_parquets_durations_are_days_in_any_unit(tmp_path):
    seconds = f"{timedelta(hours=30).total_seconds():.0f}::BIGINT"
    rows = f"SELECT {seconds} AS s, s * 1000000 AS u, u * 1000 AS n, s AS plain"
    with connect() as connection:
        options = f"FORMAT parquet, KV_METADATA {{'ARROW:schema': '{ARROW_SCHEMA}'}}"
        connection.execute(f"COPY ({rows}) TO '{tmp_path / 'a.parquet'}' ({options})")
    read = stage_file(tmp_path / "a.parquet", dict.fromkeys(["s", "u", "n", "plain"], "number"))
    assert read.columns == {"s": [1.25], "u": [1.25], "n": [1.25], "plain": [108_000]}


@pytest.mark.parametrize("name", ["a.xlsx", "a.parquet", "a.sav"])
def test_a_formats_own_dates_lie_in_the_studys_zone(tmp_path, name):
    path = saved(tmp_path / name, pd.DataFrame({"n": 1, "x": pd.to_datetime(["2024-01-10 21:00", "2024-01-11 00:00"])}))
    assert stage_file(path, {"x": "date"}, timezone=ZONE)["x"] == [datetime(2024, 1, 11, hour) for hour in (5, 8)]


@pytest.mark.parametrize(
    ("formula", "derived", "queried"),
    [
        ("floor(n / 10) + n % 10 + n / 2", 37.5, 37.5),
        ("n // 10", 6.1, 6),
        ("length((n + 1)::VARCHAR)", 4, 2),
        ("(word = 'icu')::INT", 1, 0),
    ],
)
def test_an_expression_differs_from_a_query_as_the_manual_says(desk, formula, derived, queried):
    frame = clinic(1).drop(columns="days").assign(n=61, word="ICU")
    assert outcomes(desk, frame, formula) == [pytest.approx(derived)]
    assert ("floor(x / 10)" in desk.warnings) == ("//" in formula)
    assert outcomes(desk, frame, formula, "query") == [queried]
