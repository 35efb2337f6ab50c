import datetime
import json

import pytest

from robustpol import RobustPolicy


@pytest.fixture
def folder(policy, tmp_path):
    policy.save(tmp_path / "model")
    return tmp_path / "model"


def test_the_folder_holds_onnx_arrays_and_a_manifest_closed_to_others(folder):
    assert {path.suffix for path in folder.iterdir()} == {".onnx", ".npz", ".json"}
    assert not any(path.stat().st_mode & 0o007 for path in [folder, *folder.iterdir()])
    assert [path.name for path in folder.parent.iterdir()] == ["model"]


@pytest.mark.parametrize("pattern", ["*.onnx", "*.npz", "*.json"])
def test_a_truncated_or_missing_file_is_refused(folder, pattern):
    path = next(folder.glob(pattern))
    path.write_bytes(path.read_bytes()[:-2])
    with pytest.raises(ValueError, match=f"damaged: {path.name}"):
        RobustPolicy.load(folder)
    path.unlink()
    with pytest.raises(ValueError, match=path.name):
        RobustPolicy.load(folder)


def test_an_edited_manifest_is_refused(folder):
    manifest = json.loads((folder / "manifest.json").read_text())
    manifest["blueprint"]["settings"]["alpha"] = 0.01
    (folder / "manifest.json").write_text(json.dumps(manifest))
    with pytest.raises(ValueError, match="does not match its checksum"):
        RobustPolicy.load(folder)


def test_a_newer_format_is_refused_by_name(folder):
    (folder / "manifest.json").write_text('{"format_version": 99}')
    with pytest.raises(ValueError, match=r"format version 99.*Upgrade"):
        RobustPolicy.load(folder)


def test_saving_never_overwrites(policy, folder):
    with pytest.raises(ValueError, match="already holds files"):
        policy.save(folder)


def test_an_open_ended_range_survives_saving(fit, tmp_path):
    fit(outcome_range=(-100, float("inf"))).save(tmp_path)
    assert RobustPolicy.load(tmp_path).outcome_range == (-100, float("inf"))


def test_labels_that_json_cannot_hold_are_refused_and_leave_nothing(fit, tmp_path):
    policy = fit(decision=[datetime.date(2024, 1, 1 + i % 2) for i in range(600)])
    with pytest.raises(ValueError, match="type date cannot be saved"):
        policy.save(tmp_path / "model")
    assert not list(tmp_path.iterdir())
