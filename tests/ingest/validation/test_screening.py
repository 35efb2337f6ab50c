import pytest

from robustpol._core.system.sql import connect
from robustpol._ingest.formats import regular
from robustpol._ingest.validation import validating
from robustpol._ingest.validation.runner import evaluate
from robustpol._ingest.validation.screening import may_fail
from robustpol._ingest.validation.suites import Expectation
from tests.samples import clinic

NUMBERS = [None, -float("inf"), -1e300, -1e-9, 0.0, 0.1, 0.1 + 0.2, 0.3, 1.0, 1 + 2e-16, 1e300, float("inf")]
TEXTS = [None, "", "a", "A", "a ", "it's", "1.5E+10", "1.5E+10\n", "1.5E+10x", "text"]
TABLES = ("deliveries", "records", "quarantine", "holdings", "layouts", "spellings")


@pytest.mark.parametrize(
    ("kind", "arguments", "values"),
    [
        ("not_be_null", {}, NUMBERS),
        ("not_be_null", {}, TEXTS),
        ("be_in_set", {"value_set": ["a", "it's"]}, TEXTS),
        ("be_in_set", {"value_set": [False]}, [True, False]),
        ("not_be_in_set", {"value_set": ["text"]}, TEXTS),
        ("be_between", {"min_value": 0.0, "max_value": 0.3}, NUMBERS),
        ("be_between", {"max_value": 1}, NUMBERS),
        ("be_between", {"min_value": 0.0, "max_value": 1, "strict_min": True}, NUMBERS),
        ("not_match_regex", {"regex": r"^[0-9](?:[.,][0-9]+)?[Ee]\+[0-9]+$"}, TEXTS),
        ("match_regex", {"regex": "^a"}, TEXTS),
    ],
)
def test_no_row_that_fails_an_expectation_is_cleared(kind, arguments, values):
    expectation = Expectation(f"expect_column_values_to_{kind}", {"column": "x", **arguments}, "x", "why")
    with connect() as connection:
        connection.execute("CREATE TABLE t AS SELECT unnest(?) AS x", [values])
        (result,) = evaluate(connection.execute("FROM t").df(), [expectation])
        doubtful = [
            row for (row,) in connection.execute(f"SELECT rowid FROM t WHERE {may_fail(expectation)}").fetchall()
        ]
    assert result.rows
    assert set(result.rows) <= set(doubtful)


def test_great_expectations_sees_only_the_rows_in_doubt(desk, monkeypatch):
    seen = []
    monkeypatch.setattr(validating, "evaluate", lambda *given: seen.append(len(given[0])) or evaluate(*given))
    history = clinic(100).astype(object)
    desk.read(history)
    assert seen == []
    history.loc[7, "age"] = "old"
    desk.read(history, "02.csv")
    assert seen == [1]


@pytest.mark.parametrize("shortcut", ["screen", "bulk"])
def test_a_shortcut_changes_no_record_and_no_refusal(desk, monkeypatch, shortcut):
    history = clinic(200).astype(object)
    history.loc[[3, 50], "age"], history.loc[9, "weight"], history.loc[20, "treatment"] = "old", "<5", None
    history.loc[30, "id"], history.loc[40, "id"], history.loc[60, "days"] = "1.2E+11", history.id[0], 1e200
    desk.configure(history={"include_when": "weight IS NULL OR weight > 60"})
    found = []
    for is_taken in (False, True):
        with monkeypatch.context() as patch:
            if shortcut == "screen" and not is_taken:
                patch.setattr(validating, "may_fail", lambda expectation: "true")
            patch.setattr(regular, "SMALLEST_BYTES", 0 if shortcut == "bulk" and is_taken else 10**9)
            desk.warehouse.connection.execute("; ".join(f"DELETE FROM store.{table}" for table in TABLES))
            found.append((desk.read(history), desk.refusals()))
    assert found[0] == found[1]
    assert len({reason for *_, reason in found[0][1]}) >= 5
