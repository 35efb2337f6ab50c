"""A backup or a restore that is killed anywhere loses nothing. ROBUSTPOL_TEST_KILLS asks for more kills."""

import os
import random
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from robustpol._pipeline.run import changing
from robustpol._storage import registry
from robustpol._study import load_study
from tests.sites import Site, new_cases
from tests.steps import run_steps
from tests.storage.wards import PATIENT, traces, with_people

KILLS = int(os.environ.get("ROBUSTPOL_TEST_KILLS", "3"))


@pytest.fixture(scope="module")
def reap():
    program = [sys.executable, Path(__file__).with_name("reaper.py")]
    with subprocess.Popen(program, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as reaper:

        def reap(line, command, site, file):
            print(line, command, site.study, file, sep="\t", file=reaper.stdin, flush=True)
            return [int(word) for word in reaper.stdout.readline().split()]

        yield reap


def points(lines):
    """One at random in each of some equal stretches, and one just before the end."""
    rng = random.Random(0)
    return [rng.randint(1 + lines * k // KILLS, lines * (k + 1) // KILLS) for k in range(KILLS)] + [lines - 20]


def test_a_backup_that_is_killed_leaves_the_last_one_or_the_new_one_whole(ward, reap, tmp_path):
    file = tmp_path / "backup.zip"
    ward.command("backup", str(file))
    names, published = zipfile.ZipFile(file).namelist(), (ward.output / "warehouse.duckdb").read_bytes()
    for line in points(reap(0, "backup", ward, file)[0]):
        assert reap(line, "backup", ward, file) == [-9]
        with zipfile.ZipFile(file) as archive:
            assert (archive.testzip(), archive.namelist()) == (None, names)
            assert archive.read("warehouse.duckdb") == published
    ward.command("backup", str(file))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["backup.zip", "site"]


def test_a_restore_that_is_killed_has_not_begun_or_is_finished_by_the_next_writer(ward, reap, tmp_path):
    file = tmp_path / "backup.zip"
    ward.command("suspend", "--reason", f"Ask {PATIENT}")
    ward.command("resume", "--reason", "Asked")
    ward.command("backup", str(file))
    ward.deliver("cases/02.csv", with_people(new_cases(5, 2, "D")))
    run_steps(ward, learns=False)
    ward.command("erase", PATIENT, "--reason", "Asked")
    ward.command("suspend", "--reason", "Recalled")

    def twin(name):
        return Site(shutil.copytree(ward.folder, tmp_path / str(name)))

    ends = set()
    for line in points(reap(0, "restore", twin("whole"), file)[0]):
        site = twin(line)
        assert reap(line, "restore", site, file) == [-9]
        assert site.count(f"advice WHERE withheld_because IS NULL OR contains(case_id, '{PATIENT}')") == 0
        with changing(load_study(site.study), "a look") as warehouse:
            registry.load(site.output / "models", registry.live_entry(warehouse.connection))
        ends.add((site.count("amendments WHERE action = 'restore'"), site.count("decisions")))
        assert (traces(site.output), site.count("suspensions WHERE is_standing")) == ([], 1), line
        shutil.rmtree(site.folder)
    assert ends == {(0, 44), (1, 39)}
