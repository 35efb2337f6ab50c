"""A rule over bounds, missing values and text in any letter case, through the real staging."""

import pytest

from robustpol._pipeline.deliveries import acceptance, ingestion
from robustpol._pipeline.run import Run
from robustpol._storage.layouts import load_layouts
from robustpol._storage.rulings import is_included_sql
from robustpol._study.layout import Layout
from robustpol._study.loading import load_study
from robustpol._study.rules import Ban
from tests.ingest.staging.rulings import EGFR, configure, deliver, letters, rulings, stored_rulings

LAB = {"egfr": ["<30", "<=30", "<45", ">60", "≥30", ">20", "29", "30", ""]}
CENSORED = {"censored": {"egfr": "bound"}}
WITH_EGFR = {"numeric": ["age", "weight", "egfr"]}


@pytest.mark.parametrize("reading", ["bound", "half", "missing"])
def test_a_bound_is_its_range_however_the_feature_reads_it(desk, reading):
    found = rulings(desk, "egfr < 30", LAB, reading={"censored": {"egfr": reading}}, features=WITH_EGFR)
    assert found == "T??FF?TF?"
    first = desk.rows("SELECT numbers[2] FROM store.cases ORDER BY case_id LIMIT 1")
    assert first == [({"bound": 30, "half": 15, "missing": None}[reading],)]


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ("egfr <= 30", "TT?F??TT?"),
        ("NOT egfr >= 30", "T??FF?TF?"),
        ("100 - 2 * egfr > 40", "T??FF?TF?"),
        ("egfr BETWEEN 30 AND 50", "F??F??FT?"),
        ("egfr IN (30, 40)", "F??F??FT?"),
        ("egfr NOT IN (30, 40)", "T??T??TF?"),
        ("egfr < 30 AND age > 80", "FFFFFFFFF"),
        ("egfr < 30 OR age < 80", "TTTTTTTTT"),
        ("coalesce(egfr, 100) < 30", "T??FF?TFF"),
        ("coalesce(egfr < 30, false)", "T??FF?TFF"),
        ("egfr IS NOT NULL AND egfr < 30", "T??FF?TFF"),
        ("egfr IS NULL", "FFFFFFFFT"),
        ("egfr IS DISTINCT FROM 30", "T??T??TFT"),
        ("CASE WHEN egfr < 30 THEN 3 WHEN egfr < 90 THEN 2 ELSE 1 END > 2", "T??FF?TF?"),
        ("CASE WHEN egfr < 30 THEN 'Low' ELSE 'Fine' END = 'low'", "T??FF?TF?"),
        ("coalesce(sin(egfr), 0) > 2", "??????FFF"),
        ("coalesce(try_cast(egfr AS DOUBLE), 100) < 30", "??????TFF"),
    ],
)
def test_a_range_holds_through_the_whole_expression(desk, rule, expected):
    assert rulings(desk, rule, LAB, reading=CENSORED) == expected


