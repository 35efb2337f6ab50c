"""[tables] and a query over them."""

import json
import re

import pandas as pd
import pytest

from robustpol._core.errors import InputError, RobustpolError, UsageError
from robustpol._core.system.sql import connect
from robustpol._ingest.formats import regular
from robustpol._ingest.formats.readers import open_table
from robustpol._ingest.staging.cells import load_cells
from robustpol._pipeline.deliveries.dry_run import dry_run
from robustpol._pipeline.deliveries.ingestion import ingest
from robustpol._pipeline.run import Run
from robustpol._study.layout import Layout
from robustpol._study.loading import load_study
from robustpol._study.slots import Slot
from robustpol._study.sources import Reading
from tests.ingest.staging.staged import saved
from tests.samples import clinic

STAYS = "Stays\nstay;patient;came;went;treatment\n007;1;30.01.2026;02.02.2026;drug\n008;2;01.02.2026;13.02.2026;rest\n"
LABS = "stay;test;taken;value\n007;77;29.01.2026;80,5\n007;77;01.02.2026;99,5\n008;77;31.01.2026;1.070,25\n008;5;;UNK\n"
PATIENTS = pd.DataFrame({"patient": [1, 2], "born": pd.to_datetime(["1966-01-01", "1956-01-01"]), "sex": ["F", "M"]})
QUERY = """
SELECT stay AS id, treatment, sex, went - came AS days, date_diff('year', born, came) AS age,
    (SELECT arg_max(value, taken) + 0 FROM labs WHERE labs.stay = s.stay AND test = 77 AND taken <= came) AS weight
FROM stays AS s JOIN patients USING (patient)
"""
JOINED = [("007", 60, 80.5, "F", "drug", 3), ("008", 70, 1070.25, "M", "rest", 12)]
TABLES = {"stays": "stays.csv", "patients": "patients.xlsx", "labs": "labs"}


@pytest.fixture
def hospital(desk):
    desk.deliver("stays.csv", STAYS)
    desk.deliver("labs/01.csv", LABS)
    desk.deliver("patients.xlsx", saved(desk.folder / "patients.xlsx", PATIENTS).read_bytes())
    ask(desk)
    return desk


def ask(desk, query=QUERY, tables=TABLES, **changes):
    desk.configure(history={"source": None, "query": query} | changes.pop("history", {}), tables=tables, **changes)


def answer(desk, query, kind="categorical", reading=None, **files):
    """The column x of the result, before it is validated."""
    for name, content in files.items():
        desk.deliver(f"{name}.csv", content)
    source = {"source": None, "query": f"SELECT 1 AS id, x FROM ({query})"}
    features = {"numeric": [], "categorical": [], kind: ["x"]}
    tables = {name: f"{name}.csv" for name in files}
    desk.configure(cases=source, tables=tables, features=features, reading=reading)
    run = Run(load_study(desk.study), desk.warehouse, "test")
    (staged,) = ingest(run, Layout.of(run.study, "cases")).deliveries.values()
    desk.notes = " ".join(run.summary.notes)
    column = "number_0" if kind == "numeric" else "label_0"
    return [x for (x,) in desk.rows(f"SELECT {column} FROM {staged.table} ORDER BY row_number")]


def test_a_semicolon_file_with_decimal_commas_and_day_first_dates_joins_a_sheet(hospital):
    hospital.take_in()
    assert hospital.records() == JOINED
    assert "labs/01.csv: 1 of its 4 rows have a value in 'value' that is no number, first row 5" in hospital.notes


def test_a_change_to_any_table_or_to_the_query_is_a_new_delivery(hospital):
    hospital.take_in()
    hospital.deliver("labs/copy.csv", LABS)
    assert hospital.take_in().read == 0
    hospital.deliver("labs/02.jsonl", '{"stay": "007", "test": 77, "taken": "2026-01-30", "value": 81}\n')
    counts = hospital.take_in()
    assert (counts.accepted, counts.duplicate, hospital.records()[0][2]) == (1, 1, 81)
    ask(hospital, QUERY.replace("went - came", "went - came + 1"))
    assert hospital.take_in().accepted == 2
    assert hospital.rows("SELECT source, count(*) FROM deliveries GROUP BY 1") == [("query on [tables]", 3)]


def test_a_table_that_is_still_being_written_holds_the_query_back(hospital):
    ask(hospital, history={"settle_seconds": 0})
    with (hospital.folder / "stays.csv").open("a"):
        assert hospital.take_in().read == 0
    assert "stays.csv is still being written" in hospital.notes
    assert hospital.take_in().accepted == 2


