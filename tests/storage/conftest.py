import shutil

import pytest

from tests.sites import Site
from tests.storage import wards


@pytest.fixture(scope="session")
def trained_ward(tmp_path_factory, pictures_drawn_once):
    return wards.ward(tmp_path_factory.mktemp("ward"))


@pytest.fixture
def ward(trained_ward, tmp_path, monkeypatch):
    """A study after one run, with a patient to erase. Commands write no report, which would take most of their time."""
    for module in ("run", "mirroring", "safety.suspending"):
        monkeypatch.setattr(f"robustpol._pipeline.{module}.refresh_report", lambda *_: None)
    return Site(shutil.copytree(trained_ward.folder, tmp_path / "site"))
