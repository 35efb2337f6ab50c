"""What a release wrote opens whole, answers as before, and runs on.

Each test runs on a release's small fixture beside this file, and on its full archive where that is at hand.
"""

import json
import os
import tarfile
from pathlib import Path

import duckdb
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from robustpol import RobustPolicy
from robustpol._core.errors import RobustpolError, UsageError
from robustpol._core.system.sql import one
from robustpol._pipeline.run import open_for_writing
from robustpol._pipeline.safety.review import reading
from robustpol._storage.files.warehouse import open_warehouse
from robustpol._study.loading import load_study
from tests.sites import Site

FOLDERS = {
    "fixture": Path(__file__).parent,
    "archive": Path(os.environ.get("ROBUSTPOL_TEST_RELEASES", Path(__file__).parents[3] / "shared" / "releases")),
}
FIRST, SECOND = "4cca92d", "63895c0"
# (folder, release, the study's folder in it)
OF_THE_FIRST = [("fixture", FIRST, ""), ("archive", FIRST, "")]
OF_THE_SECOND = [("fixture", SECOND, ""), *(("archive", SECOND, kind) for kind in ("number", "event", "time"))]


def unpacked(source, folder, release=FIRST, study=""):
    file = FOLDERS[source] / f"{release}.tar.xz"
    if not file.is_file():
        pytest.skip(f"set ROBUSTPOL_TEST_RELEASES to a folder that holds the full {file.name}")
    with tarfile.open(file) as archive:
        archive.extractall(folder, filter="data")
    return Site(folder / release / study)


def sites(studies):
    @pytest.fixture(params=studies, ids="-".join)
    def site(request, tmp_path):
        return unpacked(request.param[0], tmp_path, *request.param[1:])

    return site


released, first, second = sites(OF_THE_FIRST + OF_THE_SECOND), sites(OF_THE_FIRST), sites(OF_THE_SECOND)


def assert_kept(site, views="*", may_grow=False):
    """The released columns come first, and every released row is there."""
    files = list((site.folder / "expected").glob(f"{views}.parquet"))
    assert files
    with duckdb.connect(site.output / "warehouse.duckdb", read_only=True) as connection:
        for file in files:
            expected, found = connection.read_parquet(str(file)), connection.table(file.stem)
            assert found.columns[: len(expected.columns)] == expected.columns
            if file.stem == "explanations":
                # Advice that is withheld now has a sentence that says so.
                shown = "case_id IN (SELECT case_id FROM decisions WHERE withheld_because IS NULL OR decision IS NULL)"
                expected, found = expected.filter(shown), found.filter(shown)
            rows = [sorted(map(rounded, table.select(*expected.columns).fetchall())) for table in (expected, found)]
            assert set(rows[0]) <= set(rows[1]) if may_grow else rows[0] == rows[1], file.stem


def rounded(row):
    """The drift view adds up in an order that varies."""
    return repr([round(value, 9) if isinstance(value, float) else value for value in row])


def migrate(site):
    with open_for_writing(load_study(site.study), "a test") as warehouse:
        warehouse.publish()


def test_the_warehouse_is_migrated_whole(released):
    migrate(released)
    assert_kept(released)
    shown = "SELECT case_id, {} FROM {} ORDER BY ALL"
    assert released.rows(shown.format("option", "advice")) == released.rows(
        shown.format("if(withheld_because IS NULL, decision, NULL)", "decisions")
    )


def test_the_commands_that_only_read_work_before_any_run_and_change_nothing(first):
    files = sorted(first.output.rglob("warehouse.duckdb*"))
    before = [file.read_bytes() for file in files]
    ((case_id, decision),) = first.rows("SELECT case_id, decision FROM decisions WHERE decision NOT NULL LIMIT 1")
    basis = json.loads(first.command("explain", case_id, "--format", "json"))
    assert (basis["decision"], basis["evidence"], basis["close_options"]) == (decision, None, [])
    # The demo's last month raised an alarm.
    told = "No advice" if basis["withheld_because"] else "does not tell clear advice from close calls"
    assert told in first.command("explain", case_id)
    assert "live" in first.command("models")
    first.command("report")
    page = (first.output / "report.html").read_text()
    assert decision in page
    assert "does not tell clear advice from close calls" in page

    query = "SELECT count(*) AS cases, count(evidence) AS graded FROM decisions"
    counts = json.loads(first.command("sql", query, "--format", "json"))
    assert counts == [{"cases": first.count("decisions"), "graded": 0}]
    for query in ("DROP VIEW decisions", "DELETE FROM published.store.runs", f"FROM read_text('{first.study}')"):
        with pytest.raises(UsageError, match="read-only"):
            first.command("sql", query)
    assert [file.read_bytes() for file in sorted(first.output.rglob("warehouse.duckdb*"))] == before


