"""Values that are not what they look like: each is read rightly, or the reader says what is in doubt."""

import tomllib

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from robustpol._cli.init import Request, draft_study
from robustpol._core.errors import InputError
from robustpol._ingest.staging.profile import profile
from robustpol._study.sources import Reading
from tests.ingest.staging.staged import FAULT, saved, stage_file, text_file
from tests.samples import clinic, real_file

FORMATS = ["a.csv", "a.xlsx", "a.dta", "a.sav", "a.parquet", "a.jsonl"]
STAYS = np.random.default_rng(1).gamma(4, 2, 200).round(1).tolist()


def drafted(path):
    draft_study(Request(path, "treatment", "days", None, False, path.parent / "study.toml", Reading()))
    return tomllib.loads((path.parent / "study.toml").read_text())


def said(read):
    return " ".join(read.staged.remarks)


@pytest.mark.parametrize("name", FORMATS)
@pytest.mark.parametrize("code", [999, -9])
def test_a_code_among_numbers_is_named_until_the_study_settles_it(tmp_path, name, code):
    path, kinds = saved(tmp_path / name, pd.DataFrame({"n": 1, "stay": [code] * 4 + STAYS})), {"stay": "number"}
    assert f"missing_in = {{ stay = [{code}] }}" in said(stage_file(path, kinds))
    settled = stage_file(path, kinds, missing_in={"stay": [code]})
    assert (settled["stay"], said(settled)) == ([None] * 4 + STAYS, "")


@pytest.mark.parametrize("code", [99, 888, 9999.9, -1, -99, -999, 32767])
def test_codes_of_every_usual_shape_are_doubted_unless_called_real(tmp_path, code):
    path = text_file(tmp_path, stay=[code] * 12 + STAYS)
    assert f"{code} (12 rows) looks like a code" in said(stage_file(path, {"stay": "number"}))
    assert not said(stage_file(path, {"stay": "number"}, not_missing=[code]))


@pytest.mark.parametrize("write", [pyreadstat.write_dta, pyreadstat.write_sav])
def test_a_labelled_code_is_named_with_its_label_even_among_the_real_values(tmp_path, capsys, write):
    path, frame = tmp_path / f"a.{write.__name__[-3:]}", clinic(200).assign(days=[9.0, *STAYS[1:]])
    write(frame, path, variable_value_labels={"days": {9: "Not recorded"}})
    assert "9, labelled 'Not recorded'" in said(stage_file(path, {"days": "number"}))
    drafted(path)
    assert "9, labelled 'Not recorded'" in capsys.readouterr().out


@pytest.mark.parametrize("name", FORMATS)
def test_a_missing_category_is_missing_however_its_number_is_stored(tmp_path, name):
    path = saved(tmp_path / name, pd.DataFrame({"n": 1, "sex": [1.0, 2.0, 9.0]}))
    found = stage_file(path, {"sex": "label"}, missing_in={"sex": [9]})["sex"]
    assert [label and float(label) for label in found] == [1, 2, None]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ([".a", ".Z", "._", "#NULL!", "<NA>", "(null)", "2"], [*[None] * 6, 2]),
        (["$1,234.50", "($20.00)", "-$3", "7"], [1234.5, -20, -3, 7]),
        (["1.234,50 €", "20,00 €"], [1234.5, 20]),
        (["55%", "7.5 %"], [0.55, 0.075]),
        (["\uff11\uff12\uff0e\uff15", "3"], [12.5, 3]),
        (["36:00", "1 day 12:00:00"], [1.5, 1.5]),
        (["80 kg", "70 kg", "150 lb"], [80, 70, FAULT]),
        (["90+", "61"], [FAULT, 61]),
    ],
)
def test_a_number_in_any_dress(tmp_path, cells, expected):
    assert stage_file(text_file(tmp_path, x=cells), {"x": "number"})["x"] == expected


@pytest.mark.parametrize("name", ["a.csv", "a.xlsx", "a.parquet"])
def test_top_codes_are_bounds(tmp_path, name):
    path = saved(tmp_path / name, pd.DataFrame({"n": 1, "age": ["90+", "90 or older", "over 89", "under 1", "61"]}))
    assert stage_file(path, {"age": "number"}, censored={"age": "bound"})["age"] == [90, 90, 89, 1, 61]


