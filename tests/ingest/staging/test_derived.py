import pytest

from robustpol._core.errors import InputError, UsageError
from robustpol._study.layout import Layout
from robustpol._study.loading import load_study
from tests.intakes import CLEAN

RAW = (
    "site;no;came;went;born;grams;code;dose\n"
    "A;01;30.01.2026;02.02.2026;01.01.1966;80500,5;f1;2,5\n"
    "A;02;01.02.2026;13.02.2026;01.01.1956;-99;m2;0\n"
    "B;01;01.02.2026;soon;01.01.1956;1;m2;0\n"
)
DERIVED = {
    "id": "site || '-' || no",
    "days": "date_diff('day', came, went)",
    "age": "date_diff('year', born, came)  -- by the calendar",
    "weight": "grams / 1000",
    "sex": "upper(left(code, 1))",
    "treatment": "CASE WHEN dose > 0 THEN 'drug' ELSE 'rest' END",
    "long": "days > 10",
}


def test_a_derived_column_does_any_job_and_its_inputs_pass_the_gate(desk):
    records = desk.read(RAW, derived=DERIVED, reading={"missing_in": {"grams": [-99]}})
    assert records == [("A-01", 60, 80.5005, "F", "drug", 3), ("A-02", 70, None, "M", "rest", 12)]
    assert [row[:2] for row in desk.refusals()] == [(4, "went")]


def test_other_expressions_and_events_may_use_it(desk):
    others = [{"column": "long", "outcome_kind": "event"}]
    desk.read(RAW, derived=DERIVED, history={"worst_when": "long AND age > 65"}, other_outcomes=others)
    assert desk.rows("SELECT is_worst, long FROM records ORDER BY record_id") == [(False, 0), (True, 1)]


def test_include_when_may_use_it_and_a_row_that_it_cannot_judge_is_quarantined(desk):
    records = desk.read(RAW, derived=DERIVED, history={"include_when": "days < 10"})
    assert [record[0] for record in records] == ["A-01"]
    assert [row[:2] for row in desk.refusals()] == [(4, "went")]


def test_in_its_own_expression_a_name_is_the_sources_column_and_no_number_comes_of_dividing_by_zero(desk):
    records = desk.read(CLEAN, derived={"age": "122 / (age - 47)", "weight": "age * 14"})
    assert [record[1:3] for record in records[:2]] == [(pytest.approx(122 / 14), pytest.approx(122)), (None, None)]


def test_an_edit_reaches_the_records_whose_file_is_gone_only_if_their_inputs_are_stored(desk):
    desk.read(CLEAN)
    (desk.folder / "history/01.csv").unlink()
    features = {"numeric": ["age", "weight", "decade"]}
    desk.configure(derived={"decade": "age // 10", "unused": "x + 1"}, features=features)
    desk.take_in()
    assert desk.rows("SELECT floor(decade) FROM records ORDER BY record_id") == [(6,), (4,), (7,)]
    desk.read(
        CLEAN.replace("00", "10").replace("\n", ",1\n"), "02.csv", derived={"decade": '"1" + 1'}, features=features
    )
    assert desk.rows("SELECT record_id, decade FROM records ORDER BY 1") == [("107", 2), ("108", 2), ("109", 2)]
    assert "3 records leave the history" in desk.notes


def test_cases_are_derived_as_the_live_models_records_were(desk):
    desk.configure(derived={"weight": "grams / 1000"})
    trained = Layout.of(load_study(desk.study), "history")
    desk.configure(derived={"weight": "grams", "age": "months / 12"})
    assert Layout.of(load_study(desk.study), "cases").for_model(trained).derived == {"weight": "grams / 1000"}


@pytest.mark.parametrize(
    ("derived", "error", "message"),
    [
        ({"age": "b + 1", "b": "age + 1"}, UsageError, "age and b are made from each other"),
        ({"age": "(SELECT 1)"}, UsageError, "derived.age: .* cannot hold a query"),
        ({"age": "wieght + 1"}, InputError, "no column 'wieght'"),
        ({"age": "(sex || 'x')::INT"}, InputError, "derived.age cannot be computed for some row"),
    ],
)
def test_a_wrong_expression_is_named_without_values(desk, derived, error, message):
    with pytest.raises(error, match=message) as raised:
        desk.read(CLEAN, derived=derived)
    assert "Kvinna" not in str(raised.value)
