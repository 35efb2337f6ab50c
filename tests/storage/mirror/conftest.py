import shutil

import pytest

from tests.sites import Site
from tests.storage.mirror.targets import PUBLISH, Database, Line


@pytest.fixture(scope="session")
def trained(tmp_path_factory, prefect_server):
    site = Site.create(tmp_path_factory.mktemp("trained"))
    site.run()
    return site


@pytest.fixture
def site(trained, tmp_path):
    """A study after one good run, which has just been given [publish]."""
    site = Site(shutil.copytree(trained.folder, tmp_path / "site"))
    site.configure(publish=PUBLISH)
    return site


@pytest.fixture
def on_postgres(postgres, monkeypatch):
    monkeypatch.setenv("REPORTING_DB", postgres)
    database = Database(postgres)
    database.run("DROP SCHEMA IF EXISTS robustpol CASCADE")
    return database


@pytest.fixture
def on_sqlite(tmp_path, monkeypatch):
    monkeypatch.setenv("REPORTING_DB", url := f"sqlite:///{tmp_path}/reports.db")
    return Database(url)


@pytest.fixture(params=["on_postgres", "on_sqlite"])
def target(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def line(on_postgres, monkeypatch):
    line = Line(on_postgres.url)
    monkeypatch.setenv("REPORTING_DB", line.url)
    yield line
    line.close()
