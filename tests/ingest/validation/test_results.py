import json

import pytest

from robustpol._core.errors import InputError
from tests.samples import clinic

HISTORY = clinic(100).astype(object)


def results(desk, columns, where="true"):
    return desk.rows(f"SELECT {columns} FROM store.expectation_results WHERE {where} ORDER BY source, position")


def with_suite(desk, *expectations):
    entries = [{"type": f"expect_{name}", "kwargs": kwargs} for name, kwargs in expectations]
    (desk.folder / "ours.json").write_text(json.dumps({"expectations": entries}))
    desk.configure(validation={"history_suite": "ours.json"})


def test_every_expectation_leaves_a_result_whoever_judged_it(desk, monkeypatch):
    monkeypatch.setattr("robustpol._ingest.validation.validating.BATCH_ROWS", 30)
    desk.read(HISTORY.assign(age=HISTORY.age.mask(HISTORY.index.isin([3, 70]), "Mrs Secret")))
    assert results(desk, "column_name, reason, rows_checked, rows_failed, judged_by", "NOT success") == [
        ("age", "the value is not a number", 100, 2, "great expectations")
    ]
    assert set(results(desk, "rows_checked, rows_failed, judged_by", "column_name = 'weight'")) == {(100, 0, "sql")}
    assert set(results(desk, "role, delivery_id, is_refused, suite")) == {("history", 1, False, None)}
    assert "Secret" not in str(results(desk, "*"))


def test_a_suites_results_count_tolerated_rows_and_none_for_a_whole_column(desk):
    with_suite(
        desk,
        ("column_values_to_be_between", {"column": "age", "max_value": 76, "mostly": 0.5}),
        ("column_mean_to_be_between", {"column": "age", "max_value": 200}),
    )
    assert len(desk.read(HISTORY)) == 100
    assert results(desk, "expectation, rows_checked, rows_failed, success", "suite = 'ours.json'") == [
        ("expect_column_values_to_be_between", 100, (HISTORY.age > 76).sum(), True),
        ("expect_column_mean_to_be_between", 100, None, True),
    ]


@pytest.mark.parametrize("name", ["column_mean_to_be_between", "miracles"])
def test_a_refused_delivery_keeps_the_results_of_its_last_attempt(desk, name):
    with_suite(desk, (name, {"column": "age", "max_value": 1}))
    for _ in range(2):
        with pytest.raises(InputError):
            desk.read(HISTORY)
    assert results(desk, "expectation, is_refused, delivery_id", "NOT success") == [(f"expect_{name}", True, None)]


def test_a_delivery_that_is_held_up_gets_its_id_once_it_is_stored(desk):
    desk.deliver("history/01.csv", HISTORY[:50])
    with pytest.raises(InputError):
        desk.read(HISTORY[50:].assign(age="old"), "02.csv")
    fates = "source[-6:], is_refused, delivery_id"
    assert results(desk, fates, "position = 1") == [("01.csv", False, None), ("02.csv", True, None)]
    desk.read(HISTORY[50:], "02.csv")
    assert sorted(results(desk, fates, "position = 1")) == [
        ("01.csv", False, 1),
        ("02.csv", False, 2),
        ("02.csv", True, None),
    ]
