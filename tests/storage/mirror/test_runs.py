"""The mirror as runs and commands keep it."""

import os
import subprocess
import sys

import httpx
import psycopg
import pytest
from typer.testing import CliRunner

from robustpol._cli import app
from robustpol._core.errors import RobustpolError
from tests.conftest import PASSWORD
from tests.samples import clinic
from tests.sites import Site, new_cases
from tests.storage.mirror.targets import PUBLISH

pytestmark = pytest.mark.usefixtures("prefect_server")


def health(site):
    result = CliRunner().invoke(app, ["health", str(site.study)], catch_exceptions=False)
    return result.exit_code, " ".join(result.stdout.split())


@pytest.fixture
def impatient(monkeypatch, prefect_server):
    from robustpol.flows import _tasks

    monkeypatch.setattr(_tasks.mirror, "retry_delay_seconds", [0, 0])


def test_the_tables_equal_the_views_after_a_first_run_a_correction_a_retraction_and_an_erasure(
    tmp_path, prefect_server, on_postgres
):
    site = Site.create(tmp_path)
    site.configure(publish=PUBLISH)
    assert "(postgresql) answers" in site.command("check")
    assert site.run().mirrored.sent > 500
    assert (on_postgres.lags(site), on_postgres.count("decisions"), on_postgres.count("records")) == ([], 40, 400)

    site.deliver("history/02.csv", clinic(400).head(2).assign(days=7.125))
    site.deliver("cases/02.csv", new_cases().head(3).assign(age=[45, 75, "old"]))
    assert site.run().mirrored.sent < 150
    assert (on_postgres.lags(site), on_postgres.count("records WHERE outcome = 7.125")) == ([], 2)
    assert on_postgres.count("decision_history") == 43

    site.command("retract", "cases/02.csv", "--reason", "Wrong ward")
    assert (on_postgres.lags(site), on_postgres.count("decisions WHERE status = 'invalid_input'")) == ([], 0)
    site.command("promote", "v1")
    assert (on_postgres.lags(site), on_postgres.count("models WHERE is_live AND model_version = 'v1'")) == ([], 1)

    assert "REPORTING_DB too" in site.command("erase", "C00002", "R00001", "--reason", "C00002 asked")
    assert on_postgres.lags(site) == []
    assert not any(name in repr(on_postgres.contents()) for name in ("C00002", "R00001"))


@pytest.fixture(scope="module")
def mortal(prefect_server):
    """Runs `robustpol score` in a process that is killed once it has sent some of the rows."""
    script = (
        "import os; from robustpol._cli import main; from robustpol._storage.mirror.target import Target\n"
        "insert = Target.insert\n"
        "Target.insert = lambda *given: [insert(*given), given[1].name == 'decisions' and os.kill(os.getpid(), 9)]\n"
        "main()"
    )
    return lambda site: subprocess.run([sys.executable, "-c", script, "score", site.study, "--rescore"]).returncode


def test_a_kill_in_mid_copy_shows_nothing_and_the_next_run_makes_it_good(site, target, mortal, webhook):
    site.configure(publish=PUBLISH, notifications={"webhook": webhook.url})
    site.score()
    before = target.contents()
    assert mortal(site) == -9
    assert (target.contents(), site.count("decision_history")) == (before, 80)
    summary = site.score()
    assert (summary.cases_scored, len(summary.interrupted_runs)) == (0, 1)
    assert (target.lags(site), target.count("decision_history")) == ([], 80)
    assert ["interrupted" in body["text"] for body in webhook.heard] == [True]