def test_a_join_that_multiplies_ids_is_named(hospital):
    joined = (
        QUERY.partition("(SELECT")[0]
        + "value AS weight FROM stays JOIN patients USING (patient) JOIN labs USING (stay)"
    )
    ask(hospital, joined, validation={"max_bad_share": 0})
    with pytest.raises(InputError, match=r"a join in the query multiplies ids \(labs has several rows for one stay\)"):
        hospital.take_in()


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ("SELECT code AS x FROM t", ["250.1", "250.10", "042"]),
        ("SELECT code AS x FROM t WHERE code LIKE '250%'", ["250.1", "250.10"]),
        ("SELECT name AS x FROM t WHERE n = 10 OR n IN (2)", ["b", "c"]),
        ("SELECT name AS x FROM t WHERE dose > 2", ["a", "b"]),
        ("SELECT name AS x FROM t WHERE dose = 10", ["b"]),
        ("SELECT x FROM (SELECT name AS x, n FROM t ORDER BY 2 DESC LIMIT 1)", ["b"]),
        ("SELECT x FROM (SELECT n, name AS x FROM t ORDER BY ALL DESC LIMIT 1)", ["b"]),
        ("SELECT name AS x FROM t WHERE never + INTERVAL 1 DAY > day OR blank - day > 2 OR round(blank) > n", []),
        ("SELECT max(n) AS x FROM t", ["10"]),
        ("SELECT name AS x FROM t ORDER BY day", ["c", "a", "b"]),
        ("WITH u(a, b) AS (SELECT name, dose FROM t) SELECT a AS x FROM u ORDER BY b", ["c", "a", "b"]),
        ("SELECT name AS x FROM (SELECT * FROM t) WHERE day >= '2026-02-01'", ["b"]),
        ("SELECT strftime(strptime(day, '%d/%m/%Y'), '%b') AS x FROM t", ["Jan", "Feb", "Dec"]),
        ("SELECT name AS x FROM t WHERE try_cast(mixed AS DOUBLE) > 1", ["a"]),
        ("SELECT name AS x FROM t WHERE mixed = 'high' OR try_cast(mixed AS DOUBLE) = 1.5", ["a", "b"]),
        ("SELECT count(never IS NULL) AS x FROM (SELECT DISTINCT * FROM t)", ["3"]),
        ("SELECT name AS x FROM t WHERE year(never) > 2000 OR blank + 1 > 2 OR n = 9", ["a"]),
    ],
)
def test_a_column_is_typed_by_its_use(desk, query, expected):
    table = (
        "name;code;n;dose;day;mixed;never;blank\na;250.1;9;2,5;31/01/2026;1,5;;\nb;250.10;10;10;01/02/2026;high;;\n"
        "c;042;2;0,5;15/12/2025;low;;\n"
    )
    assert answer(desk, query, t=table) == expected


def test_true_and_false_count_and_long_ids_keep_their_order(desk):
    table = f"n,died\n{10**19 + 1},TRUE\n{10**19},false\n"
    assert answer(desk, "SELECT sum(died::INT) + count_if(died) AS x FROM t WHERE died = 1", "numeric", t=table) == [2]
    assert answer(desk, "SELECT died AS x FROM t ORDER BY n", t=table) == ["false", "TRUE"]


def test_values_that_are_computed_with_follow_the_gates_rules(desk):
    table, total = "n,v\n" + "1,<4\n1,-99\n1,$6\n" * 10, "SELECT sum(v) AS x FROM t"
    with pytest.raises(InputError, match=r"t\.csv cannot be used: 10 of its 30 rows .* 'v' .* first row 2.*censored"):
        answer(desk, total, "numeric", t=table)
    assert answer(desk, total, "numeric", {"censored": {"v": "half"}, "missing_in": {"v": [-99]}}, t=table) == [80]


def test_an_override_finds_a_tables_column_in_any_letter_case(desk):
    assert answer(desk, "SELECT sum(v) AS x FROM t", "numeric", {"missing_in": {"v": [7]}}, t="N,V\n1,7\n1,2\n") == [2]


