import json

import pytest

from robustpol._errors import InputError, UsageError
from tests.samples import clinic

HISTORY = clinic(100)


def with_bad_ages(count):
    return HISTORY.assign(age=HISTORY.age.astype(object).mask(HISTORY.index < count, "old"))


def suite(desk, *expectations, content=HISTORY):
    entries = [{"type": f"expect_{name}", "kwargs": kwargs, **dict(rest)} for name, kwargs, *rest in expectations]
    (desk.folder / "ours.json").write_text(json.dumps({"name": "ours", "expectations": entries}))
    return desk.read(content, validation={"history_suite": "ours.json"})


def test_past_a_share_of_bad_rows_the_whole_delivery_is_refused(desk):
    with pytest.raises(InputError, match=r"(?s)11 of its 100 rows are bad.*11 rows \(age\): the value is not a number"):
        desk.read(with_bad_ages(11))
    assert desk.count("store.records") == 0
    assert len(desk.read(with_bad_ages(10))) == 90
    with pytest.raises(InputError, match="more than 0%"):
        desk.read(with_bad_ages(1), validation={"max_bad_share": 0})


@pytest.mark.parametrize("column", ["weight", "sex", "days"])
def test_an_all_empty_column_refuses_the_delivery_unless_the_study_expects_it(desk, column):
    with pytest.raises(InputError, match=f"no value at all in '{column}'"):
        desk.read(HISTORY.assign(**{column: "NA"}))
    desk.configure(validation={"may_be_empty": [column]})
    assert desk.take_in().read == 100


def test_rows_are_judged_alike_in_any_batch(desk, monkeypatch):
    monkeypatch.setattr("robustpol._validation.validation.BATCH_ROWS", 30)
    monkeypatch.setattr("robustpol._validation.validation.BATCH_RULES", 5)
    history = HISTORY.astype(object)
    history.loc[[28, 29, 60], "age"], history.loc[99, "id"] = "old", history.id[0]
    desk.read(history)
    assert [row[:2] for row in desk.refusals()] == [(2, "id"), (30, "age"), (31, "age"), (62, "age"), (101, "id")]


def test_a_users_suite_quarantines_rows_also_by_columns_that_are_not_stored(desk):
    records = suite(
        desk,
        ("column_values_to_be_in_set", {"column": "consent", "value_set": ["yes"]}),
        ("column_values_to_be_in_set", {"column": "Sex", "value_set": ["f", "m"]}),
        ("column_pair_values_a_to_be_greater_than_b", {"column_A": "age", "column_B": "smoked"}),
        ("column_values_to_be_between", {"column": "weight", "max_value": 100}, ("severity", "warning")),
        content=HISTORY.assign(consent=["no"] + ["yes"] * 99, smoked=[9, 100] + [9] * 98),
    )
    assert len(records) == 98
    assert desk.refusals() == [
        (2, "consent", "the row fails expect_column_values_to_be_in_set in ours.json"),
        (3, "age", "the row fails expect_column_pair_values_a_to_be_greater_than_b in ours.json"),
    ]
    assert f"on 'weight' is not met by {(HISTORY.weight[2:] > 100).sum()} rows" in desk.notes


def test_an_edited_suite_reads_the_sources_again(desk):
    assert len(suite(desk, ("column_values_to_be_between", {"column": "age", "max_value": 200}))) == 100
    assert desk.take_in().read == 0
    assert (
        len(suite(desk, ("column_values_to_be_between", {"column": "age", "max_value": 76})))
        == (HISTORY.age <= 76).sum()
        < 100
    )


@pytest.mark.parametrize(
    ("expectation", "message"),
    [
        (("column_mean_to_be_between", {"column": "age", "max_value": 30}), "as a whole it fails .*mean.* on 'age'"),
        (("column_values_to_be_between", {"column": "sex", "max_value": 3}), "on 'sex' crashed"),
        (("column_values_to_be_between", {"column": "sex", "max_value": 3}, ("severity", "warning")), "crashed"),
        (("miracles", {}), "does not accept the expectation expect_miracles"),
        (("column_values_to_not_be_null", {"column": "ward"}), "no column 'ward'"),
    ],
)
def test_an_expectation_that_fails_as_a_whole_or_crashes_refuses_the_delivery(desk, expectation, message):
    with pytest.raises(InputError, match=message):
        suite(desk, expectation)
    assert desk.count("store.records") == 0


def test_a_file_that_is_no_suite_is_a_usage_error(desk):
    with pytest.raises(UsageError, match="not a Great Expectations suite"):
        desk.read(HISTORY, validation={"history_suite": "study.toml"})