def test_a_top_code_includes_its_number(desk):
    columns = {"years": ["90+", "over 90", "90 or under", "50"]}
    assert rulings(desk, "years = 90", columns, reading={"censored": {"years": "bound"}}) == "?F?F"


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ("egfr < 30", "TF??TF?"),
        ("is_low", "TF??TF?"),
        ("stage = 'low'", "TF??TF?"),
        ("egfr IS NULL", "FFFFFFT"),
        ("coalesce(egfr, 100) < 30", "TF??TFF"),
        ("coalesce(is_low, false)", "TF??TFF"),
    ],
)
def test_bounds_and_gaps_reach_a_rule_through_derived_columns(desk, rule, expected):
    derived = {"egfr": EGFR, "is_low": "egfr < 30", "stage": "if(is_low, 'Low', 'Fine')"}
    columns = {"creat": [">4", "<0.3", ">1", "<3", "4", "0.8", ""]}
    found = rulings(desk, rule, columns, derived=derived, reading={"censored": {"creat": "bound"}}, features=WITH_EGFR)
    assert found == expected
    assert desk.rows("SELECT round(numbers[2]) FROM store.cases ORDER BY case_id DESC LIMIT 1") == [(99,)]


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ("least(a, 60) < 30", "?FTF"),
        ("greatest(a, b) > 90", "?F?F"),
        ("concat(a, '-', b) = '1-1'", "?F?F"),
        ("concat_ws('-', a, b) = '1-1'", "?F?F"),
        ("list_contains([a + 0, b + 0], 1)", "?F?F"),
        ("if(a < 30, true, false)", "?FTF"),
        ("CASE WHEN a < 30 THEN 1 ELSE 0 END = 1", "?FTF"),
        ("nullif(a + 1, b) < 10", "?F?F"),
        ("least(a / b, 60) < 0.5", "?F??"),
        ("CASE WHEN a IS NULL THEN false WHEN a < 30 THEN true ELSE false END", "FFTF"),
        ("least(ifnull(a, 100), 60) < 30", "FFTF"),
        ("a < 30 AND age > 80", "FFFF"),
        ("coalesce(least(a, b + 50), 100) < 30", "FF?F"),
    ],
)
@pytest.mark.parametrize("is_derived", [False, True])
def test_a_missing_input_leaves_a_rule_undecided_unless_it_is_handled(desk, rule, expected, is_derived):
    derived = {"inner_": rule, "outer_": "NOT NOT inner_"} if is_derived else {}
    columns = {"a": ["", 50, 20, 50], "b": [50, 50, "", 0]}
    assert rulings(desk, "outer_" if is_derived else rule, columns, derived=derived) == expected


ALLERGIES = {"allergy": ["Latex;Metformin", "latex;metformin", "LATEX;METFORMIN", "Latex;Nuts"]}
SEARCHES = [
    "regexp_matches(allergy, 'metformin')",
    "regexp_matches(allergy, 'metformin', 's')",
    r"allergy ~ '\D+;metformin'",
    "allergy SIMILAR TO '.*metformin'",
    "allergy GLOB '*metformin'",
    "allergy LIKE '%metformin' ESCAPE '!'",
    "ends_with(allergy, 'metformin')",
    "suffix(allergy, 'metformin')",
    "prefix(allergy, 'latex;m')",
    "split_part(allergy, ';', 2) = 'metformin'",
    "split_part(allergy, 'x;m', 2) = 'etformin'",
    "list_contains(string_split(allergy, ';'), 'metformin')",
    "list_has_any(string_split(allergy, ';'), ['metformin'])",
    "'metformin' IN string_split_regex(allergy, ';')",
    "replace(allergy, 'metformin', '') = 'latex;'",
    "length(regexp_replace(allergy, 'metformin', '')) = 6",
    "regexp_extract(allergy, ';(m.*)', 1) = 'metformin'",
    "length(translate(allergy, 'm', '')) = 13",
    "length(rtrim(allergy, 'metforin')) = 6",
    "levenshtein(allergy, 'latex;metformin') = 0",
    "concat(allergy, '') = 'latex;metformin'",
    "nullif(allergy, 'latex;metformin') IS NULL",
]
COLLATED = [
    "allergy = 'latex;metformin'",
    "allergy IN ('latex;metformin', 'other')",
    "allergy BETWEEN 'latex;m' AND 'latex;mz'",
    "allergy IS NOT DISTINCT FROM 'latex;metformin'",
    "allergy LIKE '%metformin'",
    "NOT allergy NOT LIKE '%metformin'",
    "contains(allergy, 'metformin')",
    "starts_with(allergy, 'latex;m')",
    "allergy ^@ 'latex;m'",
    "instr(allergy, 'metformin') > 0",
    "strpos(allergy, 'metformin') > 0",
    "position('metformin' IN allergy) > 0",
    "right(ltrim(rtrim(trim(allergy))), 9) = 'metformin'",
    "left(substr(substring(allergy, 2), 6), 3) = 'met'",
    "coalesce(allergy, '') = 'latex;metformin'",
    "upper(lower(ucase(lcase(allergy)))) = 'latex;metformin'",
]


