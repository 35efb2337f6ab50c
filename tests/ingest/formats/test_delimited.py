import codecs
import gzip

import pytest

from robustpol._core.errors import InputError
from tests.intakes import CLEAN, RECORDS
from tests.samples import clinic

HEADER, *LINES = CLEAN.splitlines()


def each_line(change):
    return "".join(change(line) + "\n" for line in CLEAN.splitlines())


def quoted(separator):
    return each_line(lambda line: separator.join(f'"{cell}"' for cell in line.split(",")))


SEMICOLONS = CLEAN.replace(",", ";")
FORMS = {
    "clean": CLEAN,
    **{
        name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "windows-1252")
    },
    "utf-16 big-endian mark": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "semicolons": SEMICOLONS,
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": quoted("   ").replace("\n", " \n "),
    "quoted": quoted(","),
    "quoted and padded": quoted(" , "),
    "excel's sep line": "sep=;\n" + SEMICOLONS,
    "decimal comma": SEMICOLONS.replace(".", ","),
    "quoted decimal comma": quoted(",").replace(".", ","),
    "thousands comma": CLEAN.replace("1234.5", '"1,234.5"'),
    "thousands point": SEMICOLONS.replace(".", ",").replace("1234", "1.234"),
    "thousands space": SEMICOLONS.replace(".", ",").replace("1234", "1\u00a0234"),
    "thousands apostrophe": CLEAN.replace("1234", "1'234"),
    "typeset minus, plus and exponent": CLEAN.replace("-2.25", "\u22122.25").replace("61", "+6.1E1"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "dos end of file": CLEAN + "\x1a",
    "upper-case header": CLEAN.replace(HEADER, HEADER.upper()),
    "padded": each_line(lambda line: " " + line.replace(",", " ,\u00a0")),
    "padded with nul": CLEAN.replace("None", "None\0\0"),
    "label case": CLEAN.replace("Yes,3", "yes ,3").replace("None,Yes", "none,Yes"),
    "title rows": 'Ward 4, "by age and sex"\n\nExported 2026-01-01,,,,,\n' + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n\n,,,,,\n  \n"),
    "footers": CLEAN + "\nTotal,,,,,1235.25\n(3 rows)\nPrinted on 1 May, 2026\n",
    "ruler and repeated header": "\n".join([HEADER, "---,---,------,---,---,---", LINES[0], HEADER, *LINES[1:]]),
    "unnamed and extra columns": each_line(lambda line: f",{line},note" if line == HEADER else f'1,{line},"a,\nb"'),
    "reordered columns": each_line(lambda line: ",".join(line.split(",")[::-1])),
    "trailing separators on rows": each_line(lambda line: line if line == HEADER else line + ","),
    "trailing separator on the header": CLEAN.replace(HEADER, HEADER + ","),
    "ids guarded for excel": CLEAN.replace("007", '="007"'),
    **{
        f"missing as {code}": CLEAN.replace("47,,", f"47,{code},")
        for code in ("NA", "n/a", "NULL", ".", "?", "NaN", " ")
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_records(desk, form):
    assert desk.read(FORMS[form], "01.csv.gz" if form == "gzip" else "01.csv") == RECORDS
    assert desk.rows("SELECT rows_read, rows_accepted FROM deliveries") == [(3, 3)]


def test_nothing_is_typed_by_its_looks(desk):
    long_id = "123456789012345678901234567890"
    rows = [f"{number},60,80,F,{number % 2},1" for number in range(1, 50_002)]
    records = desk.read("\n".join([HEADER, *rows, "00456,2.6,80,F,1.0,1", f"{long_id},60,80,F,01,1"]))
    assert len(records) == 50_003
    assert ("00456", 2.6, 80, "F", "1", 1) in records
    assert (long_id, 60, 80, "F", "01", 1) in records


def test_a_labels_first_spelling_stays_unless_case_matters(desk):
    desk.read(CLEAN)
    assert desk.read(f"{HEADER}\n010,1,1,NONE,YES,1", "02.csv")[-1][3:5] == ("None", "Yes")
    assert desk.read(CLEAN, reading={"case_sensitive": ["sex"]})[-1][3:5] == ("NONE", "Yes")


@pytest.mark.parametrize(
    ("separator", "cells", "decimal", "expected"),
    [
        (",", ('"1,234"', "987"), ".", [1234, 987]),
        (",", ('"1,234"', "9.5"), ".", [1234, 9.5]),
        (";", ("1,234", "987"), ",", [1.234, 987]),
        (";", ("1.234", "987"), ",", [1234, 987]),
        ("\t", ("1.234", "2.000"), ".", [1.234, 2]),
    ],
)
def test_an_ambiguous_number_names_its_column_and_the_setting_that_settles_it(
    desk, separator, cells, decimal, expected
):
    rows = [HEADER.split(","), *([f"r{i}", "60", cell, "F", "a", "1"] for i, cell in enumerate(cells))]
    content = "\n".join(separator.join(row) for row in rows)
    with pytest.raises(InputError, match=r"column 'weight' has numbers of the form 1.234.*set decimal"):
        desk.read(content)
    assert [record[2] for record in desk.read(content, history={"reading": {"decimal": decimal}})] == expected


@pytest.mark.parametrize(
    "cell", ["12 kg", "5%", "inf", "1_000", "0x10", '"3,7"', "1.2.3", "1 2", "2026-01-01", "-", "1e999"]
)
def test_what_is_not_a_number_is_never_read_as_one(desk, cell):
    assert len(desk.read(CLEAN + f"010,60,{cell},None,No,1\n")) == 3
    assert [row[:2] for row in desk.refusals()] == [(5, "weight")]


@pytest.mark.parametrize(
    ("rule", "expected"), [("bound", [0.5, 200]), ("half", [0.25, 200]), ("missing", [None, None])]
)
def test_a_lab_bound_is_refused_unless_the_study_says_how_to_read_it(desk, rule, expected):
    content = CLEAN + "010,60,<0.5,None,No,1\n011,60,>= 200,None,No,1\n"
    assert desk.read(content) == RECORDS
    assert ["censored under [reading]" in reason for _, _, reason in desk.refusals()] == [True, True]
    assert [record[2] for record in desk.read(content, reading={"censored": {"weight": rule}})[3:]] == expected


def test_missing_codes_can_be_added_and_taken_away(desk):
    reading = {"missing": ["unk"], "missing_in": {"weight": [-99]}, "not_missing": ["NA"]}
    assert desk.read(f"{HEADER}\n1,UNK,-99.0,NA,a,-99\n", reading=reading) == [("1", None, None, "NA", "a", -99)]


@pytest.mark.parametrize(
    "lines",
    [
        ['010,60,80,"None,No,1'],
        ["010,60,80,5,None,No,1"],
        ["010,60,80"],
        ["010"],
        ['010,60,80,"None,No,1', '011,60,80,None",No,1'],
    ],
)
@pytest.mark.parametrize("is_last", [True, False])
def test_a_malformed_row_costs_only_itself(desk, lines, is_last):
    records = desk.read("\n".join([HEADER, *LINES, *lines] if is_last else [HEADER, *lines, *LINES]))
    assert records[:3] == RECORDS
    assert len(records) == 3 + len(lines) - 1
    ((row, _, reason),) = desk.refusals()
    assert (row, "malformed" in reason) == (5 if is_last else 2, True)


def test_a_row_number_is_the_line_in_an_editor(desk):
    desk.read(f'Title\n\n{HEADER},note\n1,60,80,F,a,1,"two\nlines"\n\n2,old,80,F,a,1,\n')
    assert desk.refusals() == [(7, "age", "the value is not a number")]


def test_an_id_that_a_spreadsheet_rounded_is_refused(desk):
    assert desk.read(CLEAN + "1.23457E+17,60,80,None,No,1") == RECORDS
    assert "lost its digits" in desk.refusals()[0][2]


def test_another_code_page_is_read_when_the_study_names_it(desk):
    records = desk.read(CLEAN.replace("Kvinna é", "Žena č").encode("cp1250"), reading={"encoding": "windows-1250"})
    assert records[0][3] == "Žena č"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "it is empty"),
        ("\n".join(LINES), "needs a header row"),
        (CLEAN.replace("Kvinna é", "Женщина").encode("cp1251"), "neither Unicode nor Windows-1252"),
        (CLEAN.replace("Kvinna é", "アスピリン").encode("cp932"), "neither Unicode nor Windows-1252"),
        (bytes(range(256)) * 9, "encoding"),
        (CLEAN.replace("weight", "age"), "no column 'weight'"),
        (each_line(lambda line: line + (",age" if line == HEADER else ",1")), "2 columns named 'age'"),
        (gzip.compress(CLEAN.encode())[:-12], "cut short"),
        (HEADER + ",x" * 20_000, "at most 20,000"),
        (CLEAN + "x" * 10_000_001, "it is no table"),
        (clinic(300).assign(sex=range(300)).to_csv(), "'sex' has 300 different values.*an id or free text"),
        (clinic(300).assign(treatment=lambda d: d.weight).to_csv(), "'treatment' has .* If it is a dose"),
    ],
    ids=range(12),
)
def test_an_unusable_file_is_refused_with_its_cause(desk, content, message):
    with pytest.raises(InputError, match=f"history/01.csv is refused: .*{message}"):
        desk.read(content)
    assert desk.count("deliveries") == 0
