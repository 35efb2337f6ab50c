import gzip
import json
import sys

import duckdb
import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import xlwt

from robustpol._core.errors import InputError, RobustpolError
from tests.intakes import CLEAN, HEADER, RECORDS
from tests.samples import NHEFS, real_file

FRAME = pd.DataFrame(RECORDS, columns=HEADER)


def xlsx(path, **sheets):
    book = openpyxl.Workbook()
    book.active.append(["About this export"])
    for name, rows in (sheets or {"Data": [["Ward 4"], [], HEADER, *RECORDS, [], ["Total", None, 83.1]]}).items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return book


def xls(path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Data")
    for r, row in enumerate([HEADER, *RECORDS]):
        for c, value in enumerate(row):
            is_id = r and not c
            sheet.write(r, c, int(value) if is_id else value, xlwt.easyxf(num_format_str="000" if is_id else "General"))
    book.save(path)


def parquet(path, select="*"):
    with duckdb.connect() as connection:
        connection.register("frame", FRAME)
        connection.sql(f"SELECT {select} FROM frame").write_parquet(str(path))


def json_lines(records=RECORDS):
    return "".join(
        json.dumps({k: v for k, v in zip(HEADER, row, strict=True) if v is not None}) + "\n" for row in records
    )


WRITERS = {
    "a.xlsx": xlsx,
    "a.xls": xls,
    "text.xls": lambda path: path.write_text(CLEAN.replace(",", "\t"), encoding="utf-16"),
    "a[1].parquet": parquet,
    "narrow.parquet": lambda path: parquet(path, "* REPLACE (weight::FLOAT AS weight, days::DECIMAL(9, 2) AS days)"),
    "a.jsonl": lambda path: path.write_text(json_lines()),
    "a.ndjson.gz": lambda path: path.write_bytes(
        gzip.compress(json_lines().replace("\n", "\r\n\r\n").encode("utf-8-sig"))
    ),
    "a.xpt": lambda path: pyreadstat.write_xport(FRAME, path),
    "a.sas7bdat": lambda path: pyreadstat.write_sas7bdat(FRAME, path),
    "a.dta": lambda path: FRAME.astype({"weight": np.float32}).to_stata(path, write_index=False, version=118),
    "a.sav": lambda path: pyreadstat.write_sav(FRAME.fillna(999), path, missing_ranges={"weight": [999]}),
}


def read(desk, name, write, **changes):
    write(desk.folder / name)
    return desk.read((desk.folder / name).read_bytes(), name, **changes)


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_records(desk, name):
    assert read(desk, name, WRITERS[name]) == RECORDS
    assert desk.rows("SELECT rows_read FROM deliveries") == [(3,)]


@pytest.mark.parametrize("name", ["a.xlsx", "a.xls", "narrow.parquet", "a.sas7bdat", "a.dta", "a.sav", "a.xpt"])
def test_a_truncated_file_is_refused(desk, name):
    WRITERS[name](desk.folder / name)
    content = (desk.folder / name).read_bytes()
    with pytest.raises(InputError, match=r"cannot be read as|cut short"):
        desk.read(content[: len(content) * 2 // 5 if name.endswith(("dta", "xls", "dat")) else -45], name)


@pytest.mark.parametrize(
    ("name", "module", "extra"), [("a.xlsx", "openpyxl", "excel"), ("a.dta", "pyreadstat", "stats")]
)
def test_a_missing_reader_names_its_install_command(desk, monkeypatch, name, module, extra):
    WRITERS[name](desk.folder / name)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(RobustpolError, match=rf"pip install '\.\[{extra}\]'"):
        desk.read((desk.folder / name).read_bytes(), name)


def test_excel_cells_are_read_as_they_are_shown(desk):
    def write(path):
        rows = [
            [7, 1.234, "2,5", 1.0, True, 1],
            [8, "#DIV/0!", 1, 1, True, 1],
            [1.2345678901234568e17, 1, 1, 1, True, 1],
        ]
        book = xlsx(path, Data=[HEADER, *rows])
        book["Data"]["A2"].number_format = "00000"
        book.save(path)

    assert read(desk, "a.xlsx", write, reading={"decimal": ","}) == [("00007", 1.234, 2.5, "1", "True", 1)]
    assert [row[:2] for row in desk.refusals()] == [(3, "age"), (4, "id")]


def test_two_fitting_sheets_need_the_sheet_setting(desk):
    def write(path):
        xlsx(path, Old=[HEADER, RECORDS[0]], New=[HEADER, *RECORDS])

    with pytest.raises(InputError, match=r"'Old', 'New' all have .* Set sheet"):
        read(desk, "a.xlsx", write)
    assert read(desk, "a.xlsx", write, reading={"sheet": "new"}) == RECORDS


def test_long_ids_keep_their_digits_in_typed_formats(desk):
    big = 2**62 + 1
    read(desk, "a.parquet", lambda path: parquet(path, f"* REPLACE (if(age > 50, {big} + age, NULL) AS id)"))
    records = desk.read(json_lines([(big, 1, 1, 1.0, "No", 1), (None, 1, 1, 1, "No", 1)]), "b.jsonl")
    assert [record[0] for record in records] == [str(big), str(big + 61), str(big + 70)]


def test_a_broken_json_line_costs_only_itself(desk):
    broken = '{"id": "010", "age"\n[1]\n{"id": "011", "id": "012"}\n' + json_lines([("013", [1], 1, "F", "No", 1)])
    assert desk.read(broken + json_lines(), "a.jsonl") == RECORDS
    assert [row for row, _, reason in desk.refusals() if "malformed" in reason] == [1, 2, 3, 4]


def test_value_labels_name_the_categories_unless_turned_off(desk):
    def write(path):
        pyreadstat.write_sav(
            FRAME.assign(sex=[1, 2, 2]), path, variable_value_labels={"sex": {1: "Kvinna é", 2: "None"}}
        )

    assert read(desk, "a.sav", write) == RECORDS
    assert [record[3] for record in read(desk, "a.sav", write, reading={"value_labels": False})] == ["1", "2", "2"]


def test_nhefs_is_the_same_from_stata_as_from_csv(desk):
    features = {"numeric": NHEFS.numeric.split(), "categorical": NHEFS.categorical.split()}
    frames = []
    for name in ("NHEFS.csv", "nhefs.dta"):
        history = {"source": str(real_file(name)), "id": "seqn", "decision": "qsmk", "outcome": "wt82_71"}
        desk.configure(history=history, features=features, cases=None)
        desk.take_in()
        frames.append(desk.warehouse.connection.execute("FROM records ORDER BY record_id").df())
    assert len(frames[0]) == 1566
    pd.testing.assert_frame_equal(*frames, rtol=0, atol=1e-8)


def test_warfarin_is_read_unedited(desk):
    source = pd.read_csv(real_file("warfarin.csv"), encoding="utf-8-sig").dropna(subset="PharmGKB Subject ID")
    dose = "Therapeutic Dose of Warfarin"
    history = {
        "source": str(real_file("warfarin.csv")),
        "id": "PharmGKB Subject ID",
        "decision": "Gender",
        "outcome": dose,
    }
    genotype = next(name for name in source if name.startswith("VKORC1 genotype: -1639"))
    desk.configure(history=history, features={"numeric": ["Height (cm)"], "categorical": ["Age", genotype]}, cases=None)
    counts = desk.take_in()
    complete = source.dropna(subset=["Gender", dose])
    assert (counts.read, counts.accepted, counts.quarantined) == (5700, len(complete), source.Gender.isna().sum())
    assert desk.rows("SELECT sum(outcome) FROM records")[0][0] == pytest.approx(complete[dose].sum())
    assert desk.count("records WHERE Age = '60 - 69'") == (complete.Age == "60 - 69").sum()
