import json

import pytest

from robustpol._core.errors import InputError, UsageError
from tests.ingest.staging.staged import saved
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
    monkeypatch.setattr("robustpol._ingest.validation.validating.BATCH_ROWS", 30)
    monkeypatch.setattr("robustpol._ingest.validation.validating.BATCH_EXPECTATIONS", 5)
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


@pytest.mark.parametrize("content", [HISTORY[:0], HISTORY[:3].assign(age="old")], ids=["no rows", "no sound rows"])
def test_a_suite_judges_an_empty_delivery_too(desk, content):
    with pytest.raises(InputError, match="as a whole it fails the expectation expect_table_row_count"):
        suite(desk, ("table_row_count_to_be_between", {"min_value": 1}), content=content)
    each_row = [
        ("column_values_to_be_between", {"column": "age", "max_value": 120}),
        ("column_values_to_be_in_set", {"column": "sex", "value_set": ["F", "M"]}),
        ("column_values_to_match_regex", {"column": "id", "regex": "^R"}),
        ("column_values_to_be_unique", {"column": "id"}),
        ("column_pair_values_a_to_be_greater_than_b", {"column_A": "weight", "column_B": "days"}),
    ]
    assert suite(desk, *each_row, content=content) == []


LATER = ("column_pair_values_a_to_be_greater_than_b", {"column_A": "left", "column_B": "came"})


@pytest.mark.parametrize(
    ("came", "left", "too_early"),
    [
        ("2026-09-30", "2026-10-01", "2025-12-31"),
        ("2026-9-30", "2026-10-1", "2026-9-4"),
        ("2026-09-30 08:00", "2026-09-30T08:00:01", "2026-09-30"),
        ("2026-09-30T08:00:00+02:00", "2026-09-30T07:00:00Z", "2026-09-30T09:00:00+04:00"),
        ("9", "10", "8.5"),
    ],
)
def test_two_date_columns_are_compared_as_dates(desk, came, left, too_early):
    assert len(suite(desk, LATER, content=HISTORY.assign(came=came, left=[too_early, "soon", *[left] * 98]))) == 98
    assert desk.refusals() == [
        (2, "left", "the row fails expect_column_pair_values_a_to_be_greater_than_b in ours.json"),
        (3, "left", "the value is not a number or a date such as 2026-01-31"),
    ]


def test_a_column_of_both_numbers_and_dates_refuses_the_delivery(desk):
    with pytest.raises(InputError, match="'left' holds both numbers and dates"):
        suite(desk, LATER, content=HISTORY.assign(came="2026-09-30", left=["46300", *["2026-10-01"] * 99]))


def comparison(name, operator, value):
    return {"type": "comparison", "column": {"name": name}, "operator": operator, "parameter": value}


@pytest.mark.parametrize(
    ("condition", "parser"),
    [
        ('ward == "ICU"', "pandas"),
        ("`bed count` > 9 and ward.str.len() > 1", "pandas"),
        ("`bed count` > free", "pandas"),
        ('ward in ["ICU", "`a`"] & age > 0', "pandas"),
        ('col("ward") == "ICU"', "great_expectations"),
        ('col("bed count") > 9', "great_expectations"),
        (comparison("Ward", "==", "ICU"), None),
        ({"type": "and", "conditions": [comparison("bed count", ">", 9), comparison("ward", "!=", "x")]}, None),
    ],
)
def test_a_row_condition_may_name_columns_outside_the_study(desk, condition, parser):
    content = HISTORY.assign(ward=["ICU"] * 2 + ["day"] * 98, free=9, **{"bed count": [10] * 2 + [8] * 98})
    kwargs = {"column": "age", "max_value": 0, "row_condition": condition} | (
        {"condition_parser": parser} if parser else {}
    )
    assert len(suite(desk, ("column_values_to_be_between", kwargs), content=content)) == 98
    assert [row for row, _, _ in desk.refusals()] == [2, 3]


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


ON_THE_FILE = HISTORY.astype({"age": int}).assign(
    id=[f"{n:05}" for n in range(100)], seen="2026-01-31", grade=[1, 2, 3, 4] * 25, ward=["ICU", "icu"] * 50, ok=True
)


@pytest.mark.parametrize("name", ["a.csv", "a.xlsx", "a.parquet"])
def test_a_suite_that_passes_on_the_file_passes(desk, name):
    columns = list(ON_THE_FILE)
    expectations = [
        ("table_columns_to_match_set", {"column_set": columns}),
        ("table_columns_to_match_ordered_list", {"column_list": columns}),
        ("table_column_count_to_equal", {"value": len(columns)}),
        ("table_row_count_to_equal", {"value": 100}),
        ("column_to_exist", {"column": "grade", "column_index": columns.index("grade")}),
        ("column_values_to_be_of_type", {"column": "age", "type_": "int64"}),
        ("column_values_to_be_in_type_list", {"column": "grade", "type_list": ["int64"]}),
        ("column_values_to_be_of_type", {"column": "ok", "type_": "bool"}),
        ("column_values_to_match_strftime_format", {"column": "seen", "strftime_format": "%Y-%m-%d"}),
        ("column_values_to_match_regex", {"column": "age", "regex": "^[0-9]+$"}),
        ("column_values_to_be_between", {"column": "grade", "min_value": 1, "max_value": 4}),
        ("column_values_to_be_in_set", {"column": "ok", "value_set": [True, False]}),
        ("column_unique_value_count_to_be_between", {"column": "ward", "min_value": 2}),
        ("column_max_to_be_between", {"column": "grade", "min_value": 4}),
    ]
    entries = [{"type": f"expect_{kind}", "kwargs": kwargs} for kind, kwargs in expectations]
    (desk.folder / "ours.json").write_text(json.dumps({"expectations": entries}))
    history = {"source": saved(desk.folder / name, ON_THE_FILE).name, "decided_at": "seen", "include_when": "grade < 4"}
    features = {"categorical": ["sex", "grade", "ward"]}
    desk.configure(
        history=history | {"settle_seconds": 0}, features=features, validation={"history_suite": "ours.json"}
    )
    counts = desk.take_in()
    assert (counts.accepted, counts.excluded) == (75, 25)


def test_what_fails_on_the_file_too_is_still_refused(desk):
    content = HISTORY.astype({"age": int}).astype(object).assign(code="7")
    content.loc[0, "age"], content.loc[1, "weight"], content.loc[2, "code"], content.loc[3, "days"] = (
        61.5,
        "?",
        "x",
        999,
    )
    content.loc[content.weight.isna(), "weight"] = 80
    suite(
        desk,
        ("column_values_to_match_regex", {"column": "age", "regex": "^[0-9]+$"}),
        ("column_values_to_not_be_null", {"column": "weight"}),
        (
            "column_values_to_match_regex",
            {"column": "code", "regex": "^7$", "row_condition": comparison("age", ">", 0)},
        ),
        ("column_values_to_be_between", {"column": "days", "max_value": 900}),
        content=content,
    )
    assert [row[:2] for row in desk.refusals()] == [(2, "age"), (3, "weight"), (4, "code"), (5, "days")]
    with pytest.raises(InputError, match="as a whole it fails the expectation expect_table_columns_to_match_set"):
        suite(desk, ("table_columns_to_match_set", {"column_set": list(HISTORY)}), content=content)
