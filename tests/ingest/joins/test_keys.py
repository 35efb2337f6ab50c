"""Each join accounts for its keys."""

import json

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from robustpol._core.system.sql import connect
from robustpol._ingest.formats.remarks import Remarks
from robustpol._ingest.joins.keys import account_for_joins
from robustpol._pipeline.deliveries.dry_run import dry_run
from robustpol._study.loading import load_study
from tests.ingest.staging.staged import saved
from tests.samples import clinic

PLAIN = "SELECT n FROM a JOIN b USING (k)"
IDS = [str(number) for number in range(101, 121)]


@pytest.fixture(scope="module")
def join():
    """Accounts for a query over a(k, n) and b(k, m). Returns the remarks, and the rows of the query that is run."""
    with connect(threads=1) as connection:

        def account(ours, theirs, query=PLAIN):
            for name, column, keys in (("a", "n", ours), ("b", "m", theirs)):
                rows = f"SELECT unnest($1::VARCHAR[]) AS k, generate_subscripts($1::VARCHAR[], 1) AS {column}"
                connection.execute(f"CREATE OR REPLACE TABLE {name} AS {rows}", [keys])
            remarks = Remarks()
            return remarks, len(connection.execute(account_for_joins(connection, query, remarks)).fetchall())

        yield account


@settings(max_examples=20)
@given(*[st.lists(st.sampled_from([None, *IDS]), min_size=1)] * 2)
def test_the_counts_are_those_of_the_sets_of_keys(join, ours, theirs):
    remarks, _ = join(ours, theirs)
    left, right = set(ours) - {None}, set(theirs) - {None}
    assert f"a.k and b.k, {len(left & right)} of {len(left)} key" in remarks.joins[-1]
    assert remarks.joins[-1].endswith(f"of the second's {len(right)}.")
    doubts = [doubt for doubt in remarks.doubts if "is blank" not in doubt]
    assert ["matches nothing" in doubt for doubt in doubts] == [True] * (bool(left) and not left & right)
    assert sum("is blank" in own for own in remarks.joins + remarks.doubts) == (None in ours) + (None in theirs)


def test_patients_whom_a_blank_key_drops_draw_a_warning_and_events_do_not(join):
    (doubt,) = join([*IDS, None, None], IDS)[0].doubts
    assert "leaves out 2 rows in which a.k is blank" in doubt
    assert join([*IDS, None], IDS, "SELECT n FROM a LEFT JOIN b USING (k)")[0].doubts == []
    assert join(IDS, [*IDS * 5, None])[0].doubts == []


@pytest.mark.parametrize(
    "query",
    [
        "SELECT n FROM a AS x JOIN b AS y ON y.k = x.k AND m > 0",
        "SELECT n FROM a, b WHERE a.k = b.k",
        "SELECT n FROM a NATURAL JOIN b",
        "SELECT n FROM a ASOF JOIN b ON a.k = b.k AND n >= m - 99",
        "SELECT n FROM a WHERE k IN (SELECT k FROM b)",
        "SELECT n FROM a WHERE EXISTS (FROM b WHERE b.k = a.k)",
        "SELECT n FROM a, LATERAL (SELECT m FROM b WHERE b.k = a.k)",
        "WITH b AS (SELECT k AS who FROM b), c AS (FROM a JOIN b ON k = who) SELECT n FROM c",
        "WITH u AS (FROM b) FROM (WITH v AS (FROM u) SELECT n FROM a JOIN (FROM v) USING (k)) UNION SELECT 1",
        "SELECT a.n FROM a JOIN b AS c USING (k) JOIN a AS d USING (k)",
    ],
)
def test_every_form_of_join_is_counted_and_takes_7_point_0_for_7(join, query):
    remarks, rows = join(IDS, [f"{key}.0" for key in IDS[:9]] + IDS[9:15], query)
    assert (rows, remarks.doubts) == (15, [])
    assert "15 of 20 keys matched" in remarks.joins[0]
    assert "keys such as 7.0 match 7" in remarks.corrections[0]


def test_a_key_of_several_columns_is_counted_whole(join):
    remarks, _ = join(IDS, IDS[:4] + IDS[:3:-1], "SELECT n FROM a JOIN b ON a.k = b.k AND n = m")
    assert "a.k + a.n and b.k + b.m, 4 of 20 keys matched" in remarks.joins[0]


@pytest.mark.parametrize(
    ("ours", "theirs", "cause"),
    [
        ("M{}", "m{}", "differ in letter case"),
        ("{}", "00{}", "b.k has leading zeros that a.k lacks"),
        ("{}000", "{},000", "write one number differently"),
        ("{}000", "{}e+03", "write one number differently"),
        ("12-{}", "12 {}", "differ in spaces or punctuation"),
        ("7{}", "\uff17{}", "differ by full-width digits"),
        ("MRN{}", "{}", "a.k has a prefix"),
        ("x{}f", "Patient/x{}f", "b.k has a prefix"),
        ("{}", "{}_V1", "b.k has a suffix"),
        ("{}4567890123456789", "1.{}E+18", "a program has rewritten 5 of 20 keys"),
    ],
)
def test_keys_that_fail_by_their_spelling_are_counted_and_the_cause_is_named(join, ours, theirs, cause):
    keys = [ours.format(key) for key in IDS]
    remarks, rows = join(keys, [theirs.format(key) for key in IDS[:5]] + keys[5:])
    (doubt,) = remarks.doubts
    assert rows == 15
    assert cause in doubt
    assert "5 of " in doubt
    assert not any(key in doubt for key in IDS)