def test_parquet_keeps_its_types_and_its_nested_values(desk):
    rows = "SELECT range AS k, (range + 0.1)::FLOAT AS v, [{'code': '0' || range}] AS codes, "
    rows += "DATE '2026-01-30' + k::INT AS d"
    with connect() as connection:
        connection.sql(f"{rows} FROM range(3)").write_parquet(str(desk.folder / "t.parquet"))
    files = {"t": (desk.folder / "t.parquet").read_bytes(), "u": "k,n\n1,1\n2,1\n"}
    query = "SELECT codes[1].code AS x FROM t JOIN u USING (k) WHERE v <= 1.1 OR month(d) > 2"
    assert answer(desk, query, **files) == ["01"]


def test_a_bad_value_that_is_only_passed_on_quarantines_its_own_row(desk):
    desk.deliver("t.csv", clinic(20).astype(str).assign(weight=["<40", *["80,5"] * 19]).to_csv(sep=";"))
    ask(desk, "FROM t", {"t": "t.csv"})
    assert desk.take_in().accepted == 19
    assert [(column, "bound" in reason) for _, column, reason in desk.refusals()] == [("weight", True)]
    assert {record[2] for record in desk.records()} == {80.5}


def test_keys_join_as_text_and_lost_zeros_are_named(desk):
    query = "SELECT name AS x FROM a JOIN b USING (k) ORDER BY name"
    assert answer(desk, query, a="k,name\n7.0,p\n,q\n12.0,r\n", b="k,n\n7,1\n12,1\n") == ["p", "r"]
    assert "leading zeros" not in desk.notes
    assert answer(desk, query, a="k,name\n07,p\n12,r\n", b="k,n\n7,1\n12,1\n") == ["r"]
    assert "a.k has leading zeros that b.k lacks" in desk.notes


def test_a_table_takes_the_sheet_of_its_name_and_has_its_own_reading(desk):
    with pd.ExcelWriter(desk.folder / "book.xlsx") as book:
        clinic(3).to_excel(book, sheet_name="Old", index=False)
        clinic(2).to_excel(book, sheet_name="Visits", index=False)
    ask(desk, "FROM visits", {"visits": "book.xlsx"}, history={"settle_seconds": 0})
    assert desk.take_in().read == 2
    ask(desk, "FROM visits", {"visits": {"source": "book.xlsx", "reading": {"sheet": "Old"}}})
    assert desk.take_in().read == 3


@pytest.mark.parametrize(
    ("old", "new", "error", "message"),
    [
        ("FROM stays", "FORM stays", UsageError, r"history.query: syntax error .*\(line 4, column 1\)"),
        ("FROM stays", "FROM stais", UsageError, "'stais', which is not under.*Did you mean 'stays'"),
        ("SELECT stay", "DROP TABLE stays; SELECT stay", UsageError, "one SELECT statement"),
        ("treatment,", "treatmnt,", InputError, r"treatmnt.* \(line 2, column 20\). Did you mean 'treatment'"),
        ("date_diff", "date_dif", InputError, r"date_dif does not exist \(line 2"),
        ("sex,", "(sex || 'x')::INT AS sex,", InputError, r"does not suit a cast.* \(line 2, column \d+\)"),
        ("sex,", "strptime(treatment, '%Y') AS sex,", InputError, "does not suit a cast"),
        ("USING (patient)", "USING (patient), read_csv('stays.csv') AS other", InputError, "reads a file itself"),
    ],
)
def test_an_error_says_what_and_where_without_values(hospital, old, new, error, message):
    ask(hospital, QUERY.replace(old, new))
    with pytest.raises(error, match=message) as raised:
        hospital.take_in()
    assert not re.search("drug|rest|Fx|007", str(raised.value))


def test_a_query_that_never_ends_is_stopped(hospital):
    ask(
        hospital,
        f"SELECT max(hash(range, stay)) AS id FROM range({10**15}), stays",
        history={"query_timeout_seconds": 0.2},
    )
    with pytest.raises(RobustpolError, match="did not finish in time"):
        hospital.take_in()


