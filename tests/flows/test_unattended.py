"""What a study says and does when nobody reads its summary."""

import shutil
import subprocess
import sys
from pathlib import Path

import httpx
import pandas as pd
import pytest
from typer.testing import CliRunner

from robustpol._cli import app
from robustpol._core.errors import RobustpolError
from robustpol._storage.files.warehouse import open_warehouse
from tests.samples import clinic
from tests.sites import Site, eventually, new_cases

EXAMPLE = (Path(__file__).parents[2] / "warehouse/examples/health.sql").read_text()


@pytest.fixture(scope="module")
def trained(tmp_path_factory, prefect_server):
    site = Site.create(tmp_path_factory.mktemp("trained"))
    site.deliver("cases/01.csv", new_cases(300))
    site.run()
    return site


@pytest.fixture
def site(trained, tmp_path):
    """A study after one good run."""
    return Site(shutil.copytree(trained.folder, tmp_path / "site"))


def health(site):
    result = CliRunner().invoke(app, ["health", str(site.study)], catch_exceptions=False)
    return result.exit_code, " ".join(result.stdout.split())


def let_time_pass(site, interval):
    with open_warehouse(site.output) as warehouse:
        earlier = "started_at = started_at - $1::INTERVAL, finished_at = finished_at - $1::INTERVAL"
        warehouse.connection.execute(f"UPDATE store.runs SET {earlier}", [interval])
        warehouse.publish()


def test_a_later_score_does_not_hide_a_failed_refresh(site):
    assert health(site) == (0, "All is well.")
    broken = site.deliver("history/02.csv", "")
    with pytest.raises(RobustpolError):
        site.run()
    site.score()
    code, said = health(site)
    assert code == 1
    assert said.startswith("The last refresh run")
    assert "history/02.csv is refused" in said
    assert site.frame(EXAMPLE)[["last_run", "failing_flows"]].to_numpy().tolist() == [["failed", "refresh"]]
    broken.unlink()
    site.run()
    assert health(site)[0] == 0
    assert site.frame(EXAMPLE).last_run[0] == "succeeded"


def test_each_flow_is_overdue_by_its_own_schedule(site):
    site.configure(schedule={"refresh": "0 2 * * *", "score": "* * * * *", "timezone": "Asia/Kathmandu"})
    let_time_pass(site, "5 minutes")
    assert health(site)[0] == 0
    let_time_pass(site, "26 hours")
    assert health(site)[1].count("is overdue") == 2
    site.score()
    code, said = health(site)
    assert (code, said.count("is overdue")) == (1, 1)
    assert said.startswith("The refresh run that was due at")
    assert "20:15 UTC" in said


def test_health_fails_before_anything_is_published_and_imports_nothing_heavy(site):
    script = (
        "import sys; from robustpol._cli import main\n"
        "try: main()\n"
        "finally: print(sorted({'prefect', 'pandas', 'sklearn'} & set(sys.modules)))"
    )
    command = [sys.executable, "-c", script, "health", site.study]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout == "All is well.\n[]\n"
    shutil.rmtree(site.output)
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 1
    assert "Nothing is published" in result.stderr


def test_a_fault_in_the_cases_does_not_silence_an_alarm(site, webhook):
    site.configure(notifications={"webhook": webhook.url}, gates={"manual_approval": True})
    advised = site.frame("SELECT case_id AS id, decision AS treatment, outcome_limit + 1 AS days FROM decisions")
    site.deliver("history/02.csv", new_cases(300).merge(advised.dropna()))
    broken = site.deliver("cases/02.csv", "")
    with pytest.raises(RobustpolError, match=r"cases/02\.csv is refused"):
        site.run()
    assert {"failure", "alarm"} <= {body["event"] for body in webhook.heard}
    assert site.count("overall_coverage WHERE is_alarm") == 1
    broken.unlink()
    site.run()
    code, said = health(site)
    assert code == 1
    assert said.startswith("Alarm:")


def test_a_source_that_is_silent_too_long_fails_the_run_once_its_work_is_done(site, webhook):
    site.configure(history={"max_silent_days": 7}, notifications={"webhook": webhook.url})
    let_time_pass(site, "6 days")
    assert health(site)[0] == 0
    let_time_pass(site, "2 days")
    assert "The history source 'history/*.csv' has brought nothing new" in health(site)[1]
    site.deliver("history/02.csv", clinic(400)[:50])
    site.deliver("cases/02.csv", new_cases(5, 3, "D"))
    with pytest.raises(RobustpolError, match=r"raise max_silent_days under \[history\]"):
        site.run()
    assert site.count("decisions") == 305
    assert "brought nothing new" in webhook.heard[0]["text"]
    assert health(site)[1].count("brought nothing new") == 1
    site.score()
    site.deliver("history/03.csv", clinic(5, 4, "S").assign(days=None))
    site.run()
    assert health(site)[0] == 0


def test_notes_reach_sql_and_prefect_and_serious_ones_the_webhook_once(site, webhook, prefect_server):
    site.configure(notifications={"webhook": webhook.url})
    more = clinic(400, 2, "S").assign(days=lambda d: d.days.mask(d.treatment == "rest"))
    stray = clinic(2, 3, "T").assign(treatment=["Stray cell", "drug"], age=[60, "old"])
    site.deliver("history/02.csv", pd.concat([more, stray]))
    run_id = site.run().run_id
    stored = dict(site.rows("SELECT note, is_serious FROM run_notes WHERE run_id = ?", [run_id]))
    expected = {"quarantined 1 row": False, "with option 'rest'": True, "'Stray cell' is never recommended": False}
    assert {part: serious for note, serious in stored.items() for part in expected if part in note} == expected

    def log():
        return httpx.post(f"{prefect_server}/logs/filter", json={"logs": {"flow_run_id": {"any_": [run_id]}}}).text

    eventually(lambda: "is never recommended" in log())
    for shown in (log(), site.prefect_summary(run_id)):
        assert "Outcomes are missing" in shown
        assert "quarantined 1 row" in shown
        assert "Stray cell" not in shown

    site.deliver("history/03.csv", clinic(60, 5, "U").assign(days=lambda d: d.days.mask(d.treatment == "rest")))
    assert "Outcomes are missing" in " ".join(site.run().notes)
    (warning,) = [body["text"] for body in webhook.heard if body["event"] == "warning"]
    assert "Outcomes are missing" in warning
    assert "'rest'" not in warning