def test_percentages_among_plain_numbers_are_refused(tmp_path):
    with pytest.raises(InputError, match="mixes two formats"):
        stage_file(text_file(tmp_path, x=["55%", "55"] * 10), {"x": "number"})


@pytest.mark.parametrize("pair", [("401", "401.0"), ("250.0", "250.00"), ("Aa", "AA"), ("G30z", "G30Z")])
def test_a_merge_of_spellings_that_may_be_two_codes_is_shown_with_its_setting(tmp_path, pair):
    path = text_file(tmp_path, dx=[*pair, "428.1"] * 5)
    merged, apart = (stage_file(path, {"dx": "label"}, case_sensitive=names) for names in ([], ["dx"]))
    assert all(word in said(merged) for word in (*pair, "case_sensitive"))
    assert (len(set(merged["dx"])), len(set(apart["dx"])), said(apart)) == (2, 3, "")


def test_a_merge_of_plain_words_or_padded_numbers_asks_nothing(tmp_path):
    path = text_file(tmp_path, sex=["Female", "FEMALE", "m", "M"] * 5, arm=["1.0000", "2.0000"] * 10)
    assert not said(stage_file(path, {"sex": "label", "arm": "label"}))


@pytest.mark.parametrize("factor", [88.4, 1 / 18])
def test_a_change_of_unit_names_the_column_and_the_file(desk, factor):
    desk.read(clinic(200))
    desk.read(clinic(200, seed=1, prefix="S"), "02.csv")
    assert not desk.notes
    desk.read(clinic(60, seed=2, prefix="T").eval(f"weight = weight * {factor}"), "03.csv")
    assert "03.csv: the values of 'weight' are about" in desk.notes


@pytest.mark.parametrize("name", ["a.csv", "a.xlsx", "a.parquet"])
def test_init_drafts_codes_as_categories_and_placeholders_as_missing(tmp_path, name):
    frame = clinic(240).assign(
        icd9=[401.9, 428.0, 250.01, 486, 584.9, 410.71, 427.31, 599.0] * 30,
        drg=[291, 292, 470, 871, 872, 190, 683, 690] * 30,
        condition=[320128, 201826, 313217, 255848, 197320, 4329847, 319835, 81902] * 30,
    )
    frame["age"] = ["UNK", "NASK", "[**Age over 90 **]", "90+"] * 10 + frame.age.astype(str).tolist()[40:]
    study = drafted(saved(tmp_path / name, frame))
    assert study["features"] == {"numeric": ["age", "weight"], "categorical": ["sex", "icd9", "drg", "condition"]}
    assert study["reading"] == {"missing_in": {"age": ["NASK", "UNK"]}, "censored": {"age": "bound"}}
    assert FAULT not in stage_file(tmp_path / name, {"age": "number"}, **study["reading"])["age"]


@pytest.mark.parametrize(
    ("column", "cause"), [("redcap_repeat_instrument", "repeating instrument"), ("redcap_event_name", "each event")]
)
def test_redcaps_several_rows_for_a_record_are_named_with_the_remedy(desk, column, cause):
    with pytest.raises(InputError, match=rf"{cause}.*\[tables\]"):
        desk.read(pd.concat([clinic(20), clinic(20, seed=1)]).assign(**{column: "labs"}))


@pytest.mark.parametrize(
    ("name", "column"),
    [
        ("NHEFS.csv", "seqn"),
        ("nhefs.dta", "seqn"),
        ("rhc.csv", "ptid"),
        ("ACTG175.txt", "pidnum"),
        ("colon.csv", "id"),
        ("rotterdam.csv", "pid"),
        ("indo_rct.csv", "id"),
        ("warfarin.csv", "Gender"),
        ("acic2016/x.csv", "x_1"),
    ],
)
def test_published_data_raises_no_false_warning(name, column):
    found = profile(real_file(name), Reading(), [column])
    notes = {column.name: column.notes for column in found.columns.values() if column.notes}
    assert (found.notes, notes) == ([], {})
