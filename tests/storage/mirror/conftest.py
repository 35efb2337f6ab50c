import shutil

import pytest

from tests.sites import Site
from tests.steps import run_steps
from tests.storage.mirror.mariadb import running_mariadb
from tests.storage.mirror.targets import PUBLISH, Database, Line


@pytest.fixture(scope="session")
def trained(tmp_path_factory, pictures_drawn_once):
    site = Site.create(tmp_path_factory.mktemp("trained"))
    run_steps(site)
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


@pytest.fixture(scope="session")
def mariadb():
    with running_mariadb() as url:
        yield url


@pytest.fixture
def on_mariadb(mariadb, monkeypatch):
    monkeypatch.setenv("REPORTING_DB", mariadb.replace("+pymysql", ""))
    database = Database(mariadb)
    database.run("DROP SCHEMA IF EXISTS robustpol")
    return database


@pytest.fixture
def on_sqlite(tmp_path, monkeypatch):
    monkeypatch.setenv("REPORTING_DB", url := f"sqlite:///{tmp_path}/reports.db")
    return Database(url)


@pytest.fixture(params=["on_postgres", "on_mariadb", "on_sqlite"])
def target(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def line(on_postgres, monkeypatch):
    line = Line(on_postgres.url)
    monkeypatch.setenv("REPORTING_DB", line.url)
    yield line
    line.close()
