"""An edit to the study keeps the stored records wherever it can."""

import json

import pytest

from tests.samples import clinic

EVERYONE = clinic(90)


@pytest.fixture(params=["id", None])
def rolling(request, desk):
    """A source that shows only its latest 30 records, after 90."""
    desk.own = {"id": request.param}
    desk.configure(history=desk.own)
    for start in (0, 20, 40, 60):
        desk.read(EVERYONE[start : start + 30].assign(height=170))
    assert desk.count("records") == 90
    return desk


def edit(desk, **changes):
    desk.configure(**changes | {"history": desk.own | changes.get("history", {})})
    desk.take_in()
    return sorted(days for (days,) in desk.rows("SELECT outcome FROM records"))


@pytest.mark.parametrize(
    "changes",
    [
        {"features": {"numeric": ["age"]}},
        {"features": {"numeric": ["weight"], "categorical": ["sex", "age"]}},
        {"features": {"ranges": {"age": [0, 120]}}, "history": {"options": ["drug", "rest"]}},
        {"reading": {"missing": ["unknown"], "censored": {"weight": "half"}, "decimal": ".", "encoding": "utf-8"}},
        {"weights": {"candidate": None, "known": {"drug": 0.5, "rest": 0.5}}},
    ],
)
def test_an_edit_that_needs_nothing_new_keeps_every_record(rolling, changes):
    assert edit(rolling, **changes) == sorted(EVERYONE.days)
    assert "60 stored records that no source holds" in rolling.notes


def test_stored_records_meet_the_new_rules_and_return_when_those_are_undone(rolling):
    (rolling.folder / "suite.json").write_text(
        json.dumps(
            {
                "expectations": [
                    {"type": "expect_column_values_to_be_between", "kwargs": {"column": "weight", "min_value": 65}},
                    {"type": "expect_table_row_count_to_be_between", "kwargs": {"max_value": 30}},
                ]
            }
        )
    )
    rules = {
        "validation": {"history_suite": "suite.json", "max_bad_share": 1},
        "features": {"ranges": {"age": [0, 70]}},
    }
    passing = EVERYONE[(EVERYONE.age <= 70) & (EVERYONE.weight >= 65)]
    assert edit(rolling, **rules) == sorted(passing.days)
    assert f"refuse {60 - (passing.index < 60).sum()} stored records" in rolling.notes
    assert edit(rolling) == sorted(EVERYONE.days)


def test_a_new_missing_code_applies_to_stored_values(rolling):
    assert len(edit(rolling, reading={"missing_in": {"weight": [EVERYONE.weight[0]]}})) == 90
    assert rolling.count("records WHERE weight IS NULL") == (EVERYONE.weight == EVERYONE.weight[0]).sum()


@pytest.mark.parametrize(
    "changes", [{"features": {"numeric": ["age", "weight", "height"]}}, {"reading": {"not_missing": ["NA"]}}]
)
def test_what_is_not_stored_is_never_guessed_and_undoing_the_edit_brings_the_records_back(rolling, changes):
    assert edit(rolling, **changes) == sorted(EVERYONE.days[60:])
    assert "'history/01.csv' once held can no longer be read. So 60 records leave the history" in rolling.notes
    assert edit(rolling) == sorted(EVERYONE.days)


def test_records_are_kept_where_no_file_is_left_at_all(rolling):
    (rolling.folder / "history/01.csv").unlink()
    assert edit(rolling, features={"numeric": ["age"]}) == sorted(EVERYONE.days)


def test_a_record_whose_correction_is_lost_does_not_go_back_to_what_was_corrected(desk):
    desk.read(EVERYONE.assign(height=170))
    desk.read(EVERYONE[:1].assign(days=99), "02.csv")
    (desk.folder / "history/02.csv").unlink()
    desk.own = {}
    assert edit(desk, features={"numeric": ["age", "weight", "height"]}) == sorted(EVERYONE.days[1:])


def test_a_row_that_the_new_settings_accept_does_not_undo_its_later_correction(desk):
    desk.read(EVERYONE.assign(weight=["<50", *EVERYONE.weight[1:]]))
    desk.read(EVERYONE[:1], "02.csv")
    desk.own = {}
    edit(desk, reading={"censored": {"weight": "bound"}})
    assert desk.records()[0][2] == EVERYONE.weight[0]
