import json
from datetime import date, datetime, timedelta

import duckdb
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import xlwt
from hypothesis import given, settings
from hypothesis import strategies as st

from robustpol._core.errors import InputError, UsageError
from robustpol._ingest.staging.profile import profile
from robustpol._study.sources import Reading
from tests.ingest.staging.staged import FAULT, stage_file, text_file
from tests.samples import real_file

DAY, MOMENT = datetime(2024, 3, 25), datetime(2024, 3, 25, 14, 5, 9)
MINUTE = MOMENT.replace(second=0)
SEASON = [datetime(2023, 11, 1) + timedelta(days=3 * i) for i in range(40)]


def span(column):
    return column.dates.min(), column.dates.max()


@pytest.fixture
def read(tmp_path):
    return lambda *cells, **reading: stage_file(text_file(tmp_path, at=cells), {"at": "date"}, **reading)["at"]


SPELLINGS = {
    DAY: "2024-03-25|2024/3/25|2024.03.25|20240325|25/03/2024|25.3.2024|25. 3. 2024|25-03-2024|25MAR2024|25mar24|"
    "25-MAR-24|25 March 2024|March 25, 2024|Mar. 25th 2024|Monday, 25 March 2024|25. März 2024|25 de marzo de 2024|"
    "2024-Mar-25|2024年3月25日|2024-03-25 12:00 AM|2024-03-24 24:00",
    MINUTE: "2024-03-25 14:05|2024-03-25T14:05|2024-03-25 2:05 PM|25/03/2024 14:05|25.03.2024, 14:05|25MAR2024:14:05|"
    "March 25, 2024 at 2:05\u202fpm|Mar 25 2024  2:05PM|202403251405|25.03.2024 14.05|2024-03-25T14:05Z",
    MOMENT: "2024-03-25 14:05:09|2024-03-25 14:05:09.0000000|2024-03-25T15:05:09+01:00|2024-03-25 09:05:09-05|"
    "2024-03-25 19:35:09 +0530|2024-03-26T01:05:09+11:00|2024-03-25 14:05:09 UTC|2024-03-25 10:05:09 EDT|"
    "2024-03-25 15:05:09 Europe/Stockholm|2024-03-25T15:05:09+01:00[Europe/Paris]|25MAR2024:14:05:09|25MAR24:14:05:09|"
    "25mar2024 14:05:09|25-MAR-24 02.05.09.000000 PM|20240325140509|20240325T140509Z|20240325150509+0100|"
    "Mon Mar 25 15:05:09 CET 2024|Mon, 25 Mar 2024 14:05:09 GMT|2024-03-25-14.05.09.000000",
    MOMENT.replace(microsecond=250_000): "2024-03-25 14:05:09.25|2024-03-25T14:05:09,250Z|Mar 25 2024 2:05:09:250PM",
    datetime(2024, 3, 1): "2024-03|03/2024|Mar 2024|MAR2024",
    datetime(1987, 1, 1): "1987|1987.0",
}


def test_every_spelling_gives_its_moment_in_utc(read):
    expected = {text: moment for moment, texts in SPELLINGS.items() for text in texts.split("|")}
    assert dict(zip(expected, read(*expected), strict=True)) == expected


def test_what_is_no_date_is_a_fault_and_what_is_missing_is_not(read):
    bad = ["soon", "2024-02-30", "2024-03-25 25:00", "2024-03-25 14:05 PM", "2024-03-25 14:05 XYZ", "14:05", "infinity"]
    bad += ["2024-03-25 14:05 Mars/Olympus", "9999-12-31", "1900-01-01 00:00:00", "31/04/2024", "25/03", "45000"]
    assert read(*bad, "", "NA", "0000-00-00 00:00:00") == [FAULT] * len(bad) + [None] * 3
    assert read("31/12/9999", "9999-12-31 23:59:59", "25/03/2024", missing=["9999-12-31"]) == [None, None, DAY]