@pytest.mark.parametrize("rule", SEARCHES)
def test_letter_case_does_not_count_in_any_search(desk, rule):
    assert rulings(desk, rule, ALLERGIES) == "TTTF"
    assert configure(desk, rule).bans[0].is_guarded


@pytest.mark.parametrize("rule", COLLATED)
def test_a_search_is_unguarded_only_if_plain_sql_gets_it_right(desk, rule):
    features = {"categorical": ["sex", "plain"]}
    assert rulings(desk, rule, ALLERGIES, derived={"plain": rule}, features=features) == "TTTF"
    assert letters(desk, "labels[1]::BOOLEAN") == "TTTF"
    assert not configure(desk, rule).bans[0].is_guarded


@pytest.mark.parametrize("rule", [SEARCHES[0], SEARCHES[9], SEARCHES[11], COLLATED[0]])
def test_a_case_sensitive_column_stays_exact(desk, rule):
    assert rulings(desk, rule, ALLERGIES, reading={"case_sensitive": ["allergy"]}) == "FTFF"


def test_a_derived_column_is_folded_for_conditions_and_not_as_a_feature(desk):
    changes = {"derived": {"rest": "replace(allergy, 'metformin', 'X')"}, "features": {"categorical": ["rest"]}}
    assert rulings(desk, "rest = 'latex;x'", ALLERGIES, **changes) == "TTTF"
    assert desk.rows("SELECT labels FROM store.cases ORDER BY case_id LIMIT 1") == [(["Latex;Metformin"],)]


def test_include_when_is_folded_too(desk):
    rulings(desk, "age > 80", ALLERGIES, cases={"include_when": SEARCHES[0]})
    assert letters(desk, "is_included") == "TTTF"
    assert configure(desk, None, cases={"include_when": SEARCHES[0]}).folded
    assert not configure(desk, None, cases={"include_when": COLLATED[0]}).folded


@pytest.mark.parametrize("features", [{}, WITH_EGFR])
def test_each_ban_has_its_own_formula(desk, features):
    configure(desk, "egfr < 30", derived={"egfr": "100 / creat"}, features=features)
    trained = Layout.of(load_study(desk.study), "history")
    layout = configure(desk, "egfr < 30", derived={"egfr": "50 / creat"}, features=features).for_model(trained)
    deliver(desk, {"creat": [1, 2, 4]})
    run = Run(load_study(desk.study), desk.warehouse, "test")
    acceptance.validate(run, ingestion.ingest(run, layout))
    assert (letters(desk, "rulings[1]"), letters(desk, "rulings[2]")) == ("FTT", "FFT")
    if features:
        assert desk.rows("SELECT numbers[2] FROM store.cases ORDER BY case_id") == [(100,), (50,), (25,)]


@pytest.mark.parametrize(
    ("rule", "changes", "is_equal"),
    [
        ("egfr < 40", {}, True),
        ("egfr < 40 OR (sex = 'F' AND coalesce(age, 0) / 10 BETWEEN 2 AND 4)", {}, True),
        ("CASE WHEN egfr IS NULL THEN true WHEN egfr < 40 THEN true ELSE false END", {}, True),
        ("egfr < 40", {"derived": {"egfr": "weight / creat"}}, True),
        ("egfr < 40", {"reading": {"censored": {"age": "bound"}}}, True),
        ("regexp_matches(sex, 'f')", {"reading": {"case_sensitive": ["sex"]}}, True),
        ("egfr < 40", {"reading": CENSORED}, False),
        ("egfr < 40", {"cases": {"reading": CENSORED}}, False),
        ("egfr < 40", {"derived": {"egfr": EGFR}}, False),
        ("is_she", {"derived": {"is_she": "ends_with(sex, 'f')"}}, False),
    ],
)
def test_a_ban_differs_from_a_released_one_only_if_its_rulings_may(desk, rule, changes, is_equal):
    (ban,) = configure(desk, rule, **changes).bans
    released = {"option": "drug", "when": rule, "derived": changes.get("derived", {})}
    assert (ban == Ban(**released), ban.model_dump() == released) == (is_equal, is_equal)
    assert Layout.of(load_study(desk.study), "history").bans == (ban,)