def test_an_outage_is_reported_everywhere_and_made_good_by_a_run_with_nothing_new(
    site, on_postgres, line, webhook, impatient, prefect_server, prefect_home
):
    site.configure(publish=PUBLISH, notifications={"webhook": webhook.url})
    site.score()
    site.deliver("cases/02.csv", new_cases(5, 3, "D"))
    line.is_down = True
    with pytest.raises(
        RobustpolError, match=r"in the warehouse, but not yet .* REPORTING_DB does not answer"
    ) as raised:
        site.score()
    assert (site.count("decisions"), on_postgres.count("decisions")) == (45, 40)
    ((run_id, error),) = site.rows("SELECT run_id, error FROM runs WHERE status = 'failed'")
    assert error == str(raised.value)
    assert [(body["event"], body["run_id"]) for body in webhook.heard] == [("failure", run_id)]
    assert httpx.get(f"{prefect_server}/flow_runs/{run_id}").json()["state_type"] == "FAILED"
    code, said = health(site)
    assert (code, "REPORTING_DB does not answer" in said) == (1, True)

    line.is_down = False
    assert site.score().cases_scored == 0
    assert (on_postgres.lags(site), on_postgres.count("decisions"), health(site)[0]) == ([], 45, 0)
    written = [path for folder in (site.folder, prefect_home) for path in folder.rglob("*") if path.is_file()]
    assert not any(PASSWORD.encode() in path.read_bytes() for path in written)


def test_an_erasure_during_an_outage_stays_on_record_until_it_has_arrived(site, on_postgres, line, webhook):
    site.configure(publish=PUBLISH, notifications={"webhook": webhook.url})
    site.score()
    line.is_down = True
    with pytest.raises(RobustpolError, match="The change is made in the warehouse, but not yet"):
        site.command("erase", "C00002", "--reason", "Asked")
    assert (site.count("decisions"), on_postgres.count("decisions")) == (39, 40)
    assert not any(b"C00002" in path.read_bytes() for path in site.output.rglob("*") if path.is_file())
    assert [body["event"] for body in webhook.heard] == ["failure"]
    assert health(site)[1].startswith("The last mirror run")

    line.is_down = False
    site.score()
    assert (on_postgres.lags(site), health(site)[0]) == ([], 0)
    assert "C00002" not in repr(on_postgres.contents())


def test_a_failure_on_record_ends_when_the_study_gives_up_its_mirror(site, monkeypatch):
    monkeypatch.delenv("REPORTING_DB", raising=False)
    with pytest.raises(RobustpolError, match="REPORTING_DB is not set"):
        site.command("promote", "v1")
    with pytest.raises(RobustpolError, match=r"\[publish\]: .*REPORTING_DB is not set"):
        site.command("check")
    assert health(site)[0] == 1
    site.configure()
    site.score()
    assert health(site)[0] == 0


def test_a_run_that_fails_for_another_cause_is_mirrored_as_failed(site, on_sqlite):
    site.deliver("cases/02.csv", "")
    with pytest.raises(RobustpolError, match=r"cases/02\.csv is refused"):
        site.score()
    assert (on_sqlite.lags(site), on_sqlite.count("runs WHERE status = 'failed'")) == ([], 1)


def test_the_copy_counts_towards_the_runs_time_limit(site, on_postgres):
    site.score()
    site.configure(publish=PUBLISH, run_timeout_seconds=4)
    with psycopg.connect(on_postgres.url) as locker:
        locker.execute("LOCK TABLE robustpol.runs")
        with pytest.raises(RobustpolError, match=r"REPORTING_DB did not finish in time.* raise run_timeout_seconds"):
            site.score()
        assert not on_postgres.run("SELECT FROM pg_stat_activity WHERE wait_event_type = 'Lock'")


def test_an_idle_run_neither_connects_nor_imports_until_an_hour_has_passed_or_the_url_changes(
    site, on_postgres, line, monkeypatch, tmp_path
):
    site.run()
    calls = line.calls
    script = (
        "import sys; from robustpol._cli import main\n"
        "try: main()\n"
        "finally: print(sorted({'sqlalchemy', 'psycopg', 'pandas', 'sklearn'} & set(sys.modules)))"
    )
    command = [sys.executable, "-c", script, "run", site.study]
    said = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert (said.splitlines()[-1], "nothing to send" in said, line.calls) == ("[]", True, calls)
    assert set(on_postgres.lags(site)) <= {"runs", "run_notes"}

    watermark = site.output / "private/last-mirrored.txt"
    os.utime(watermark, (watermark.stat().st_mtime - 3601,) * 2)
    site.score()
    assert on_postgres.lags(site) == []
    monkeypatch.setenv("REPORTING_DB", f"sqlite:///{tmp_path}/moved.db")
    assert site.score().mirrored.sent > 500