def test_a_reader_sees_what_migrating_gives(released):
    def views():
        with reading(load_study(released.study)) as connection:
            tables = {view: connection.table(view) for (view,) in connection.execute("SHOW TABLES").fetchall()}
            tables["suspensions"] = tables["suspensions"].select("* EXCLUDE (occurred_at)")
            return {view: (t.columns, t.types, sorted(map(rounded, t.fetchall()))) for view, t in tables.items()}

    before = views()
    migrate(released)
    assert views() == before


def test_promote_applies_the_harm_gate_to_a_released_models_evaluation(tmp_path):
    site = unpacked("fixture", tmp_path)
    site.command("promote", "v1")
    with open_warehouse(site.output) as warehouse:
        evaluation = json.loads(one(warehouse.connection, "SELECT evaluation FROM store.models"))
        evaluation["policies"][0] |= {"verdict": "loss", "tail_difference": {"estimate": 2, "low": 1, "high": 3}}
        warehouse.connection.execute("UPDATE store.models SET evaluation = ?", [json.dumps(evaluation)])
        warehouse.connection.execute("DELETE FROM store.model_events")
    with pytest.raises(RobustpolError, match=r"(?s)shows harm.*\+2 \(95% interval \+1 to \+3\).*pass --force"):
        site.command("promote", "v1")
    site.command("promote", "v1", "--force", "--reason", "Reviewed")
    assert site.rows("SELECT reason FROM model_events") == [("Reviewed (Failed gates overruled.)",)]
    site.command("report")
    assert "Model v1 is live. The evaluation shows harm" in (site.output / "report.html").read_text()


def test_the_demos_model_keeps_its_answers(tmp_path):
    site = unpacked("archive", tmp_path)
    expected = pd.read_csv(site.folder / "expected" / "v3-on-month-3.csv").drop(columns="encounter_id")
    found = RobustPolicy.load(site.output / "models" / "v3").decide(pd.read_csv(site.folder / "data/cases/month-3.csv"))
    assert_frame_equal(found.astype({"decision": "str"}), expected, rtol=1e-12)


@pytest.mark.parametrize(("kind", "version"), [("number", "v3"), ("event", "v2"), ("time", "v2")])
def test_a_model_of_each_kind_keeps_its_answers(tmp_path, kind, version):
    folder = unpacked("archive", tmp_path, SECOND, kind).folder
    cases, expected = (pd.read_csv(folder / "expected" / name) for name in ("cases.csv", f"{version}-answers.csv"))
    allowed = pd.read_csv(file) if (file := folder / "expected" / "allowed.csv").exists() else None
    found = RobustPolicy.load(folder / "output" / "models" / version).decide(cases, allowed=allowed, details=True)
    assert_frame_equal(found.astype({"decision": "str", "evidence": "str"}), expected, rtol=1e-12)


@pytest.mark.parametrize("release", [FIRST, SECOND])
@pytest.mark.parametrize("name", ["paper", "grouped", "higher"])
def test_a_saved_policy_keeps_its_answers_also_when_saved_again(tmp_path, name, release):
    site = unpacked("fixture", tmp_path, release)
    cases, expected = (pd.read_csv(site.folder / file) for file in ("data/cases/01.csv", f"expected/{name}.csv"))
    RobustPolicy.load(site.folder / "policies" / name).save(tmp_path / "again")
    for folder in (site.folder / "policies" / name, tmp_path / "again"):
        policy = RobustPolicy.load(folder)
        found = policy.decide(cases).join(policy.option_limits(cases))
        assert_frame_equal(found.astype({"decision": "str"}), expected, rtol=1e-12)


