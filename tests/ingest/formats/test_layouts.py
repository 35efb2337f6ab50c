"""Tables that are laid out for a person's eye: spreadsheets, and what database clients and R save."""

from datetime import timedelta

import openpyxl
import pytest
import xlwt

from robustpol._core.errors import InputError
from tests.ingest.staging.staged import stage_file

KINDS = {"id": "text", "sex": "label", "ward": "label", "days": "number"}
EXPECTED = {"id": ["1", "2", "3"], "sex": ["F", None, "M"], "ward": ["ICU", "Stroke unit", "ICU"], "days": [2.5, 4, 11]}
ROWS = [list(KINDS), *map(list, zip(*EXPECTED.values(), strict=True))]


def lines(pattern, null=""):
    return [pattern.format(*(null if cell is None else str(cell) for cell in row)) for row in ROWS]


def ruled(pattern, ruler, top="", bottom="", null=""):
    header, *rows = lines(pattern, null)
    return top + "\n".join([header, ruler, *rows]) + f"\n{bottom}\n"


SAVED = {
    "sqlcmd.csv": ruled("{},{},{},{}", "--,---,----,----", bottom="\n(3 rows affected)", null="NULL"),
    "ssms.rpt": ruled("{:4} {:3} {:12} {}", "---- --- ------------ -----", bottom="\n(3 rows affected)"),
    "sqlplus.lst": ruled("{:>4} {:3} {:12} {:>5}", "---- --- ------------ -----", "\n", "\n3 rows selected."),
    "psql.out": ruled(" {:2} | {:3} | {:11} | {:>4}", "----+-----+-------------+-----", bottom="(3 rows)"),
    "mysql.xls": ruled("| {:2} | {:4} | {:11} | {:>4} |", "+----+------+----+", "+----+\n", "+----+", "NULL"),
    "aligned.prn": "\n".join(lines("{:4}  {:4}  {:13}  {}")),
    "r.txt": 'id sex ward days\n"1" 1 "F" "ICU" 2.5\n"2" 2 NA "Stroke unit" 4\n"3" 3 "M" "ICU" 11\n'.replace(
        "id sex ward days", '"id" "sex" "ward" "days"'
    ),
    "page.xls": f"<html><table>{''.join(lines('<tr><td>{}<td>{}<td>{}<td>{}</tr>'))}</table></html>",
}


@pytest.mark.parametrize("name", SAVED)
def test_what_a_client_saves_is_read_under_any_name(tmp_path, name):
    (tmp_path / name).write_text(SAVED[name], encoding="utf-16" if name.startswith("s") else "utf-8")
    assert stage_file(tmp_path / name, KINDS).columns == EXPECTED


def workbook(tmp_path, rows, change=lambda sheet: None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    change(book.active)
    book.save(tmp_path / "a.xlsx")
    return tmp_path / "a.xlsx"


def test_a_merged_cell_is_in_each_of_its_rows(tmp_path):
    rows = [["id", "ward"], [1, "A"], [2, None], [3, None]]
    old = xlwt.Workbook()
    sheet = old.add_sheet("Data")
    for place, row in enumerate(rows):
        sheet.write(place, 0, row[0])
    sheet.write(0, 1, "ward")
    sheet.write_merge(1, 2, 1, 1, "A")
    old.save(tmp_path / "a.xls")
    (tmp_path / "a.html").write_text("<table><tr><th>id<th>ward<tr><td>1<td rowspan=2>A<tr><td>2<tr><td>3<td></table>")
    for path in (workbook(tmp_path, rows, lambda s: s.merge_cells("B2:B3")), tmp_path / "a.xls", tmp_path / "a.html"):
        assert stage_file(path, {"id": "text", "ward": "label"})["ward"] == ["A", "A", None]


def test_cells_that_show_percentages_among_plain_ones_are_refused(tmp_path):
    def as_percentages(sheet):
        for (cell,) in sheet["B2:B11"]:
            cell.number_format = "0%"

    rows = [["id", "ef"], *[[1, 0.55]] * 10]
    assert stage_file(workbook(tmp_path, rows, as_percentages), {"ef": "number"})["ef"] == [0.55] * 10
    with pytest.raises(InputError, match="10 plain numbers with 10 percentages"):
        stage_file(workbook(tmp_path, rows + [[1, 55]] * 10, as_percentages), {"ef": "number"})


def test_formulas_without_a_saved_value_are_named_where_the_study_reads_them(tmp_path):
    path = workbook(tmp_path, [["age", "days"], [50, 1], [60, "=A3/10"]])
    assert stage_file(path, {"age": "number"})["age"] == [50, 60]
    with pytest.raises(InputError, match="'days' has 1 formula with no saved value, the first in row 3"):
        stage_file(path, {"days": "number"})


def test_a_header_of_two_rows_gives_each_column_its_own_name(tmp_path):
    rows = [["id", "Baseline", None, "days"], [None, "age", "sex", None], [1, 50, "F", 2], [2, 60, "M", 3]]
    (tmp_path / "a.csv").write_text("".join(",".join(str(cell or "") for cell in row) + "\n" for row in rows))
    for path in (workbook(tmp_path, rows), tmp_path / "a.csv"):
        read = stage_file(path, {"id": "text", "age": "number", "sex": "label", "days": "number"})
        assert read.columns == {"id": ["1", "2"], "age": [50, 60], "sex": ["F", "M"], "days": [2, 3]}


def test_a_duration_is_read_as_days_and_that_is_said(tmp_path):
    path = workbook(tmp_path, [["id", "stay"], [1, timedelta(hours=36)], [2, timedelta(hours=6)]])
    read = stage_file(path, {"stay": "number"})
    assert read["stay"] == [1.5, 0.25]
    assert "read as days" in " ".join(read.staged.remarks)


def test_hidden_and_struck_rows_are_read_with_a_warning(tmp_path):
    def hide(sheet):
        sheet.row_dimensions[2].hidden = True
        sheet["D3"].font = openpyxl.styles.Font(strike=True)

    read = stage_file(workbook(tmp_path, ROWS, hide), KINDS)
    assert read.columns == EXPECTED
    hidden, struck = read.staged.remarks.doubts
    assert ("hidden" in hidden, "struck through" in struck) == (True, True)
