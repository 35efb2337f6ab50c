"""A restore goes back in all but what must not be forgotten."""

import shutil
import zipfile

import pytest

from robustpol._assessment import Look
from robustpol._core.errors import RobustpolError
from robustpol._storage import Act, looks, open_warehouse, suspensions
from tests.sites import new_cases
from tests.steps import run_steps
from tests.storage.wards import PATIENT, PATIENTS, traces, with_people

EFFECT = {"role": "main", "shown": 9, "control": 7, "difference": 2, "low": 1, "high": 3, "finding": "harm"}
HARM = Look(cases=90, units=90, shown=45, control=45, effects=[EFFECT], primary="main", finding="harm")


@pytest.fixture
def file(ward, tmp_path):
    ward.command("backup", str(tmp_path / "backup.zip"))
    return tmp_path / "backup.zip"


def shown(site):
    return dict(site.rows("SELECT case_id, option FROM advice WHERE withheld_because IS NULL"))


def test_a_backup_during_a_run_comes_back_whole_and_shows_advice_once_the_cases_are_read(ward, tmp_path):
    file, advice = tmp_path / "backup.zip", shown(ward)
    tables = {name: ward.rows(f"FROM {name} ORDER BY ALL") for name in ("records", "decision_history", "models")}
    with open_warehouse(ward.output):
        ward.command("backup", str(file))
    assert file.stat().st_mode & 0o077 == 0
    shutil.rmtree(ward.output)
    assert "Repeat any yourself" in " ".join(ward.command("restore", str(file)).split())
    assert {name: ward.rows(f"FROM {name} ORDER BY ALL") for name in tables} == tables
    assert not any(path.stat().st_mode & 0o007 for path in ward.output.rglob("*"))
    assert shown(ward) == {}
    summary = run_steps(ward)
    assert (summary.trained, summary.cases_scored, shown(ward)) == (None, 0, advice)


def test_erasures_suspensions_and_versions_outlive_a_restore_over_a_ruined_warehouse(ward, file):
    ward.command("erase", PATIENT, "--reason", "Asked")
    assert run_steps(ward).trained == "v2"
    with open_warehouse(ward.output) as warehouse:
        suspensions.record(warehouse.connection, Act("suspension", "harm", "pipeline, run by x", "Harm"), ["v1", "v2"])
    for command in ("suspend", "resume", "suspend"):
        ward.command(command, "--reason", "Because")
    ward.command("promote", "v2")
    trails = ("FROM suspensions ORDER BY ALL", "FROM amendments WHERE action = 'erasure' ORDER BY ALL")
    before = [ward.rows(query) for query in trails]
    shutil.rmtree(ward.output / "models")
    for name in ("warehouse.duckdb", "private/warehouse.duckdb"):
        (ward.output / name).write_bytes(PATIENT.encode())

    assert "Kept 1 later erasure and 3 later suspensions" in ward.command("restore", str(file))
    assert ([ward.rows(query) for query in trails], traces(ward.output)) == (before, [])
    assert run_steps(ward).trained == "v3"
    assert (ward.count("records"), shown(ward), traces(ward.output)) == (398, {}, [])


def test_an_older_copy_that_is_put_back_by_hand_catches_up_too(ward, tmp_path):
    older = shutil.copy(ward.output / "warehouse.duckdb", tmp_path)
    ward.command("erase", PATIENT, "--reason", "Asked")
    shutil.copy(older, ward.output / "private")
    run_steps(ward, learns=False)
    assert (ward.count("records"), ward.count("amendments"), traces(ward.output)) == (398, 2, [])


