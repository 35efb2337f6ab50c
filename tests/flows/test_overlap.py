"""What other runs and commands may do while a refresh trains."""

import os
import random
import shutil
import subprocess
import sys
import time
import uuid

import pytest

from robustpol._core import LockedError, RobustpolError
from robustpol._pipeline import modelling, monitoring
from robustpol._pipeline.run import open_run
from robustpol._study import load_study
from tests.samples import clinic
from tests.sites import Site, eventually, new_cases, robustpol
from tests.steps import run_steps

SETTINGS = {"lock_wait_seconds": 0}
MODELS = "SELECT model_version, stage FROM models ORDER BY 1"


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    site = Site.create(tmp_path_factory.mktemp("original"))
    site.configure(**SETTINGS)
    run_steps(site)
    site.deliver("history/02.csv", clinic(50, 2, "S"))
    return site


@pytest.fixture
def site(original, tmp_path):
    return Site(shutil.copytree(original.folder, tmp_path / "site"))


@pytest.fixture
def meanwhile(monkeypatch):
    """Has some work done in the middle of the next training."""

    def arrange(work):
        def check(candidate):
            monkeypatch.setattr(modelling, "check", original)
            work()
            original(candidate)

        original = modelling.check
        monkeypatch.setattr(modelling, "check", check)

    return arrange


def test_a_case_is_scored_during_a_training_and_both_runs_succeed(site, meanwhile, prefect_server):
    def score():
        site.deliver("cases/02.csv", new_cases(5, 3, "D"))
        assert robustpol("score", site.study).returncode == 0
        assert site.rows("SELECT DISTINCT model_version FROM advice WHERE case_id LIKE 'D%'") == [("v1",)]
        assert site.rows("SELECT DISTINCT status FROM runs") == [("succeeded",)]
        site.deliver("cases/03.csv", new_cases(5, 4, "E"))

    meanwhile(score)
    assert (site.run().trained, site.count("decision_history")) == ("v2", 50)
    assert site.rows("SELECT DISTINCT model_version FROM advice WHERE case_id LIKE 'E%'") == [("v2",)]
    assert site.rows("SELECT status, count(*) FROM runs GROUP BY 1") == [("succeeded", 3)]
    assert site.command("health") == "All is well.\n"


@pytest.mark.parametrize("command", [("erase", "S00007"), ("retract", "history/02.csv")])
def test_a_model_of_records_that_were_taken_out_meanwhile_is_never_stored(site, meanwhile, command):
    meanwhile(lambda: site.command(*command, "--reason", "Asked"))
    assert run_steps(site).trained is None
    assert site.rows(MODELS) == [("v1", "live")]
    assert [folder.name for folder in (site.output / "models").iterdir()] == ["v1"]
    assert site.count("run_notes WHERE is_serious AND note LIKE '%discarded%retracted or erased%'") == 1
    if command[0] == "erase":
        assert run_steps(site).trained == "v2"
        assert site.rows("SELECT records FROM models WHERE is_live") == [(449,)]


def test_a_label_that_is_erased_meanwhile_leaves_the_notes_of_the_run(site, meanwhile, monkeypatch):
    site.deliver("history/03.csv", clinic(1, 3, "T").assign(treatment="Ann Example"))
    monitor = monitoring.monitor

    def noting(run):
        run.warn("'Ann Example' is no treatment.", "'rest' is one.")
        monitor(run)

    monkeypatch.setattr(monitoring, "monitor", noting)
    meanwhile(lambda: site.command("erase", "T00000", "--reason", "Asked"))
    assert "'rest' is one." in run_steps(site).notes
    assert not [file for file in site.output.rglob("*") if file.is_file() and b"Ann Example" in file.read_bytes()]


def test_a_rule_that_came_meanwhile_stays_in_force(site, meanwhile):
    def forbid():
        site.configure(**SETTINGS, rules={"never": {"drug": "age > 60"}})
        run_steps(site, learns=False)

    meanwhile(forbid)
    assert "settings were changed" in " ".join(run_steps(site).notes)
    old = new_cases().query("age > 60")["id"].tolist()
    assert site.rows("SELECT count(*) FROM advice WHERE option = 'drug' AND case_id IN ?", [old]) == [(0,)]
    assert site.count("advice WHERE option = 'drug'") > 0


def test_a_stage_that_came_meanwhile_stays_and_the_model_is_kept(site, meanwhile):
    def hide():
        site.configure(**SETTINGS, rollout={"stage": "shadow"})
        run_steps(site, learns=False)

    meanwhile(hide)
    assert run_steps(site).trained == "v2"
    assert site.count("advice WHERE option IS NOT NULL") == 0


def test_a_study_that_broke_meanwhile_fails_the_run_and_changes_nothing(site, meanwhile):
    meanwhile(lambda: site.study.write_text("name ="))
    with pytest.raises(RobustpolError, match="TOML"):
        run_steps(site)
    site.configure(**SETTINGS)
    assert robustpol("health", site.study).returncode == 1
    summary = run_steps(site)
    assert (summary.trained, len(summary.interrupted_runs)) == ("v2", 1)


def test_a_second_refresh_and_a_restore_wait_for_the_first(site, meanwhile, tmp_path):
    def try_both():
        site.command("backup", str(tmp_path / "backup.zip"))
        assert "locked by the refresh run" in robustpol("restore", site.study, tmp_path / "backup.zip").stderr
        with pytest.raises(LockedError), open_run(load_study(site.study), "refresh", str(uuid.uuid4())):
            pass

    meanwhile(try_both)
    assert run_steps(site).trained == "v2"


def test_kills_at_random_moments_of_overlapping_runs_lose_nothing(site):
    site.configure()
    rng, cases = random.Random(0), 40
    program = (
        "import sys, pathlib; from tests.steps import run_steps; from tests.sites import Site\n"
        "from robustpol._policy import learner; import robustpol._pipeline.batches\n"
        "print(flush=True); input(); run_steps(Site(pathlib.Path(sys.argv[1])), learns=sys.argv[2] == 'refresh')"
    )
    for number in range(int(os.environ.get("ROBUSTPOL_TEST_KILLS", "3"))):
        site.deliver(f"history/more-{number}.csv", clinic(20, 10 + number, f"H{number}-"))
        site.deliver(f"cases/more-{number}.csv", new_cases(5, 10 + number, f"N{number}-"))
        cases += 5
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        refresh, score = (
            subprocess.Popen([sys.executable, "-c", program, site.folder, flow], **pipes)
            for flow in ("refresh", "score")
        )
        with refresh, score:
            for process in (refresh, score):
                process.stdout.readline()
            refresh.stdin.write(b"\n")
            refresh.stdin.flush()
            holder = site.output / "private/lock.holder"
            eventually(lambda: f"process {refresh.pid} " in holder.read_text())  # noqa: B023
            score.stdin.write(b"\n")
            score.stdin.flush()
            for process in rng.sample([refresh, score], 2):
                time.sleep(rng.uniform(0, 4))
                process.kill()
        assert site.count("decisions") == site.count("decision_history") <= cases
    run_steps(site)
    assert site.count("decisions") == site.count("decision_history") == cases
    assert site.rows("SELECT records FROM models WHERE is_live") == [(450 + 4 * (cases - 40),)]
    assert site.count("store.runs WHERE finished_at IS NULL") == 0