@pytest.mark.parametrize(
    ("line", "is_regular"),
    [
        ('5," a,""b"" ",NA', True),
        ("5,a", False),
        ("5,a,1,2", False),
        ("5,a,1,", False),
        ('5,"a,1\n6,b",2', False),
        ('5, "a",1', False),
        (",,", False),
        ("", False),
        ("---,---,---", False),
        ("id,name,n", False),
        ("Total,,9", None),
    ],
)
def test_duckdb_reads_a_large_file_only_where_it_agrees_with_the_parser(tmp_path, monkeypatch, line, is_regular):
    monkeypatch.setattr(regular, "SMALLEST_BYTES", 0)
    rows = "".join(f"{i},x,{i}\n" for i in range(300))
    (tmp_path / "a.csv").write_text(f"id,name,n\n{rows}{line}\n{'' if is_regular is None else rows}\n")
    table, slots = (
        open_table(tmp_path / "a.csv", Reading(), ["id"]),
        [Slot("a", "name", "text"), Slot("b", "n", "text")],
    )
    with connect() as connection:
        expected = connection.execute(f"FROM {load_cells(connection, table, slots, Reading())} ORDER BY 1").fetchall()
        if is_regular:
            table.batches = None
        cells = load_cells(connection, table, slots, Reading(), is_bulk=True)
        assert (
            connection.execute(
                f"SELECT * REPLACE (coalesce(row_number, rowid + 2) AS row_number) FROM {cells} ORDER BY 1"
            ).fetchall()
            == expected
        )


NESTED = [
    {"id": "007", "who": {"age": 61, "codes": [{"code": "01"}]}, "stay": {"start": "2026-01-01T22:00:00-05:00"}},
    {"id": "008", "who": {"age": 47.5}, "stay": {"start": "2026-01-02T01:00:00Z"}},
]


@pytest.mark.parametrize(
    "text",
    [json.dumps(NESTED, indent=2), json.dumps({"rows": NESTED}), "\n".join(map(json.dumps, NESTED))],
    ids=["array", "under a key", "lines"],
)
def test_nested_json_is_reached_by_a_query_and_by_a_columns_name(desk, text):
    assert answer(desk, "SELECT who.codes[1].code AS x FROM t", t=text) == ["01", None]
    assert answer(desk, "SELECT id AS x FROM t ORDER BY stay.start", t=text) == ["008", "007"]
    assert answer(desk, "SELECT (who ->> 'age')::DOUBLE AS x FROM t", "numeric", t=text) == [61, 47.5]
    history = {"source": "t.csv", "decision": "id", "id": None, "outcome": "who.age"}
    desk.configure(history=history, features={"numeric": [], "categorical": ["who.codes[1].code"]}, cases=None)
    desk.take_in()
    assert desk.rows('SELECT outcome, "who.codes[1].code" FROM records ORDER BY 1') == [(47.5, None), (61, "01")]


def test_an_empty_array_is_a_delivery_of_no_rows(desk):
    assert desk.read("[ ]", "a.json", history={"source": "history/*.json"}) == []


def test_an_array_that_is_cut_short_is_refused(desk):
    with pytest.raises(InputError, match="cut short or damaged after 1 objects"):
        answer(desk, "SELECT id AS x FROM t", t=json.dumps(NESTED)[:-9])


def test_check_finds_an_unused_date_in_the_result(desk):
    frame = clinic(300).sort_values("treatment").assign(admitted=pd.date_range("2025-01-01", periods=300))
    desk.deliver("t.csv", frame)
    ask(desk, "FROM t", {"t": "t.csv"}, cases=None)
    assert "'admitted' predicts the decision" in " ".join(dry_run(load_study(desk.study)).summary.notes)


def test_three_raw_files_become_decisions_with_no_script(site):
    frame = clinic(440).assign(came=pd.date_range("2025-01-01", periods=440))
    frame["went"] = (frame.came + pd.to_timedelta(frame.days.abs(), unit="D")).dt.round("min")[:400]
    stays = frame[["id", "came", "went", "treatment"]]
    site.deliver("stays.csv", stays.to_csv(sep=";", date_format="%d.%m.%Y %H:%M", index=False))
    site.deliver("labs.csv", frame[["id", "weight"]].to_csv(sep=";", decimal=",", index=False))
    site.deliver("patients.xlsx", saved(site.folder / "patients.xlsx", frame[["id", "age", "sex"]]).read_bytes())
    query = "FROM stays JOIN labs USING (id) JOIN patients USING (id) WHERE went IS "
    site.configure(
        tables={"stays": "stays.csv", "labs": "labs.csv", "patients": "patients.xlsx"},
        history={"source": None, "query": query + "NOT NULL"},
        cases={"source": None, "query": query + "NULL"},
        derived={"days": "date_diff('minute', came, went) / 1440"},
    )
    assert site.run().cases_scored == 40
    assert site.count("decisions WHERE status = 'recommended'") > 30
    stored = site.frame("FROM records ORDER BY record_id")
    assert stored.weight.tolist() == frame.weight[:400].tolist()
    assert stored.outcome.to_numpy() == pytest.approx(frame.days[:400].abs(), abs=1e-3)
    assert not list((site.output / "private").rglob("tables-*"))