@pytest.mark.parametrize("form", ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%m/%d/%y %I:%M %p", "%y-%m-%d", "%-m-%-d-%Y"])
def test_the_whole_column_settles_day_and_month(read, form):
    assert read(*(day.strftime(form) for day in SEASON)) == SEASON


@settings(max_examples=40)
@given(
    days=st.lists(st.dates(date(1995, 1, 1), date(2025, 12, 31)), min_size=1, max_size=12),
    form=st.sampled_from(["%d/%m/%Y", "%m/%d/%Y", "%d/%m/%y", "%m/%d/%y", "%y-%m-%d", "%d%m%Y", "%Y-%d-%m", "%j %Y"]),
)
def test_a_column_is_read_rightly_or_refused_and_date_format_always_reads_it(tmp_path_factory, days, form):
    file = text_file(tmp_path_factory.mktemp("dates"), at=[day.strftime(form) for day in days])
    expected = [datetime(*day.timetuple()[:3]) for day in days]
    assert stage_file(file, {"at": "date"}, date_format=form)["at"] == expected
    if form in ("%d%m%Y", "%Y-%d-%m", "%j %Y"):
        return
    try:
        found = stage_file(file, {"at": "date"})["at"]
    except InputError as error:
        found = str(error)
    assert found == expected or form.replace("%Y", "%y") in str(found).replace("%Y", "%y")


def test_a_column_that_cannot_tell_is_refused_without_quoting_it(read):
    with pytest.raises(InputError, match='date_format to "%d/%m/%Y" for day first or "%m/%d/%Y" for month') as error:
        read("04/05/2019", "06/05/2019")
    assert "2019" not in str(error.value)
    assert read("04/05/2019 08:00", "4.5.2019", "2019-05-04", date_format="%d/%m/%Y") == [
        datetime(2019, 5, 4, hour) for hour in (8, 0, 0)
    ]
    assert read("05/05/2019") == [datetime(2019, 5, 5)]


def test_another_column_of_the_file_can_tell(tmp_path):
    file = text_file(tmp_path, came=["04/05/2019"], left=["14/05/2019"])
    found = stage_file(file, {"came": "date", "left": "date"})
    assert found["came"] == [datetime(2019, 5, 4)]
    assert found.staged.facts["dates in came"] == "day first"


def test_one_slip_neither_proves_an_order_nor_overturns_it(read):
    assert read(*[f"{day:%d/%m/%Y}" for day in SEASON * 2], "03/25/2024") == [*SEASON * 2, FAULT]
    with pytest.raises(InputError, match="date_format"):
        read(*[f"01/{month}/2024" for month in range(1, 13)] * 9, "01/13/2024")


def test_a_column_that_proves_its_order_overrules_date_format(read):
    assert read(*[f"{day:%m/%d/%Y}" for day in SEASON], date_format="%d/%m/%Y") == SEASON
    assert read("01/02/2024", "01/13/2024", date_format="%d/%m/%Y") == [datetime(2024, 2, 1), FAULT]


@pytest.mark.parametrize("reading", [{}, {"date_format": "%d/%m/%Y"}])
def test_a_column_of_both_orders_is_refused(read, reading):
    with pytest.raises(InputError, match="mixes dates"):
        read(*[day.strftime(form) for day in SEASON for form in ("%d/%m/%Y", "%m/%d/%Y")], **reading)


def test_dates_that_a_spreadsheet_half_converted_are_refused(read):
    with pytest.raises(InputError, match="swapped day and month"):
        read(*[day.strftime("%Y-%d-%m" if day.day <= 12 else "%d/%m/%Y") for day in SEASON])


def test_years_of_two_digits_are_not_in_the_future_and_must_not_span_a_century(read):
    assert read("25-MAR-61", "25-MAR-04") == [DAY.replace(year=1961), DAY.replace(year=2004)]
    with pytest.raises(InputError, match="either century"):
        read(*(f"25-MAR-{year:02d}" for year in range(0, 100, 3)))


@pytest.mark.parametrize(
    ("program", "counts"),
    [
        ("excel", {45376: DAY, "45376,5": DAY.replace(hour=12)}),
        ("SAS", {23460: DAY, 2026994709: MOMENT, -365: datetime(1959, 1, 1)}),
        ("stata", {23460: DAY, 2026994709000: MOMENT}),
        ("spss", {13930754709: MOMENT}),
        ("unix", {19807: DAY, 1711375509: MOMENT, 1711375509000: MOMENT}),
    ],
)
def test_counts_of_days_need_their_program(read, program, counts):
    assert read(*counts, date_format=program) == list(counts.values())
    with pytest.raises(InputError, match=r'set date_format .* "sas"'):
        read(*counts)


@pytest.mark.parametrize("form", ["dd/mm/yyyy", "%d/%m", "%Q/%m/%Y"])
def test_a_date_format_that_gives_no_date_is_refused(desk, form):
    with pytest.raises(UsageError, match=r'reading\.date_format: give a form such as "%d/%m/%Y"'):
        desk.read("", reading={"date_format": form})


FRAME = pd.DataFrame({"n": [1, 2], "day": [DAY.date(), None], "moment": [MOMENT, None]})


def excel(path, epoch=openpyxl.utils.datetime.WINDOWS_EPOCH):
    book = openpyxl.Workbook()
    book.epoch = epoch
    for row in (list(FRAME), [1, DAY.date(), MOMENT], [2]):
        book.active.append(row)
    book.save(path)


def old_excel(path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Data")
    for column, (name, value) in enumerate(zip(FRAME, (1, DAY, MOMENT), strict=True)):
        sheet.write(0, column, name)
        sheet.write(1, column, value, xlwt.easyxf(num_format_str="m/d/yy h:mm" if column else "0"))
    sheet.write(2, 0, 2)
    book.save(path)


def parquet(moment):
    query = f"FROM (VALUES (1, DATE '2024-03-25', {moment}), (2, NULL, NULL)) AS rows (n, day, moment)"
    return lambda path: duckdb.connect().sql(query).write_parquet(str(path))


def formatted(write, day, moment):
    frame = pd.DataFrame({"n": [1, 2], "day": [day[0], None], "moment": [moment[0], None]})
    return lambda path: write(frame, str(path), variable_format={"day": day[1], "moment": moment[1]})


TYPED = {
    "a.xlsx": excel,
    "mac.xlsx": lambda path: excel(path, openpyxl.utils.datetime.MAC_EPOCH),
    "a.xls": old_excel,
    "a.parquet": parquet("TIMESTAMP_NS '2024-03-25 14:05:09'"),
    "zoned.parquet": parquet("TIMESTAMPTZ '2024-03-25 16:05:09+02'"),
    "a.dta": lambda path: pyreadstat.write_dta(FRAME, str(path)),
    "a.sav": lambda path: pyreadstat.write_sav(FRAME, str(path)),
    "a.xpt": lambda path: pyreadstat.write_xport(FRAME, str(path)),
    "formats.dta": formatted(pyreadstat.write_dta, (23460, "%tdDD/NN/CCYY"), (2026994709000, "%tcCCYY.NN.DD_HH:MM")),
    "formats.xpt": formatted(pyreadstat.write_xport, (23460, "WORDDATE18"), (2026994709, "DATEAMPM22")),
    "formats.sav": formatted(pyreadstat.write_sav, (13930704000, "EDATE8"), (13930754709, "DATETIME17")),
    "a.jsonl": lambda path: path.write_text(
        json.dumps({"day": "2024-03-25", "moment": "2024-03-25T09:05:09-05:00"}) + '\n{"n": 2}\n'
    ),
}


@pytest.mark.parametrize("name", TYPED)
def test_each_formats_own_dates(tmp_path, name):
    TYPED[name](tmp_path / name)
    found = stage_file(tmp_path / name, {"day": "date", "moment": "date"})
    assert found.columns == {"day": [DAY, None], "moment": [MOMENT, None]}
    columns = profile(tmp_path / name, Reading(), ["day"]).columns
    assert span(columns["moment"]) == (MOMENT, MOMENT)


def test_the_profile_finds_dates_with_their_range_and_takes_no_code_for_one(tmp_path):
    forms = {"came": "%d/%m/%Y %H:%M", "seen": "%d%b%Y", "key": "%Y%m%d", "month": "01/%m/%Y"}
    columns = {name: [day.strftime(form) for day in SEASON] for name, form in forms.items()}
    others = {"mrn": range(20_191_290, 20_191_330), "year": [2019, 2020] * 20, "code": ["1.2.10", "2.1.11"] * 20}
    found = profile(text_file(tmp_path, **columns, **others), Reading(), ["came"]).columns
    assert [name for name, column in found.items() if column.type == "date"] == list(forms)
    assert {span(found[name]) for name in ("came", "seen", "key")} == {(SEASON[0], SEASON[-1])}
    assert list(found["came"].dates) == SEASON
    assert (found["came"].date_format, found["seen"].date_format) == ("%d/%m/%Y", None)
    assert span(found["month"]) == (SEASON[0], datetime(2024, 2, 1))
    alone = profile(text_file(tmp_path, month=columns["month"]), Reading(), ["month"]).columns["month"]
    assert (alone.type, alone.dates) == ("date", None)
    assert "date_format" in alone.date_problem


def test_the_dates_of_published_studies():
    admitted = stage_file(real_file("rhc.csv"), {"sadmdte": "date"}, date_format="sas")["sadmdte"]
    assert (min(admitted).year, max(admitted).year) == (1989, 1994)
    operated = stage_file(real_file("rotterdam.csv"), {"year": "date"})["year"]
    assert (min(operated), max(operated)) == (datetime(1978, 1, 1), datetime(1993, 1, 1))