@pytest.mark.parametrize(
    ("ours", "theirs", "query"),
    [
        (["250.0", "401.9"] * 3, ["250", "250.0", "250.00", "401.9", "4019"], PLAIN),
        (["G30z"] * 3, ["G30z", "G30Z"], PLAIN),
        ([f"A{key}" for key in IDS], [series + key for key in IDS for series in "AB" for _ in range(2)], PLAIN),
        (IDS[:15], IDS[5:], PLAIN),
        (IDS[:3], IDS[5:], "SELECT n FROM a LEFT JOIN b USING (k)"),
        (IDS, IDS, "SELECT n FROM a JOIN b ON a.k = b.k OR a.k = m::VARCHAR"),
    ],
    ids=["diagnoses", "a dictionary", "two series", "an overlap", "a few cases", "either key"],
)
def test_keys_that_rightly_differ_raise_nothing(join, ours, theirs, query):
    assert list(join(ours, theirs, query)[0]) == []


def test_a_relation_that_fails_by_itself_does_not_fail_the_query(join):
    remarks, rows = join(["1", "x"], ["1"], "SELECT n FROM a JOIN b ON a.k::INT = m WHERE a.k <> 'x'")
    assert (rows, "could not be counted" in remarks.joins[0]) == (1, True)


def joined(desk, query, **tables):
    for name, content in tables.items():
        desk.deliver(name.replace("_", "."), content)
    files = {name.partition("_")[0]: name.replace("_", ".") for name in tables}
    desk.configure(history={"source": None, "query": query, "settle_seconds": 0}, tables=files, cases=None)
    return desk.take_in()


def test_fhir_references_match_in_every_form(desk):
    stays = clinic(20).assign(who=lambda frame: "Patient/" + frame.id)
    forms = ["urn:uuid:{}", "https://fhir.example/r4/Patient/{}", "Patient/{}/_history/2", "Patient/{}", "Group/{}"]
    notes = "".join(json.dumps({"subject": {"reference": form.format(stays.id[0])}}) + "\n" for form in forms)
    query = "SELECT * REPLACE ((SELECT count(*) FROM notes WHERE subject.reference = who) AS weight) FROM stays"
    joined(desk, query, stays_csv=stays, notes_ndjson=notes)
    assert [record[2] for record in desk.records()] == [4] + [0] * 19


def test_a_join_that_matches_nothing_and_the_feature_that_it_flattens_are_serious(desk):
    query = "SELECT * REPLACE ((SELECT count(*) FROM labs WHERE stay = id) AS weight) FROM stays"
    joined(desk, query, stays_csv=clinic(30), labs_csv="stay,v\nabc,1\n")
    assert "the join of stays.id and labs.stay matches nothing" in desk.warnings
    assert "The feature 'weight' is the same for all 30 records" in desk.warnings
    assert "0 of 30 keys matched" in desk.notes
    assert "0 of 30 keys matched" in dry_run(load_study(desk.study)).sources[0].joins[0]


def test_a_derived_feature_that_is_the_same_for_everyone_is_serious(desk):
    desk.read(clinic(30).assign(age=61), derived={"sex": "sex = 'female'"})
    assert desk.warnings.count("The feature") == desk.warnings.count("The feature 'sex' is the same") == 1


@pytest.mark.parametrize("separator", ["\t", "|"])
def test_a_vocabulary_that_quotes_nothing_keeps_every_row(desk, separator):
    names = ['"Extra" strength', "plain", '"Pack of two', 'Tube 3"', "other"]
    rows = [["code", "name", "unit"], *([str(i), name, "mg"] for i, name in enumerate(names))]
    rows += [["5", "last", '"open'], ['6"', "unused", "mg"]]
    query = "SELECT id, age, weight, sex, days, name AS treatment FROM stays JOIN words USING (code)"
    words = "".join(separator.join(row) + "\n" for row in rows)
    counts = joined(desk, query, stays_csv=clinic(12).assign(code=[*range(6)] * 2), words_csv=words)
    assert (counts.accepted, {record[4] for record in desk.records()}) == (12, {*names, "last"})


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet", "jsonl", "dta", "sav"])
def test_two_tables_with_dates_give_the_same_records_in_every_format(desk, suffix):
    frame = clinic(12).assign(
        patient=[float(n) for n in range(1, 13)], came=pd.date_range("2024-03-05 20:30", periods=12)
    )
    stays = frame[["id", "patient", "treatment", "came"]].assign(went=(frame.came + pd.Timedelta(days=3)).dt.floor("D"))
    if suffix == "jsonl":
        stays = stays.astype({"came": str, "went": str})
    desk.deliver("people.csv", frame[["patient", "age", "weight", "sex"]].astype({"patient": int}))
    saved(desk.folder / f"stays.{suffix}", stays)
    query = "SELECT *, date_diff('hour', came, went) AS days FROM stays JOIN people USING (patient)"
    desk.configure(
        history={"source": None, "query": query, "settle_seconds": 0},
        tables={"stays": f"stays.{suffix}", "people": "people.csv"},
        reading={"timezone": "America/Denver"},
    )
    desk.take_in()
    # The clocks go forward on 10 March.
    hours = [52, 52, 52, 51, 51, *[52] * 7]
    assert [(record[1], record[5]) for record in desk.records()] == list(zip(frame.age, hours, strict=True))
    assert not desk.warnings