@pytest.mark.parametrize("years", [1, 400])
def test_a_case_whose_later_values_are_lost_gets_no_advice_and_a_restore_can_be_undone(ward, file, years):
    update = ward.deliver("cases/02.csv", with_people(new_cases())[1:2].assign(age=lambda own: own.age + years))
    assert "C00001" in shown(ward)
    run_steps(ward, learns=False)
    update.unlink()
    history = ward.rows("FROM decision_history ORDER BY ALL")
    ward.command("restore", str(file))
    run_steps(ward, learns=False)
    assert ward.rows("SELECT case_id FROM advice WHERE withheld_because = 'pending'") == [("C00001",)]
    ward.command("restore", str(ward.output / "private/replaced.duckdb"))
    assert ward.rows("FROM decision_history ORDER BY ALL") == history
    ward.command("erase", PATIENT, "--reason", "Asked")
    assert traces(ward.output) == []


def test_a_retraction_that_a_restore_undoes_suspends_the_advice_until_a_person_has_looked(ward, file):
    ward.command("retract", "cases/01.csv", "--reason", "Wrong units")
    assert "All advice is suspended" in ward.command("restore", str(file))
    run_steps(ward, learns=False)
    assert shown(ward) == {}
    assert "the retraction of 'cases/01.csv'" in ward.rows("SELECT reason FROM suspensions")[0][0]
    ward.command("resume", "--reason", "The units were right")
    assert shown(ward)


def test_a_pilot_that_showed_harm_stays_stopped_and_its_stage_cannot_be_skipped(ward, file):
    ward.configure(**PATIENTS, rollout={"stage": "pilot"})
    run_steps(ward, learns=False)
    with open_warehouse(ward.output) as warehouse:
        looks.add_look(warehouse.connection, HARM)
        suspensions.record(warehouse.connection, Act("suspension", "pilot", "pipeline, run by x", "Harm", "Look"))
    stages = ward.rows("FROM stages")
    ward.configure(**PATIENTS)
    with pytest.raises(RobustpolError, match="last in the stage pilot, and its file says live"):
        ward.command("restore", str(file))
    ward.configure(**PATIENTS, rollout={"stage": "pilot"})
    ward.command("restore", str(file))
    run_steps(ward, learns=False)
    assert (ward.rows("FROM stages"), ward.rows("SELECT cause FROM suspensions WHERE is_standing")) == (
        stages,
        [("pilot",)],
    )


def test_what_is_no_backup_of_this_study_changes_nothing(ward, file, tmp_path):
    def refused(command, path, message):
        with pytest.raises(RobustpolError, match=message):
            ward.command(command, str(path))

    def variant(change):
        with zipfile.ZipFile(file) as whole, zipfile.ZipFile(tmp_path / "variant.zip", "w") as archive:
            archive.comment = whole.comment
            for name in whole.namelist():
                archive.writestr(name, change(name, whole.read(name)))
        return tmp_path / "variant.zip"

    before = (ward.output / "private/warehouse.duckdb").read_bytes()
    refused("backup", ward.study, "is not a backup")
    refused("backup", ward.output / "backup.zip", "inside the output folder")
    refused("backup", tmp_path / "absent/backup.zip", "no folder")
    refused("restore", tmp_path / "absent.zip", "no file")
    refused("restore", ward.study, "is no backup")
    content = file.read_bytes()
    for damaged in (content[:-500], content[:900] + bytes(100) + content[1000:]):
        (tmp_path / "damaged.zip").write_bytes(damaged)
        refused("restore", tmp_path / "damaged.zip", "is damaged")
    refused("restore", variant(lambda name, data: data[:20000] if "duckdb" in name else data), "is damaged")
    refused("restore", variant(lambda name, data: data[:9] if "npz" in name else data), "live model v1 is missing or")
    ward.configure(name="other")
    refused("restore", file, "a backup of the study 'clinic'")
    assert (ward.output / "private/warehouse.duckdb").read_bytes() == before
    assert not (ward.output / "private/restoring").exists()

    ward.configure(**PATIENTS)
    with open_warehouse(ward.output) as warehouse:
        warehouse.connection.execute("UPDATE store.runs SET run_id = 'begun afresh'")
    refused("restore", file, "begun apart")
