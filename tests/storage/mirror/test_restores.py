"""What a restore learns from the mirror, and what the mirror makes of an older warehouse."""

import shutil

import pytest

from robustpol._core.errors import RobustpolError
from tests.sites import new_cases
from tests.steps import run_steps
from tests.storage.mirror.targets import PUBLISH
from tests.storage.wards import PATIENT, PATIENTS, TRACES, traces, with_people


def mirrored_traces(target):
    return [trace for trace in TRACES if trace in repr(target.contents())]


def test_after_the_loss_of_the_output_folder_the_mirror_tells_of_erasures_suspensions_and_lots(ward, target, tmp_path):
    ward.configure(**PATIENTS, publish=PUBLISH, rollout={"stage": "pilot"})
    ward.command("backup", file := str(tmp_path / "backup.zip"))
    ward.deliver("cases/02.csv", with_people(new_cases(60, 2, "D")))
    run_steps(ward, learns=False)
    lots = ward.rows("SELECT case_id, arm, share FROM lots ORDER BY 1")
    assert (len(lots) > 50, mirrored_traces(target)) == (True, list(TRACES))
    ward.command("erase", PATIENT, "--reason", "Asked")
    ward.command("suspend", "--reason", "Recalled")

    shutil.rmtree(ward.output)
    ward.configure(**PATIENTS, publish=PUBLISH, rollout={"stage": "pilot", "share": 0.9})
    assert "1 later erasure and 1 later suspension, from the mirror" in ward.command("restore", file)
    assert (traces(ward.output), mirrored_traces(target), target.lags(ward)) == ([], [], [])
    assert (target.count("amendments WHERE action = 'erasure'"), target.count("suspensions WHERE is_standing")) == (
        2,
        1,
    )
    if target.is_sqlite:
        assert not any(trace.encode() in (tmp_path / "reports.db").read_bytes() for trace in TRACES)
        ward.command("resume", "--reason", "A new batch")
        run_steps(ward, learns=False)
        assert ward.rows("SELECT case_id, arm, share FROM lots ORDER BY 1") == lots


def test_an_older_output_folder_is_noticed_before_anything_is_sent_and_reuses_no_version(ward, on_sqlite, tmp_path):
    ward.configure(**PATIENTS, publish=PUBLISH)
    older = shutil.copytree(ward.output, tmp_path / "older")
    ward.command("erase", PATIENT, "--reason", "Asked")
    assert run_steps(ward).trained == "v2"
    before = on_sqlite.contents()
    shutil.rmtree(ward.output)
    older.rename(ward.output)
    ward.configure(**PATIENTS, publish=PUBLISH, seed=5)
    with pytest.raises(RobustpolError, match=r"from a later warehouse.* `robustpol restore`"):
        run_steps(ward)
    assert (on_sqlite.contents(), traces(ward.output)) == (before, [])
    assert ward.rows("SELECT model_version FROM models ORDER BY 1") == [("v1",), ("v3",)]

    with pytest.raises(RobustpolError, match="from a later warehouse"):
        ward.command("suspend", "--reason", "Recalled")
    assert on_sqlite.count("advice WHERE withheld_because IS NULL") == 0
    ward.command("restore", str(ward.output / "warehouse.duckdb"))
    assert (on_sqlite.lags(ward), mirrored_traces(on_sqlite)) == ([], [])


def test_a_restore_does_not_do_without_the_only_witness_and_waits_for_an_erasure_that_names_nobody(
    ward, on_sqlite, tmp_path, monkeypatch
):
    ward.configure(**PATIENTS, publish=PUBLISH)
    ward.command("backup", file := str(tmp_path / "backup.zip"))
    ward.command("erase", PATIENT, "--reason", "Asked")
    # As the releases left it.
    for table in ("robustpol_journal", "robustpol_status"):
        on_sqlite.run(f"DROP TABLE {table}")
    shutil.rmtree(ward.output)
    with monkeypatch.context() as patch:
        patch.delenv("REPORTING_DB")
        with pytest.raises(RobustpolError, match="Only the mirror can tell"):
            ward.command("restore", file)
    assert not (ward.output / "private/warehouse.duckdb").exists()
    with pytest.raises(RobustpolError, match="Erase those ids again"):
        ward.command("restore", file)
    assert mirrored_traces(on_sqlite) == []
    ward.command("erase", PATIENT, "--reason", "Asked again")
    assert (on_sqlite.lags(ward), mirrored_traces(on_sqlite)) == ([], [])