@pytest.mark.parametrize(
    ("reading", "rule", "expected"),
    [
        ("bound", "egfr < 30", "????"),
        ("bound", "egfr < 30 AND age > 80", "FFFF"),
        ("bound", "coalesce(egfr, 100) < 30", "???F"),
        ("missing", "coalesce(egfr, 100) < 30", "?FT?"),
        ("bound", "least(weight, 60) < 30", "FFF?"),
        ("bound", "ends_with(sex, 'MALE')", "TTFF"),
        ("bound", "coalesce(unstored, 0) > 1", "????"),
    ],
)
def test_a_stored_case_is_undecided_where_its_features_cannot_tell(desk, reading, rule, expected):
    changes = {"reading": {"censored": {"egfr": reading}}, "features": WITH_EGFR}
    configure(desk, None, **changes)
    deliver(desk, {"egfr": ["<30", 80, 20, ""], "weight": [70, 70, 70, ""], "sex": ["Male", "female", "x", "x"]})
    desk.take_in("cases")
    assert stored_rulings(desk, rule, **changes) == expected
    stored = load_layouts(desk.warehouse.connection, "cases")
    assert letters(desk, is_included_sql(stored, "regexp_matches(sex, 'MALE')")) == "TTFF"


@pytest.mark.parametrize(
    ("formula", "further", "expected"), [(EGFR, [], "???"), (EGFR, ["creat"], "TF?"), ("80 / creat", [], "TF?")]
)
def test_a_stored_derived_feature_is_not_trusted_if_it_may_have_skipped_an_input(desk, formula, further, expected):
    changes = {"derived": {"egfr": formula}, "features": {"numeric": ["age", "egfr", *further]}}
    configure(desk, None, **changes)
    deliver(desk, {"creat": [4, 0.8, ""]})
    desk.take_in("cases")
    assert stored_rulings(desk, "egfr < 30", **changes) == expected
    assert stored_rulings(desk, "egfr < 30") == "???"


@pytest.mark.parametrize(
    "egfr", ["egfr", "trim(egfr)", "arg_max(egfr, age) OVER (PARTITION BY id)", "min(egfr) OVER ()"]
)
def test_a_query_on_tables_keeps_a_bound_that_it_passes_on_and_may_not_compute_with_it(desk, egfr):
    desk.deliver("labs.csv", "id,age,weight,sex,egfr\n1,60,70,F,<30\n2,60,70,F,>60\n3,60,70,F,50\n4,60,70,F,20\n")
    cases = {"source": None, "query": f"SELECT id, age, weight, sex, {egfr} AS egfr FROM labs"}
    configure(desk, "egfr < 30", cases=cases, tables={"labs": "labs.csv"}, reading=CENSORED)
    if egfr.startswith("min"):
        with pytest.raises(ValueError, match="computes with 'egfr'"):
            desk.take_in("cases")
    else:
        desk.take_in("cases")
        assert letters(desk, "rulings[1]") == "TFFT"


def test_a_new_rule_on_a_derived_feature_reaches_records_whose_file_is_gone(desk):
    changes = {"derived": {"egfr": "80 / creat"}, "features": WITH_EGFR}
    desk.read("id,age,weight,sex,treatment,days,creat\n1,60,70,F,drug,1,4\n2,60,70,F,rest,2,1\n", **changes)
    (desk.folder / "history/01.csv").unlink()
    desk.configure(rules={"never": {"drug": "egfr < 30"}}, **changes)
    desk.take_in()
    assert desk.rows("SELECT rulings FROM store.current_records ORDER BY record_id") == [([True],), ([False],)]