def test_a_study_runs_on_and_its_cases_keep_their_decisions(tmp_path, prefect_server):
    released = unpacked("fixture", tmp_path)
    cases = pd.read_csv(next((released.folder / "data" / "cases").glob("*.csv")))[10:30]
    released.deliver("data/cases/later.csv", cases.assign(**{cases.columns[0]: [f"NEW{i}" for i in range(20)]}))
    summary = released.run()
    assert (summary.rows["history"].read, summary.cases_scored) == (0, 20)
    for view in ("decisions", "option_limits", "records"):
        assert_kept(released, view, may_grow=True)
    assert released.count("decisions WHERE case_id LIKE 'NEW%' AND status = 'recommended'") >= 18

    (event,) = released.rows("SELECT event, reason FROM model_events WHERE model_version = ?", [summary.trained])
    assert event[0] == "promotion"
    assert "because robustpol was upgraded" in event[1]
    assert any("because robustpol was upgraded" in note for note in summary.notes)
    assert released.rows("SELECT model_version FROM models WHERE trained_because NOT NULL") == [(summary.trained,)]
    graded = "decisions WHERE case_id LIKE 'NEW%' AND status = 'recommended'"
    assert released.count("decisions WHERE evidence NOT NULL") == released.count(graded)
    assert "Other models answered about" in (released.output / "report.html").read_text()
    assert released.run().trained is None


def test_the_first_demo_keeps_its_rows_and_recovers_from_the_alarm_that_it_ended_with(tmp_path, prefect_server):
    site = unpacked("archive", tmp_path)
    summary = site.run()
    assert (summary.rows["history"].read, summary.trained, summary.cases_scored) == (0, "v4", 0)
    for view in ("decisions", "option_limits", "records"):
        assert_kept(site, view)
    assert not site.count("advice WHERE option NOT NULL")

    assert (site.run().cases_scored, site.run().trained) == (600, None)
    assert_kept(site, "decision_history", may_grow=True)
    assert site.count("decisions WHERE model_version = 'v5' AND evidence NOT NULL") > 500


def test_a_study_of_the_second_release_runs_on_and_keeps_its_rows(second, prefect_server):
    cases = pd.read_csv(sorted((second.folder / "data" / "cases").glob("*.csv"))[-1])[10:30]
    second.deliver("data/cases/later.csv", cases.assign(**{cases.columns[0]: [f"NEW{i}" for i in range(20)]}))
    summary = second.run()
    assert (summary.rows["history"].read, summary.rows["cases"].read) == (0, 20)
    for view in ("decision_history", "records", "deliveries", "model_events"):
        assert_kept(second, view, may_grow=True)
    assert second.count("decisions WHERE case_id LIKE 'NEW%' AND status = 'recommended'") >= 15


def test_a_rejected_upgrade_is_not_tried_again(tmp_path, prefect_server):
    site = unpacked("fixture", tmp_path)
    site.study.write_text(site.study.read_text() + "[gates]\nmin_effective_records = 10000\n")
    summary = site.run()
    assert (summary.trained, site.run().trained) == ("v2", None)
    assert site.rows("SELECT stage FROM models ORDER BY trained_at") == [("live",), ("rejected",)]
    assert site.count("model_events WHERE event = 'rejection' AND reason LIKE '%robustpol was upgraded%'") == 1
    assert "robustpol was upgraded" in site.prefect_summary(summary.run_id)
    assert_kept(site, "decisions")


def test_a_released_study_can_be_suspended_before_any_run_and_stays_so(tmp_path):
    site = unpacked("fixture", tmp_path, SECOND)
    advised = site.count("decisions WHERE decision NOT NULL")
    site.command("suspend", "--reason", "A recall")
    assert site.count("advice WHERE withheld_because = 'suspended'") == advised
    migrate(site)
    assert (site.count("advice WHERE withheld_because = 'suspended'"), site.count("suspensions")) == (advised, 1)
