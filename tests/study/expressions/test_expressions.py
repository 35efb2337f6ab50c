import pandas as pd
import pytest

from robustpol._core.errors import InputError, UsageError
from robustpol._study.expressions.expression import expression
from tests.ingest.staging.staged import FAULT, stage_file, text_file

ROWS = pd.DataFrame(
    {
        "id": ["a", "b", "c"],
        "age": [40, 60, 80],
        "weight": 70,
        "sex": "F",
        "treatment": ["drug", "rest", "drug"],
        "days": 1,
        "egfr": ["9,5", "100", "NA"],
        "left to": ["Expired ", "home", "HOSPICE"],
        "dx": ["0389", "389.0", "V45"],
        "died": ["Yes", "0", ""],
        "came": ["13/01/2024", "02/01/2024", "01/02/2024 23:00"],
        "left": ["20JAN2024", "2024-01-03", "2024-02-02T03:00+02:00"],
        "key": [20240113, 20240102, 20240201],
        "sas": [23388, 23377, 23407],
    }
)


def worst(desk, condition, rows=ROWS, **reading):
    desk.read(rows.to_csv(sep=";", index=False), history={"worst_when": condition}, reading=reading)
    return "".join(name for (name,) in desk.rows("SELECT record_id FROM records WHERE is_worst ORDER BY 1"))


@pytest.mark.parametrize(
    ("condition", "expected"),
    [
        ("egfr < 30", "a"),
        ("EGFR IS NULL OR egfr BETWEEN 50 AND 150", "bc"),
        ("\"left to\" IN ('expired', 'Hospice')", "ac"),
        ("\"left to\" LIKE 'exp%'", "a"),
        ("dx = '389'", "b"),
        ("starts_with(dx, '03')", "a"),
        ("died", "a"),
        ("NOT died AND age > 50", "b"),
        ("coalesce(died, true)", "ac"),
        ("CASE WHEN age > 50 THEN egfr > 50 ELSE died END", "ab"),
        ("came >= '2024-01-13'", "ac"),
        ("date_diff('hour', came, \"left\") = 2", "c"),
        ('"left" - came > 5', "a"),
        ('"left" > came + INTERVAL 2 DAY', "a"),
        ("month(came) = 2", "c"),
        ("key < '2024-01-10'", "b"),
        ("key < 20240110", "b"),
    ],
)
def test_a_condition_sees_values_as_the_gate_reads_them(desk, condition, expected):
    assert worst(desk, condition) == expected


def test_counts_of_days_are_dates_only_with_date_format(desk):
    with pytest.raises(InputError, match=r"worst_when does not suit it, since 'sas' holds numbers.*set date_format"):
        worst(desk, "month(sas) = 2")
    assert worst(desk, "month(sas) = 2", date_format="sas") == "c"


def test_an_unreadable_input_quarantines_its_row_and_a_missing_code_holds(desk):
    rows = ROWS.assign(came=["13/01/2024", "soon", "31/12/9999"])
    assert worst(desk, "year(came) > 2000", rows, missing_in={"came": ["9999-12-31"]}) == "a"
    assert [row[:2] for row in desk.refusals()] == [(3, "came")]


def test_dates_that_cannot_be_settled_refuse_the_delivery(desk):
    with pytest.raises(InputError, match=r"column 'came' .* date_format"):
        worst(desk, "year(came) > 2000", ROWS.assign(came="01/02/2024"))


def test_a_failure_on_a_row_names_the_key_and_no_value(desk):
    with pytest.raises(InputError, match="worst_when cannot be computed") as error:
        worst(desk, "upper(dx)::INT > 3")
    assert "V45" not in str(error.value)


@pytest.mark.parametrize(
    ("condition", "mistake"),
    [
        ("age >", "not a SQL expression"),
        ("age + 1", "true or false"),
        ("1 = 1", "names no column"),
        ("yaer(came) > 2000", "Did you mean 'year'"),
        ("age > avg(age)", "more than one row"),
        ("age > 3 AND age LIKE '1%'", "used both as"),
        ("came > '31/01/2024'", "write the date '31/01/2024' as in '2026-01-31'"),
        ("came > '2024-02-30'", "write the date"),
        ("came > current_date", "clock"),
        ("age(came) > INTERVAL 1 DAY", "clock"),
        ("age > random()", "unknown"),
    ],
)
def test_a_mistake_is_named_with_its_key_when_the_study_is_read(desk, condition, mistake):
    with pytest.raises(UsageError, match=rf"history\.worst_when: .*{mistake}"):
        worst(desk, condition)


@pytest.mark.parametrize(
    "condition",
    [
        "age IN (SELECT 1 FROM read_csv('{file}'))",
        "EXISTS (FROM '{file}')",
        "age > 1 FROM '{file}'",
        "age > 1; COPY (SELECT 1) TO '{file}.out'",
        "age > 1) FROM t; --",
        "sex = read_text('{file}')",
        "sex = getenv('LANG')",
        "sex = current_setting('threads')",
        "sex = repeat('a', 1000000000)",
        "age > 1 UNION SELECT true",
        "COLUMNS(*) > 1",
        "age > ?",
    ],
)
def test_an_expression_reaches_nothing_but_its_row(tmp_path, condition):
    file = text_file(tmp_path, secret=[1])
    with pytest.raises(ValueError, match=r"expression|unknown"):
        expression(condition.format(file=file))
    assert list(tmp_path.iterdir()) == [file]


def test_yes_and_no_are_read_in_their_usual_spellings_and_nothing_else_is(tmp_path):
    cells = {"Yes": 1, "TRUE": 1, "1.0": 1, "1_yes": 1, "n": 0, "Unchecked": 0, "NA": None, "2": FAULT, "maybe": FAULT}
    assert stage_file(text_file(tmp_path, died=cells), {"died": "flag"})["died"] == list(cells.values())


def test_labels_beside_event_values_are_no_unless_they_are_unknown_or_misspelt(desk):
    rows = pd.concat([ROWS] * 2).assign(
        id=list("abcdef"), days=["Expired", "EXPIRED", "Home", "Exipred", "Unknown", ""]
    )
    records = desk.read(rows, history={"outcome_kind": "event", "event_values": ["expired"]})
    assert [(record[0], record[-1]) for record in records] == [("a", 1), ("b", 1), ("c", 0)]
    assert [row[0] for row in desk.refusals()] == [5, 6]
