import json
import os
import subprocess
import sys

import pytest

from robustpol._cli.prefect_settings import configure_prefect
from tests.conftest import free_port
from tests.samples import clinic
from tests.sites import Site, robustpol, write_study


def test_help_imports_nothing_heavy():
    result = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "robustpol", "--help"], capture_output=True, text=True
    )
    imported = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "pandas", "duckdb", "pydantic", "prefect", "sklearn"}
    assert all(command in result.stdout for command in ("demo", "run", "score", "sql"))


def test_with_no_server_that_answers_the_embedded_one_is_used(tmp_path, monkeypatch):
    """.ci/check-install runs the demo on that server."""
    monkeypatch.setattr(
        os, "environ", {"PREFECT_API_URL": f"http://127.0.0.1:{free_port()}/api", "PREFECT_HOME": str(tmp_path)}
    )
    configure_prefect(verbose=False)
    assert "PREFECT_API_URL" not in os.environ
    assert os.environ["PREFECT_SERVER_API_AUTH_STRING"] == (tmp_path / "password").read_text().strip()
    assert (os.environ["PREFECT_SERVER_ALLOW_EPHEMERAL_MODE"], os.environ["DO_NOT_TRACK"]) == ("true", "1")


def test_the_demo_leaves_other_files_alone(tmp_path):
    study = write_study(tmp_path).read_text()
    result = robustpol("demo", tmp_path)
    assert (result.returncode, (tmp_path / "study.toml").read_text()) == (2, study)


def test_a_run_summarises_and_says_why_an_option_is_left_out(site):
    site.deliver("history/02.csv", clinic(3, 2, "S").assign(treatment="[red]surgery"))
    result = robustpol("run", site.study, "--verbose")
    assert "403 rows read: 403 accepted" in result.stdout
    assert "Option '[red]surgery' is never recommended: it has" in result.stdout
    assert "Task run 'train" in result.stderr
    quiet = robustpol("score", site.study, PYTHONPROFILEIMPORTTIME="1")
    assert "Scored   0 cases" in quiet.stdout
    assert "Task run" not in quiet.stderr
    imported = {line.split("|")[-1].strip() for line in quiet.stderr.splitlines()}
    assert "prefect" in imported
    assert not imported & {"sklearn", "great_expectations", "onnxruntime", "matplotlib"}


def test_errors_are_a_few_lines_with_the_right_exit_code(site):
    site.configure(history={"source": "absent.csv"})
    failed = robustpol("run", site.study)
    site.configure(alfa=0.1)
    expected = [
        (failed, 1, "absent.csv does not exist"),
        (robustpol("run", site.study), 2, "Did you mean 'alpha'"),
        (robustpol("run", site.folder / "none.toml"), 2, "Cannot read the study file"),
        (robustpol("run"), 2, "Missing argument"),
    ]
    for result, code, message in expected:
        assert (result.returncode, result.stdout) == (code, "")
        assert message in result.stderr
        assert len(result.stderr.splitlines()) < 8


@pytest.fixture(scope="module")
def published(tmp_path_factory, prefect_server):
    site = Site.create(tmp_path_factory.mktemp("site"))
    assert "Run `robustpol run`" in robustpol("sql", site.study, "SELECT 1").stderr
    site.run()
    return site


def sql(site, query, output_format="table"):
    return robustpol("sql", site.study, query, "--format", output_format)


def test_sql_prints_json_that_parses(published):
    rows = json.loads(sql(published, "SELECT *, 'NaN'::DOUBLE AS nan FROM decisions ORDER BY 1", "json").stdout)
    assert [row["outcome_limit"] for row in rows] == [
        x for (x,) in published.rows("SELECT outcome_limit FROM decisions ORDER BY case_id")
    ]
    assert rows[0]["nan"] is None
    assert json.loads(sql(published, "FROM quarantine", "json").stdout) == []


def test_sql_keeps_text_as_text(published):
    query = "SELECT '=1+1' AS \"@a\", -1.5 AS b, NULL AS c, '[bold]x,y' || chr(27) AS d"
    assert sql(published, query, "csv").stdout == "'@a,b,c,d\n'=1+1,-1.5,,\"[bold]x,y\x1b\"\n"
    assert "[bold]x,y\ufffd" in sql(published, query).stdout


@pytest.mark.parametrize("query", ["SELEC 1", "FROM decision", "DELETE FROM store.decisions", ""])
def test_a_wrong_or_writing_query_is_a_usage_error(published, query):
    result = sql(published, query)
    assert result.returncode == 2
    assert "Traceback" not in result.stderr
    assert published.count("decisions") == 40
